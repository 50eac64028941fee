"""Against FFmpeg: garbling one picture changes only those that are said to depend on it."""

from pathlib import Path

import av
import numpy as np
import pytest

from avqa.codec.registry import codec_named
from tests.helpers import PAN, ffmpeg


def indexed(path, codec):
    stream = codec_named(codec).index(Path(path), str(path))
    return stream, codec_named(codec).framing.referencer()(stream)


def decoded(stream, count, garbled=None):
    context, found = av.CodecContext.create(stream.codec, "r"), {}
    context.thread_count = 1
    for index, unit in zip(range(count), stream.access_units(), strict=False):
        half = min(len(unit.data) - unit.data.rfind(b"\0\0\1"), len(unit.data)) // 2
        packet = av.Packet(unit.data[:-half] + b"\x5a" * half if index == garbled else unit.data)
        packet.pts = index
        try:
            found |= {frame.pts: frame.to_ndarray().tobytes() for frame in context.decode(packet)}
        except av.FFmpegError:
            continue
    return found | {frame.pts: frame.to_ndarray().tobytes() for frame in context.decode(None)}


def changed_and_dependent(path, codec, count=40):
    """Over all pictures that are large enough to be garbled behind their headers."""
    stream, references = indexed(path, codec)
    count = min(count, len(stream.pictures))
    assert references.is_exact
    clean, totals = decoded(stream, count), np.zeros(2, int)
    last_slices = np.append(stream.pictures["first_unit"][1:], len(stream.units)) - 1
    for garbled in np.flatnonzero(stream.nal_bytes[last_slices][:count] > 60).tolist():
        dependent = {garbled}
        for index in range(count):
            dependent |= {index} if dependent & set(references.of_picture[index]) else set()
        found = decoded(stream, count, garbled)
        changed = {index for index in clean if found.get(index) != clean[index]}
        assert changed <= dependent
        totals += len(changed), len(dependent)
    return totals


@pytest.mark.parametrize(
    ("codec", "params"),
    [
        ("h264", "keyint=15:bframes=2:b-pyramid=0"),
        ("h264", "keyint=20:bframes=3:b-pyramid=strict:ref=1"),
        ("h264", "keyint=20:bframes=5:b-pyramid=normal:ref=4:weightp=2"),
        ("h264", "keyint=12:bframes=3:open-gop=1"),
        ("hevc", "keyint=12:bframes=3:open-gop=1:log-level=none"),
        ("hevc", "keyint=20:bframes=7:ref=1:open-gop=0:log-level=none"),
    ],
)
def test_they_are_all_that_damage_reaches_and_few_more(tmp_path, codec, params):
    name, path = {"h264": "x264", "hevc": "x265"}[codec], tmp_path / f"s.{codec}"
    ffmpeg(
        "-i", PAN, "-c:v", f"lib{name}", "-qp", 14, f"-{name}-params", f"{params}:b-adapt=0", path
    )
    changed, dependent = changed_and_dependent(path, codec)
    assert changed > 0.9 * dependent > 0


@pytest.mark.parametrize(
    "name", ["h264/MR2_TANDBERG_E.264", "h264/NRF_MW_E.264", "h264/MIDR_MW_D.264", "hevc/bear.h265"]
)
def test_they_hold_with_long_term_references_and_other_encoders(data, name):
    assert changed_and_dependent(data / "streams" / name, name[:4])[0] > 0


def test_fields_are_not_claimed_to_be_exact(data):
    assert not indexed(data / "streams/h264/HCAFF1_HHI.264", "h264")[1].is_exact
