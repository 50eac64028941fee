"""Single stages with files at both ends. Each gives the JSON document of what it did."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from avqa.align import stamps
from avqa.align.freeze_file import is_as_written, write_freeze_file
from avqa.bitstream.index import Stream
from avqa.codec.container import Resizing
from avqa.codec.decode import decoded_video, stated_format
from avqa.codec.encode import encodable
from avqa.codec.mux import stream_suffix, write_stream
from avqa.codec.registry import codec_named
from avqa.codec.steady import steady_video
from avqa.errors import AvqaError
from avqa.experiment.concealment import concealed_video
from avqa.experiment.deliver import Delivery, Network, network_files, open_network
from avqa.experiment.packetize import write_pcap, write_ts
from avqa.experiment.score import frame_counts, open_for_repair, restore
from avqa.experiment.send import encode_to, index_encoding, packets_of
from avqa.inputs.opening import Inputs, check_length
from avqa.results.aside import move_aside
from avqa.results.delivery import describe_delivery
from avqa.results.document import Document, command_document
from avqa.results.types import count_packets, describe_stream, describe_video
from avqa.settings.groups import Settings
from avqa.support.files import StrPath, finished_file
from avqa.support.monitor import Monitor
from avqa.video.frame import Video
from avqa.video.write import picture_suffix, write_frames


def stamp(source: StrPath, output: Path, settings: Settings, inputs: Inputs) -> Document:
    """Write `source` with frame-number stamps."""
    kind = settings.alignment.stamp or stamps.DEFAULT
    settings = settings.changed(stamp=kind)
    video = stamps.stamp(inputs.open_source(source), kind)
    with finished_file(output, [source]) as partial:
        count = _write_video("Stamping", video, partial, output, inputs.monitor)
    check_length(video, count, settings.input.frames, inputs.monitor)
    facts = describe_video(str(output), video.format)
    return command_document(
        "stamp", settings, inputs.monitor, output=facts, frames={"source": count}
    )


def encode(source: StrPath, output: Path, settings: Settings, inputs: Inputs) -> Document:
    """Write `source` as a coded stream."""
    suffix = stream_suffix(output, settings.encoding.codec)
    video, codec = (
        encodable(inputs.open_source(source), inputs.monitor),
        codec_named(settings.encoding.codec),
    )
    if video.format.full_range and not codec.states_range:
        inputs.monitor.warn(
            f"{output}: {codec.title} cannot state full range, so whatever reads it will take it "
            "for limited range; convert the source to that first"
        )
    with finished_file(output, [source]) as partial:
        bare = partial.with_name("stream.partial")
        count, _ = encode_to(bare, video, settings.encoding, inputs.monitor)
        check_length(video, count, settings.input.frames, inputs.monitor)
        stream = index_encoding(bare, video.name, settings.encoding, inputs.monitor)
        format = video.format
        write_stream(partial, suffix, stream, format, stream.access_units())
        return command_document(
            "encode",
            settings,
            inputs.monitor,
            output=describe_video(str(output), format),
            stream=describe_stream(stream, format),
            frames={"source": stream.frame_count},
        )


def drop(name: StrPath, output: Path, settings: Settings, inputs: Inputs) -> Document:
    """Write what is left of a stream after the network."""
    network = open_network(settings, inputs)
    coded = inputs.open_stream(name)
    suffix = output.suffix.lower()
    as_datagrams = suffix == ".pcap" or (suffix == ".ts" and settings.packets.transport == "ts")
    suffix = suffix if as_datagrams else stream_suffix(output, coded.stream.codec)
    packets = packets_of(coded, settings, inputs.scratch)
    stream, format = packets.stream, stated_format(packets.stream, settings.input.fps)
    delivery = network.deliver(packets, format.fps, inputs.monitor)
    if stream.display_matrix or stream.pictures["is_hidden"].any():
        inputs.monitor.warn(f"{stream.name}: its rotation or edit list is not carried over")
    if not (suffix == ".ts" and as_datagrams and coded.ts):
        _warn_of_gaps(coded.stream, inputs.monitor)
    with finished_file(output, [name, *network_files(settings.network, inputs)]) as partial:
        if suffix == ".pcap":
            write_pcap(partial, packets, delivery, format.fps)
        elif as_datagrams:
            write_ts(partial, packets, delivery.lost, format.fps)
        else:
            write_stream(partial, suffix, stream, format, delivery.received(packets))
    if as_datagrams:
        _note_what_datagrams_lack(output, network, delivery, inputs.monitor)
    timed = {}
    if delivery.timeline:
        if not (stream.fps or (stream.geometry and stream.geometry.fps) or settings.input.fps):
            inputs.monitor.note(
                f"{stream.name}: states no rate, so it is sent at 30 fps; see --fps"
            )
        timed["delivery"] = describe_delivery(
            delivery.timeline, slice(None), delivery.absent(packets)
        )
    facts = describe_video(str(output), format)
    return command_document(
        "drop",
        settings,
        inputs.monitor,
        output=facts,
        packets=count_packets(packets, delivery.lost, delivery.reduction),
        **timed,
    )


def _note_what_datagrams_lack(
    output: Path, network: Network, delivery: Delivery, monitor: Monitor
) -> None:
    if delivery.decodable is not None and not delivery.decodable.all():
        monitor.note(
            f"{output}: holds what arrives, also of frames that --receiver freeze would not "
            "decode; a bare stream or a container leaves those out"
        )
    if network.plan and network.plan.fec and output.suffix.lower() == ".pcap":
        monitor.note(f"{output}: holds the packets that FEC restores, and no repair packets")


def decode(name: StrPath, output: Path, settings: Settings, inputs: Inputs) -> Document:
    """Write the pictures that can be decoded from a stream, however few."""
    stream, fps = inputs.open_stream(name).stream, settings.input.fps
    # Only a raw file can hold pictures of several sizes.
    resizing: Resizing = (
        "keep" if picture_suffix(output) == ".yuv" and not settings.input.scale else "scale"
    )
    if settings.concealment.is_in_loop:
        video, concealment = concealed_video(stream, settings.concealment, inputs)
    else:
        decoded = steady_video if settings.concealment.is_steady else decoded_video
        video, concealment = decoded(stream, inputs.monitor, fps=fps, resizing=resizing), None
    if picture_suffix(output) in (".mkv", ".mp4"):
        _warn_of_gaps(stream, inputs.monitor)
    with finished_file(output, [name, settings.concealment.mb_pattern]) as partial:
        count = _write_video("Decoding", video, partial, output, inputs.monitor)
        if count == 0:
            raise AvqaError(f"{video.name}: FFmpeg decodes no picture from it")
    facts = describe_video(str(output), video.format)
    done = {"concealment": concealment()} if concealment else {}
    return command_document(
        "decode", settings, inputs.monitor, output=facts, frames={"decoded": count}, **done
    )


def _warn_of_gaps(stream: Stream, monitor: Monitor) -> None:
    if (np.diff(stream.frames["time_s"]) * float(stated_format(stream).fps) > 1.5).any():
        monitor.warn(
            f"{stream.name}: has gaps in its timestamps, which the output closes; "
            "do not align the output by timestamp"
        )


def repair(
    name: StrPath, reference: StrPath | None, output: Path, settings: Settings, inputs: Inputs
) -> Document:
    """Write a video with a frame for each of its source's, and its freeze file beside it."""
    picture_suffix(output)
    given, freeze_file = settings.alignment.freeze_file, output.with_suffix(".freeze.txt")
    read = [name, reference, given]
    video, alignment = open_for_repair(name, reference, settings.alignment, inputs)
    frames = restore(video, alignment, settings.alignment.fill)
    counts = frame_counts(video.name, alignment, video.format.fps, inputs)
    with ExitStack() as files:
        partial = files.enter_context(finished_file(output, read))
        if not given:
            write_freeze_file(files.enter_context(finished_file(freeze_file, read)), counts.missing)
        video = replace(video, frames=lambda: frames, expected_length=alignment.count)
        _write_video("Repairing", video, partial, output, inputs.monitor)
        if not (given or (output.exists() and is_as_written(freeze_file))):
            move_aside(freeze_file.parent, [freeze_file.name], inputs.monitor)
    return command_document(
        "repair",
        settings,
        inputs.monitor,
        output=describe_video(str(output), video.format),
        freeze_file=given or str(freeze_file),
        alignment=alignment.facts,
        frames=counts,
    )


def _write_video(stage: str, video: Video, partial: Path, output: Path, monitor: Monitor) -> int:
    """Write `video` to `partial` in the format of `output`, and count its frames."""
    written = write_frames(partial, picture_suffix(output), video.format, video.frames())
    return sum(1 for _ in monitor.track(stage, written, video.expected_length))
