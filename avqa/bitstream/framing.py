"""How a codec's units lie in a bare file."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from avqa.bitstream.index import Marks, Stream, index_stream
from avqa.bitstream.references.reading import ReferenceParser, Referencer, nal_referencer
from avqa.bitstream.syntax import Parser
from avqa.video.frame import VideoFormat


class Framing(Protocol):
    @property
    def extractor(self) -> str:
        """FFmpeg's filter that makes a container's packets fit for `picture`."""

    def header(self, format: VideoFormat | None, count: int) -> bytes:
        """What a file of so many pictures starts with. Its length is always the same."""

    def picture(self, data: bytes, frame: int) -> bytes:
        """For the file, a picture as an encoder or an `AccessUnit` has it."""

    def unit(self, data: bytes, frame: int) -> bytes:
        """For the file, a unit as RTP carries it."""

    def indexer(self, codec: str) -> Callable[[Path, str, Marks | None], Stream]:
        """Indexes a file, which messages call by the name. Another call goes on with its stream."""

    def referencer(self) -> Referencer: ...


@dataclass(frozen=True)
class AnnexB:
    parser: type[Parser]
    reference_parser: type[ReferenceParser]
    extractor: str

    def header(self, format: VideoFormat | None, count: int) -> bytes:
        return b""

    def picture(self, data: bytes, frame: int) -> bytes:
        return data

    def unit(self, data: bytes, frame: int) -> bytes:
        return b"\0\0\0\1" + data

    def indexer(self, codec: str) -> Callable[[Path, str, Marks | None], Stream]:
        parser = self.parser()
        return lambda path, name, marks: index_stream(path, name, codec, parser, marks)

    def referencer(self) -> Referencer:
        return nal_referencer(self.reference_parser())
