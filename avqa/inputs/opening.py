"""Opening a command's inputs."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from avqa.bitstream.index import Stream
from avqa.codec.decode import decoded_video, stated_format
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.inputs.images import numbered_images, open_images
from avqa.inputs.pictures import is_raw, read_video
from avqa.inputs.sniff import sniff
from avqa.inputs.streams import Coded, is_better_indexed, open_coded, open_ts, unpack_capture
from avqa.network.capture.reading import Capture, read_capture
from avqa.network.capture.sdp import read_sdp
from avqa.settings.groups import InputSettings
from avqa.settings.spec import flag
from avqa.support.files import StrPath, local_file, new_file, scratch_folder
from avqa.support.monitor import Monitor, plural
from avqa.video.convert import as_yuv
from avqa.video.frame import Video, VideoFormat
from avqa.video.raw import RawHints, open_raw


@dataclass(frozen=True)
class Inputs:
    """Opens files by the names that the user gave. What it gives lasts as long as `scratch`."""

    settings: InputSettings
    monitor: Monitor
    scratch: Path
    locations: Mapping[str, Path]
    """Where inputs are whose names are not their paths."""
    _files: dict[str, Path] = field(default_factory=dict)
    _captures: dict[str, Capture] = field(default_factory=dict)
    _transport_streams: set[str] = field(default_factory=set)
    _decoded: dict[str, Stream | Path] = field(default_factory=dict)
    """For each input that was opened as pictures: its stream, or the file that FFmpeg reads."""

    def open_source(self, name: StrPath) -> Video:
        """The part of a source that the settings ask for, in YUV."""
        self.check_flags(name)
        video = self.open_video(name)
        if video.format.chroma == "rgb":
            self.monitor.note(f"{video.name}: RGB is converted to limited-range BT.601 YUV 4:4:4")
        return as_yuv(video).head(self.settings.frames)

    def open_video(
        self, name: StrPath, like: VideoFormat | None = None, *, is_reference: bool = False
    ) -> Video:
        """The pictures of any input. `like` is the format of the other video of a pair.

        --program is not meant for a reference that has only one.
        """
        video = self._video(os.fspath(name), like, is_reference)
        self._check_rate(video.name, video.format.fps)
        return video

    def _video(self, label: str, like: VideoFormat | None, is_reference: bool) -> Video:
        hints, resizing = self._hints(like), self.settings.resizing
        fps, monitor = self.settings.fps or (like.fps if like else None), self.monitor
        if images := numbered_images(str(self._path(label))):
            return open_images(images, label, monitor, fps=fps, resizing=resizing)
        if self.is_raw(label):
            return open_raw(self.local(label), label, hints, monitor)
        found = self._unpacked(label, is_reference)
        if isinstance(found, Path):
            if not is_better_indexed(found, label):
                if sniff(found) != "y4m":
                    self._decoded[label] = found
                return read_video(found, label, monitor, fps=fps, resizing=resizing)
            found = open_coded(found, label, self.scratch, monitor)
        self._decoded[label] = found.stream
        return decoded_video(found.stream, monitor, fps=fps, resizing=resizing)

    def open_stream(self, name: StrPath) -> Coded:
        """The coded video in any input."""
        if isinstance(coded := self._unpacked(label := os.fspath(name)), Path):
            coded = open_coded(coded, label, self.scratch, self.monitor)
        self._check_container_flags(label)
        self._check_rate(label, stated_format(coded.stream, self.settings.fps).fps)
        return coded

    def decoded_from(self, name: str, *, only_nal: bool = False) -> Stream | Path | None:
        """For an input that was opened as pictures: its stream, if it is of a codec that we parse,
        or else the file that FFmpeg reads. None if it holds plain pictures.

        With `only_nal`, a file of a codec without NAL units stays a file.
        """
        found = self._decoded.get(name)
        if isinstance(found, Path):
            with suppress(AvqaError):
                stream = open_coded(found, name, self.scratch, Monitor()).stream
                if not only_nal or codec_named(stream.codec).has_nal_units:
                    return stream
        return found

    def _check_rate(self, name: str, used: Fraction) -> None:
        if (asked := self.settings.fps) and abs(used / asked - 1) > 1e-4:
            self.monitor.warn(
                f"{name}: states {float(used):.5g} fps, which was used; --fps {float(asked):.5g} "
                "is only for files that state no rate"
            )

    def local(self, name: StrPath, *, may_be_empty: bool = False) -> Path:
        """A file with the content of the input `name`, which may be a pipe."""
        label = os.fspath(name)
        if label not in self._files:
            self._files[label] = local_file(
                label, self._path(label), self.scratch, may_be_empty=may_be_empty
            )
        return self._files[label]

    def capture(self, name: str) -> Capture | None:
        """The flows of the input, if it is a capture."""
        if name not in self._captures and sniff(self.local(name)) == "capture":
            spool, sdp = new_file(self.scratch, ".udp"), self.settings.sdp
            given = read_sdp(self.local(sdp), sdp) if sdp else []
            self._captures[name] = read_capture(self.local(name), name, given, spool, self.monitor)
        return self._captures.get(name)

    def is_raw(self, name: StrPath) -> bool:
        """Whether the input holds bare samples."""
        label = os.fspath(name)
        return not numbered_images(str(self._path(label))) and is_raw(
            self.local(label), label, self._hints(None)
        )

    def is_ts(self, name: str) -> bool:
        """Whether an input that has been opened is, or holds, an MPEG transport stream."""
        return name in self._transport_streams

    def check_flags(self, *names: StrPath) -> None:
        """Warn of flags for a kind of file that no input is."""
        given = [flag(name) for name in ("size", "pix_fmt") if getattr(self.settings, name)]
        if given and not any(map(self.is_raw, names)):
            self.monitor.warn(f"ignored {' and '.join(given)}: no input is a raw file")
        self._check_container_flags(*(os.fspath(name) for name in names))

    def _check_container_flags(self, *names: str) -> None:
        if self.settings.sdp is None and self.settings.program is None:
            return
        files = (self.local(n) for n in names if not numbered_images(str(self._path(n))))
        kinds = {*map(sniff, files), *(["ts"] if self._transport_streams else [])}
        if self.settings.sdp and "capture" not in kinds and not self._captures:
            self.monitor.warn("ignored --sdp: no video is a capture")
        if self.settings.program is not None and not (kinds & {"ts", "capture"} or self._captures):
            self.monitor.warn("ignored --program: no video is a transport stream")

    def _unpacked(self, name: str, is_reference: bool = False) -> Coded | Path:
        """The coded video of a capture or a transport stream, or else a file to open."""
        path, number = self.local(name), self.settings.program
        if capture := self.capture(name):
            found = unpack_capture(capture, self.settings.flow, self.scratch, self.monitor)
            if isinstance(found, Coded):
                if number is not None and not is_reference:
                    self.monitor.warn(f"ignored --program: {name} holds no transport stream")
                return found
            path = found
        elif (kind := sniff(path)) == "gzip":
            raise AvqaError(f"{name}: is packed with gzip, which only captures may be; unpack it")
        elif kind != "ts":
            return path
        self._transport_streams.add(name)
        return open_ts(
            path, name, number, self.scratch, self.monitor, takes_only_program=is_reference
        )

    def _path(self, name: str) -> Path:
        return self.locations.get(name, Path(name))

    def _hints(self, like: VideoFormat | None) -> RawHints:
        return RawHints(self.settings.size, self.settings.pix_fmt, self.settings.fps, like)


@contextmanager
def open_inputs(
    settings: InputSettings, monitor: Monitor, locations: Mapping[str, Path] | None = None
) -> Iterator[Inputs]:
    """With a scratch folder of their own."""
    with scratch_folder() as scratch:
        yield Inputs(settings, monitor, scratch, locations or {})


def check_length(video: Video, length: int, wanted: int | None, monitor: Monitor) -> None:
    """Warn if the source turned out shorter than --frames."""
    if wanted and length < wanted:
        monitor.warn(f"{video.name}: has only {plural(length, 'frame')} of the {wanted}")
