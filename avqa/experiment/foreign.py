"""The sender's half for a stream that was encoded elsewhere (--stream)."""

from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from avqa.align.content import match_content
from avqa.align.spatial.mismatch import Mismatch
from avqa.bitstream.index import Stream
from avqa.codec.decode import Decoder, decoded_format, decoded_video
from avqa.errors import AvqaError
from avqa.experiment.transmission import Transmission
from avqa.inputs.opening import Inputs, check_length
from avqa.inputs.pair import in_one_format, pair_of
from avqa.network.packets import Packets
from avqa.results.types import AlignmentFacts
from avqa.settings.groups import AlignmentSettings
from avqa.support.files import StrPath
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import Video

_CHECKED = 15


def adopt(
    packets: Packets, source_name: StrPath, asked: AlignmentSettings, inputs: Inputs
) -> Transmission:
    """Those packets, and their source in the format that both are scored in."""
    settings, monitor = inputs.settings, inputs.monitor
    stream, name = packets.stream, packets.stream.name
    alignment = AlignmentFacts(
        asked.align or ("stamp" if asked.stamp else "timestamp"),
        "as asked" if asked.align or asked.stamp else "the default",
    )
    decoded = decoded_video(stream, Monitor(), fps=settings.fps, resizing=settings.resizing)
    inputs.check_flags(source_name)
    reference = inputs.open_video(source_name, decoded.format, is_reference=True)
    pair = pair_of(reference, decoded, asked.stamp)
    if alignment.method == "stamp" and pair.stamp is None:
        raise AvqaError(f"{name}: carries no stamp; --stream aligns by timestamp")
    source, video = in_one_format(
        pair.source, pair.unstamped(monitor, scale=settings.scale), monitor
    )
    first, count = _span(source, stream, settings.frames, monitor)
    if settings.frames:  # The lengths then prove nothing.
        _check_order(source, video.head(count), inputs.scratch, monitor)
        if first + count < stream.frame_count:
            monitor.note(f"{name}: is sent whole, and the packet counts cover all of it")
    if first or stream.frames[0]["is_key"]:  # Else the source has frames that are never shown.
        _check_pictures(source.head(min(count, _CHECKED)), video, monitor)
    check_length(source, count, settings.frames, monitor)
    source = replace(source.head(count), expected_length=count)
    format = decoded_format(stream, settings.fps or source.format.fps)
    return Transmission(
        source,
        count,
        pair.stamp,
        alignment,
        format,
        packets,
        resizing=settings.resizing,
        first_frame=first,
    )


def _check_pictures(source: Video, video: Video, monitor: Monitor) -> None:
    mismatch = Mismatch(np.arange(source.expected_length or 1), source.format.bits)
    deque(mismatch.watch(zip(source.frames(), video.frames(), strict=False)), 0)
    remedy = "`avqa score --register` undoes that on the received stream"
    mismatch.report(video.name, remedy, monitor)


def _check_order(source: Video, video: Video, scratch: Path, monitor: Monitor) -> None:
    count = video.expected_length or 0
    frames = monitor.track("Checking the stream", video.frames(), count)
    originals = source.head(2 * count + 300).frames()
    match = match_content(originals, frames, source.format.bits, scratch, whole_lengths=[count])
    if match.recognised and match.contradicts(np.arange(len(match.numbers)), longer_than=2):
        raise AvqaError(
            f"{video.name}: does not hold the frames of {source.name} one for one; it starts "
            "elsewhere, lacks some or has another rate. `avqa score` can align such a pair"
        )


def _span(source: Video, stream: Stream, wanted: int | None, monitor: Monitor) -> tuple[int, int]:
    """The stream's frame that shows the source's first, and how many frames are to be scored.

    A stream can hold frames that it never shows: before its first key frame, or outside its edit
    list. The source may have them or not.
    """
    visible = np.flatnonzero(~stream.frames["is_hidden"])
    pictures = Decoder(stream.codec).pictures(stream.access_units())
    first = next((p.pts for p in pictures if p.pts is not None and p.pts in visible), None)
    if first is None:
        raise AvqaError(f"{stream.name}: FFmpeg decodes no picture from it")
    shown = int(visible[-1]) + 1 - first
    length = source.head(None if first else wanted).length(monitor)
    if length == stream.frame_count:
        return 0, min(length, wanted or length)
    if length != shown and not (wanted and wanted <= min(length, shown)):
        raise AvqaError(
            f"{stream.name} shows {plural(shown, 'frame')} but {source.name} has {length:,}; "
            f"if both start with the same one, give --frames {min(length, shown)}"
        )
    if first:
        monitor.note(f"{stream.name}: its first {plural(first, 'frame')} are never shown")
    return first, min(length, wanted or length)
