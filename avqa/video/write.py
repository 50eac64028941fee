"""Writing pictures without loss, in the format that the file's suffix names."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import av

from avqa.errors import AvqaError
from avqa.video.frame import Frame, VideoFormat
from avqa.video.pyav import describe_to, export
from avqa.video.raw import write_planes
from avqa.video.y4m import write_y4m

# The muxer, the lossless encoder and its options.
_CONTAINERS = {".mkv": ("matroska", "ffv1", {}), ".mp4": ("mp4", "libx264", {"qp": "0"})}
SUFFIXES = (".y4m", ".yuv", *_CONTAINERS)


def picture_suffix(output: Path) -> str:
    """The suffix of `output`, which must name a format for pictures."""
    suffix = output.suffix.lower()
    if suffix not in SUFFIXES:
        raise AvqaError(f"{output}: pictures are written as {', '.join(SUFFIXES)}")
    return suffix


def write_frames(
    path: Path, suffix: str, format: VideoFormat, frames: Iterable[Frame]
) -> Iterator[Frame]:
    """Write each frame to `path`, and pass it on. The file is whole when the frames run out."""
    if suffix in _CONTAINERS:
        yield from _mux(path, suffix, format, frames)
        return
    with path.open("wb") as file:
        if suffix == ".y4m":
            yield from write_y4m(file, format, frames)
            return
        for frame in frames:
            write_planes(file, frame)
            yield frame


def _mux(path: Path, suffix: str, format: VideoFormat, frames: Iterable[Frame]) -> Iterator[Frame]:
    muxer, codec, options = _CONTAINERS[suffix]
    layouts = [layout.name for layout in av.Codec(codec, "w").video_formats or ()]
    is_odd = format.width % 2 or format.height % 2
    if format.pix_fmt not in layouts or (codec == "libx264" and is_odd):
        raise AvqaError(f"{suffix} cannot hold {format.size} {format.pix_fmt} losslessly; use .y4m")
    with (
        path.open("wb") as file,
        av.open(file, "w", format=muxer, container_options={"fflags": "+bitexact"}) as container,
    ):
        stream = container.add_stream(codec, format.fps, options=dict(options))
        assert isinstance(stream, av.VideoStream)
        describe_to(stream.codec_context, format)
        for number, frame in enumerate(frames):
            picture = export(frame, format)
            picture.pts = number
            container.mux(stream.encode(picture))
            yield frame
        container.mux(stream.encode(None))
