"""All that differs from one codec to another. Nothing here needs PyAV."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from avqa.bitstream.framing import AnnexB, Framing
from avqa.bitstream.index import Marks, Stream
from avqa.bitstream.mend.mender import Mender
from avqa.bitstream.payloads import PayloadFormat
from avqa.codec.encoding import Encoding
from avqa.errors import AvqaError
from avqa.video.frame import VideoFormat


class Encoder(Protocol):
    name: str
    """FFmpeg's, without `lib`."""
    defaults: dict[str, object]
    """The settings whose usual defaults it cannot follow."""
    most_qp: int
    live_parameters: str
    """As for --encoder-params: those with which each frame comes out before the next goes in."""
    counts_gops: bool
    """If not, it is told which frames are key frames."""

    def check(self, encoding: Encoding) -> None:
        """Refuse what it cannot do with any video."""

    def parameters(self, format: VideoFormat, encoding: Encoding) -> dict[str, object]:
        """What it is told, in its own words."""

    def options(self, format: VideoFormat, encoding: Encoding) -> dict[str, str]:
        """The same, as options for FFmpeg."""

    def finished(self, data: bytes, place: int, encoding: Encoding) -> bytes:
        """A picture as it is to be sent. `place` counts from the last key frame."""


@dataclass(frozen=True, kw_only=True)
class Codec:
    name: str
    title: str
    """For messages."""
    suffixes: tuple[str, ...]
    """Of a bare stream. avqa writes the first."""
    containers: tuple[str, ...]
    """The suffixes of those that avqa writes it into."""
    encoder: Encoder
    framing: Framing
    payload: PayloadFormat
    stand_ins: type[Mender] | None = None
    """Without them, no method of ours can work in the decoder's loop."""
    stream_type: int | None = None
    """Its number in the tables of MPEG's transport and program streams."""
    receiver: str = "conceal"
    """The default."""
    lead_in: Callable[[Encoding, int], list[bool] | None] | None = None
    """How a new encoder comes to write the bytes of a stream from some key frame on, if it can:
    for each blank picture that it must take first, whether that is a key frame."""

    # How FFmpeg's decoder behaves.
    decoder: str = ""
    """Where that is not the codec's name."""
    decoder_flags: str = ""
    leaves_holes: bool = False
    """Whether a lost slice shows whatever its recycled buffer held."""
    stops_at_a_loss: bool = False
    starts_afresh: Callable[[bytes], bool] | None = None
    """For a decoder that stays stuck after an error: whether it may be reset before a packet."""
    is_unshown: Callable[[bytes], bool] | None = None
    """Whether a container's packet is meant to give no picture."""
    exports_vectors: bool = False
    states_range: bool = True
    is_prompt: bool = True
    """Whether it gives each picture at once in a stream without B frames."""
    withholds: str
    """When it gives no output for a picture that arrived, as a phrase for a warning."""
    release: bytes = b""
    """A unit that makes it give the picture which it holds back."""

    @property
    def has_nal_units(self) -> bool:
        return isinstance(self.framing, AnnexB)

    def index(self, path: Path, name: str, marks: Marks | None = None) -> Stream:
        """Read the headers of a bare stream, which messages call `name`."""
        return self.framing.indexer(self.name)(path, name, marks)

    def mender(self) -> Mender:
        if self.stand_ins is None:
            raise AvqaError(
                f"avqa's concealment methods do not work on {self.title}; leave out --conceal"
            )
        return self.stand_ins()

    def check_steady(self) -> None:
        if self.leaves_holes:
            raise AvqaError(
                f"--decoder steady: FFmpeg does not conceal {self.title}, and a fresh decoder has "
                "no older picture to show in a lost area; give --conceal copy or best, which "
                "withhold no picture either"
            )

    def check(self, transport: str, receiver: str | None, *, is_in_loop: bool) -> None:
        """Refuse the ways of sending and receiving that it cannot take."""
        if transport == "ts" and self.stream_type is None:
            raise AvqaError(f"--transport ts cannot carry {self.title}; give --transport rtp")
        if receiver == "conceal" and self.stops_at_a_loss:
            raise AvqaError(
                f"--receiver conceal: the {self.title} decoder gives next to no pictures from a "
                "lost reference to the next key frame, so it cannot decode on; use freeze"
            )
        if is_in_loop:
            self.mender()
