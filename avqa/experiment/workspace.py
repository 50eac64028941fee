"""Opening a command's inputs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from avqa.bitstream.index import Stream, index_stream
from avqa.codec.decode import decoded_video
from avqa.errors import AvqaError
from avqa.experiment.settings import Settings, flag
from avqa.files import StrPath, local_file, scratch_folder
from avqa.monitor import Monitor
from avqa.video.demux import open_container
from avqa.video.frame import Video, VideoFormat
from avqa.video.images import numbered_images, open_images
from avqa.video.raw import RawHints
from avqa.video.read import is_raw, read_video


@dataclass(frozen=True)
class Workspace:
    """What a command's stages share. Its videos and streams last only as long as it does."""

    settings: Settings
    monitor: Monitor
    scratch: Path
    _files: dict[str, Path] = field(default_factory=dict)

    def local(self, name: StrPath, *, may_be_empty: bool = False) -> Path:
        """A file with the content of the input `name`, which may be a pipe."""
        label = os.fspath(name)
        if label not in self._files:
            self._files[label] = local_file(label, self.scratch, may_be_empty=may_be_empty)
        return self._files[label]

    def is_raw(self, name: StrPath) -> bool:
        """Whether the input holds bare samples."""
        label = os.fspath(name)
        return not numbered_images(label) and is_raw(self.local(label), label, self._hints(None))

    def _hints(self, like: VideoFormat | None) -> RawHints:
        return RawHints(self.settings.size, self.settings.pix_fmt, self.settings.fps, like)

    def open_video(self, name: StrPath, like: VideoFormat | None = None) -> Video:
        """The pictures of any input. `like` is the format of the other video of a pair."""
        label, hints, scale = os.fspath(name), self._hints(like), self.settings.scale
        fps = self.settings.fps or (like.fps if like else None)
        if images := numbered_images(label):
            return open_images(images, label, self.monitor, fps=fps, scale=scale)
        path = self.local(label)
        if _is_annex_b(path, label) and not is_raw(path, label, hints):
            stream = index_stream(path, label, "h264")
            return decoded_video(stream, self.monitor, fps=fps, scale=scale)
        return read_video(path, label, hints, self.monitor, scale=scale)

    def check_raw_flags(self, *names: StrPath | None) -> None:
        """Warn if flags for raw files were given although no input is one."""
        given = [flag(name) for name in ("size", "pix_fmt") if getattr(self.settings, name)]
        if given and not any(self.is_raw(name) for name in names if name is not None):
            self.monitor.warn(f"ignored {' and '.join(given)}: no input is a raw file")

    def open_stream(self, name: StrPath) -> Stream:
        """The index of a coded stream."""
        path, label = self.local(name), os.fspath(name)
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
