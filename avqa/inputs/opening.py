"""Opening a command's inputs."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from avqa.bitstream.index import Stream
from avqa.codec.decode import decoded_video
from avqa.inputs.images import numbered_images, open_images
from avqa.inputs.pictures import is_raw, read_video
from avqa.inputs.streams import Coded, is_better_indexed, open_coded, unpack_capture, usable
from avqa.network.capture.files import is_capture
from avqa.network.capture.flows import Capture, read_capture
from avqa.network.ts import TS_BYTES, ts_in
from avqa.settings.groups import Settings, flag
from avqa.support.files import StrPath, local_file, scratch_folder
from avqa.support.monitor import Monitor
from avqa.video.frame import Video, VideoFormat
from avqa.video.raw import RawHints


@dataclass(frozen=True)
class Workspace:
    """What a command's stages share. Its videos and streams last only as long as it does."""

    settings: Settings
    monitor: Monitor
    scratch: Path
    locations: Mapping[str, Path]
    """Where inputs are whose names are not their paths."""
    _files: dict[str, Path] = field(default_factory=dict)
    _captures: dict[str, Capture] = field(default_factory=dict)

    def local(self, name: StrPath, *, may_be_empty: bool = False) -> Path:
        """A file with the content of the input `name`, which may be a pipe."""
        label = os.fspath(name)
        if label not in self._files:
            self._files[label] = local_file(
                label, self._path(label), self.scratch, may_be_empty=may_be_empty
            )
        return self._files[label]

    def is_raw(self, name: StrPath) -> bool:
        """Whether the input holds bare samples."""
        label = os.fspath(name)
        return not numbered_images(str(self._path(label))) and is_raw(
            self.local(label), label, self._hints(None)
        )

    def is_ts(self, name: str) -> bool:
        """Whether an input that has been opened is an MPEG transport stream."""
        if name not in self._files:
            return False
        with self._files[name].open("rb") as file:
            return bool(ts_in(file.read(4 * TS_BYTES)))

    def _path(self, name: str) -> Path:
        return self.locations.get(name, Path(name))

    def _hints(self, like: VideoFormat | None) -> RawHints:
        return RawHints(self.settings.size, self.settings.pix_fmt, self.settings.fps, like)

    def open_video(self, name: StrPath, like: VideoFormat | None = None) -> Video:
        """The pictures of any input. `like` is the format of the other video of a pair."""
        label, hints, resizing = os.fspath(name), self._hints(like), self.settings.resizing
        fps = self.settings.fps or (like.fps if like else None)
        if images := numbered_images(str(self._path(label))):
            return open_images(images, label, self.monitor, fps=fps, resizing=resizing)
        path = self.local(label)
        if is_capture(path):
            unpacked = unpack_capture(self, label)
            if isinstance(unpacked, Stream):
                return decoded_video(usable(unpacked), self.monitor, fps=fps, resizing=resizing)
            path = unpacked
        elif is_raw(path, label, hints):
            return read_video(path, label, hints, self.monitor, resizing=resizing)
        if is_better_indexed(path, label):
            stream = open_coded(self, path, label).stream
            return decoded_video(stream, self.monitor, fps=fps, resizing=resizing)
        return read_video(path, label, hints, self.monitor, resizing=resizing)

    def length(self, video: Video) -> int:
        """Of its frames, which takes reading them."""
        return sum(1 for _ in self.monitor.track("Counting", video.frames(), video.expected_length))

    def check_raw_flags(self, *names: StrPath | None) -> None:
        """Warn if flags for raw files were given although no input is one."""
        given = [flag(name) for name in ("size", "pix_fmt") if getattr(self.settings, name)]
        if given and not any(self.is_raw(name) for name in names if name is not None):
            self.monitor.warn(f"ignored {' and '.join(given)}: no input is a raw file")

    def open_stream(self, name: StrPath) -> Coded:
        """The coded video in any input."""
        return open_coded(self, self.local(name), os.fspath(name))

    def capture(self, name: str) -> Capture:
        """The flows of a pcap or pcapng file."""
        if name not in self._captures:
            spool = self.new_file(".udp")
            self._captures[name] = read_capture(self.local(name), name, spool, self.monitor)
        return self._captures[name]

    def new_file(self, suffix: str) -> Path:
        """An empty file that lasts as long as the workspace."""
        handle, name = tempfile.mkstemp(suffix, dir=self.scratch)
        os.close(handle)
        return Path(name)


@contextmanager
def workspace(
    settings: Settings, monitor: Monitor, locations: Mapping[str, Path] | None = None
) -> Iterator[Workspace]:
    """A workspace with a scratch folder of its own."""
    with scratch_folder() as scratch:
        yield Workspace(settings, monitor, scratch, locations or {})
