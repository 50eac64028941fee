"""All that differs from one codec to another. Nothing here needs PyAV."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from avqa.bitstream.index import Marks, Stream, index_stream
from avqa.bitstream.mend.mender import Mender
from avqa.bitstream.payloads import PayloadFormat
from avqa.bitstream.references.reading import ReferenceParser
from avqa.bitstream.syntax import Parser
from avqa.codec.encoding import Encoding
from avqa.video.frame import VideoFormat


class Encoder(Protocol):
    name: str
    """FFmpeg's, without `lib`."""
    defaults: dict[str, object]
    """The settings whose usual defaults it cannot follow."""
    live_parameters: str
    """As for --encoder-params: those with which each frame comes out before the next goes in."""

    def check(self, encoding: Encoding) -> None:
        """Refuse what it cannot do with any video."""

    def parameters(self, format: VideoFormat, encoding: Encoding) -> dict[str, object]:
        """What it is told, in its own words."""

    def options(self, format: VideoFormat, encoding: Encoding) -> dict[str, str]:
        """The same, as options for FFmpeg."""


@dataclass(frozen=True, kw_only=True)
class Codec:
    name: str
    title: str
    """For messages."""
    suffixes: tuple[str, ...]
    """Of a bare stream. avqa writes the first."""
    encoder: Encoder
    parser: type[Parser]
    mender: type[Mender]
    reference_parser: type[ReferenceParser]
    payload: PayloadFormat
    stream_type: int
    """Its number in the tables of MPEG's transport and program streams."""

    # How FFmpeg's decoder behaves.
    decoder_flags: str = ""
    conceals: bool
    """If not, a lost slice shows whatever its recycled buffer held."""
    exports_vectors: bool
    is_prompt: bool
    """Whether it gives each picture at once in a stream without B frames."""
    withholds: str
    """When it gives no output for a picture that arrived, as a phrase for a warning."""
    release: bytes = b""
    """A unit that makes it give the picture which it holds back."""

    def index(self, path: Path, name: str, marks: Marks | None = None) -> Stream:
        """Read the headers of a bare stream, which messages call `name`."""
        return index_stream(path, name, self.name, self.parser(), marks)
