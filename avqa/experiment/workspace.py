"""Opening a command's inputs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from avqa.bitstream.index import Stream, index_stream
from avqa.codec.decode import decoded_video
from avqa.errors import AvqaError
from avqa.experiment.settings import Settings
from avqa.files import StrPath, local_file, scratch_folder
from avqa.monitor import Monitor
from avqa.video.demux import open_container
from avqa.video.frame import Video, VideoFormat
from avqa.video.raw import RawHints
from avqa.video.read import is_raw, read_video


@dataclass(frozen=True)
class Workspace:
    """What a command's stages share. Its videos and streams last only as long as it does."""

    settings: Settings
    monitor: Monitor
    scratch: Path

    def open_video(self, name: StrPath, like: VideoFormat | None = None) -> Video:
        """The pictures of any input. `like` is the format of the other video of a pair."""
        settings = self.settings
        path, label = local_file(name, self.scratch), os.fspath(name)
        hints = RawHints(settings.size, settings.pix_fmt, settings.fps, like)
        if _is_annex_b(path, label) and not is_raw(path, label, hints):
            stream = index_stream(path, label, "h264")
            return decoded_video(stream, self.monitor, fps=settings.fps)
        return read_video(path, label, hints, self.monitor)

    def open_stream(self, name: StrPath) -> Stream:
        """The index of a coded stream."""
        path, label = local_file(name, self.scratch), os.fspath(name)
        if not _is_annex_b(path, label):
            raise AvqaError(f"{label}: not an H.264 Annex B stream; `avqa encode` makes one")
        return index_stream(path, label, "h264")


@contextmanager
def workspace(settings: Settings, monitor: Monitor) -> Iterator[Workspace]:
    """A workspace with a scratch folder of its own."""
    with scratch_folder() as scratch:
        yield Workspace(settings, monitor, scratch)


def _is_annex_b(path: Path, name: str) -> bool:
    with path.open("rb") as file:
        if not file.read(64).lstrip(b"\0").startswith(b"\1"):
            return False
    try:
        with open_container(path, name) as (container, _):
            return container.format.name == "h264"
    except AvqaError:
        return Path(name).suffix.lower() in (".264", ".h264")
