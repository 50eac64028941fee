"""Single stages with files at both ends. Each gives the JSON document of what it did."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from avqa.align import stamps
from avqa.align.freeze_file import write_freeze_file
from avqa.bitstream.index import Stream
from avqa.codec.container import Resizing
from avqa.codec.decode import decoded_video, stated_format
from avqa.codec.encode import encodable
from avqa.codec.mux import stream_suffix, write_stream
from avqa.errors import AvqaError
from avqa.experiment.concealment import concealed_video
from avqa.experiment.deliver import lose, open_channel, packetize, reduction_of, trace_files
from avqa.experiment.score import open_for_repair, restore
from avqa.experiment.send import check_length, encode_to, index_encoding, open_source
from avqa.inputs.opening import Workspace
from avqa.results import types as results
from avqa.results.tables import write_datagrams
from avqa.settings.groups import COMMAND_SETTINGS
from avqa.support.files import StrPath, finished_file
from avqa.video.frame import Frame, Video
from avqa.video.write import picture_suffix, write_frames

Document = dict[str, Any]


def stamp(space: Workspace, source: StrPath, output: Path) -> Document:
    """Write `source` with frame-number stamps."""
    kind = space.settings.stamp or "margin"
    space = replace(space, settings=replace(space.settings, stamp=kind))
    video = stamps.stamp(open_source(space, source), kind)
    with finished_file(output, [source]) as partial:
        count = write_video(space, "Stamping", video, video.frames(), partial, output)
    check_length(video, count, space.settings, space.monitor)
    facts = results.describe_video(str(output), video.format)
    return report(space, "stamp", output=facts, frames={"source": count})


def encode(space: Workspace, source: StrPath, output: Path) -> Document:
    """Write `source` as a coded stream."""
    suffix = stream_suffix(output, space.settings.codec)
    video = encodable(open_source(space, source), space.monitor)
    with finished_file(output, [source]) as partial:
        bare = partial.with_name("stream.partial")
        encode_to(bare, video, space.settings, space.monitor)
        stream, format = index_encoding(bare, video, space.settings, space.monitor), video.format
        write_stream(partial, suffix, stream, format, stream.access_units())
        return report(
            space,
            "encode",
            output=results.describe_video(str(output), format),
            stream=results.describe_stream(stream, format),
            frames={"source": stream.frame_count},
        )


def drop(space: Workspace, name: StrPath, output: Path) -> Document:
    """Write what is left of a stream after the network."""
    settings, channel = space.settings, open_channel(space)
    coded = space.open_stream(name)
    suffix = output.suffix.lower()
    as_datagrams = suffix == ".pcap" or (suffix == ".ts" and settings.transport == "ts")
    suffix = suffix if as_datagrams else stream_suffix(output, coded.stream.codec)
    packets = packetize(space, coded)
    stream, lost = packets.stream, lose(channel, packets, space.monitor)
    format = stated_format(stream, settings.fps)
    if stream.display_matrix or stream.pictures["is_hidden"].any():
        space.monitor.warn(f"{stream.name}: its rotation or edit list is not carried over")
    if not (suffix == ".ts" and as_datagrams and coded.ts):
        _warn_of_gaps(space, coded.stream)
    with finished_file(output, [name, settings.model, *trace_files(space)]) as partial:
        if as_datagrams:
            write_datagrams(partial, suffix, packets, lost, format.fps)
        else:
            write_stream(partial, suffix, stream, format, packets.deliver(lost))
    facts = results.describe_video(str(output), format)
    return report(
        space,
        "drop",
        output=facts,
        packets=results.count_packets(packets, lost, reduction_of(channel)),
    )


def decode(space: Workspace, name: StrPath, output: Path) -> Document:
    """Write the pictures that can be decoded from a stream, however few."""
    stream, settings = space.open_stream(name).stream, space.settings
    fps = settings.fps
    # Only a raw file can hold pictures of several sizes.
    resizing: Resizing = (
        "keep" if picture_suffix(output) == ".yuv" and not settings.scale else "scale"
    )
    if settings.conceals_in_loop:
        video, concealment = concealed_video(space, stream)
    else:
        video, concealment = decoded_video(stream, space.monitor, fps=fps, resizing=resizing), None
    if picture_suffix(output) in (".mkv", ".mp4"):
        _warn_of_gaps(space, stream)
    with finished_file(output, [name, settings.mb_pattern]) as partial:
        count = write_video(space, "Decoding", video, video.frames(), partial, output)
        if count == 0:
            raise AvqaError(f"{video.name}: FFmpeg decodes no picture from it")
    facts = results.describe_video(str(output), video.format)
    done = {"concealment": concealment()} if concealment else {}
    return report(space, "decode", output=facts, frames={"decoded": count}, **done)


def _warn_of_gaps(space: Workspace, stream: Stream) -> None:
    if (np.diff(stream.frames["time_s"]) * float(stated_format(stream).fps) > 1.5).any():
        space.monitor.warn(
            f"{stream.name}: has gaps in its timestamps, which the output closes; "
            "do not align the output by timestamp"
        )


def repair(space: Workspace, name: StrPath, reference: StrPath | None, output: Path) -> Document:
    """Write a video with a frame for each of its source's, and its freeze file beside it."""
    picture_suffix(output)
    inputs, freeze_file = (
        [name, reference, space.settings.freeze_file],
        output.with_suffix(".freeze.txt"),
    )
    video, alignment = open_for_repair(space, name, reference)
    frames, counts = restore(space, video, alignment)
    with ExitStack() as files:
        partial = files.enter_context(finished_file(output, inputs))
        if not space.settings.freeze_file:
            write_freeze_file(
                files.enter_context(finished_file(freeze_file, inputs)), counts.missing
            )
        video = replace(video, expected_length=alignment.count)
        write_video(space, "Repairing", video, frames, partial, output)
    return report(
        space,
        "repair",
        output=results.describe_video(str(output), video.format),
        freeze_file=space.settings.freeze_file or str(freeze_file),
        alignment=alignment.facts,
        frames=counts,
    )


def write_video(
    space: Workspace, stage: str, video: Video, frames: Iterable[Frame], partial: Path, output: Path
) -> int:
    """Write `frames` of `video` to `partial` in the format of `output`, and count them."""
    written = write_frames(partial, picture_suffix(output), video.format, frames)
    return sum(1 for _ in space.monitor.track(stage, written, video.expected_length))


def report(space: Workspace, command: str, **parts: object) -> Document:
    """The JSON document of a stage command."""
    settings, monitor = space.settings.to_dict(COMMAND_SETTINGS[command]), space.monitor
    return results.document(
        settings=settings, **parts, notes=monitor.notes, warnings=monitor.warnings
    )
