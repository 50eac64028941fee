"""Our index against FFmpeg's trace_headers and FFmpeg's output order, and on arbitrary bytes."""

import hashlib
import io
import json
import re
from contextlib import suppress
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from avqa import AvqaError
from avqa.bitstream import annexb
from avqa.bitstream.hevc_parameters import Pps, Sps
from avqa.cli.main import execute
from avqa.codec.decode import Decoder
from avqa.codec.registry import codec_named
from tests.helpers import PAN, SCENES, ffmpeg, pictures, traced

X264, X265 = ("-c:v", "libx264", "-x264-params"), ("-c:v", "libx265", "-x265-params")
ENCODINGS = {
    "pyramid.264": (*X264, "bframes=5:b-adapt=0:slices=3:keyint=17:weightp=2"),
    "open.264": (*X264, "bframes=3:b-adapt=0:open-gop=1:keyint=10:scenecut=0"),
    "mbaff.264": (*X264, "interlaced=1:bframes=2:slices=2:cqm=jvt"),
    "baseline.264": (*X264, "bframes=0:cabac=0:slice-max-size=300"),
    "open.265": (*X265, "bframes=4:keyint=12:slices=2:log2-max-poc-lsb=4:scaling-list=default"),
    "layers.265": (*X265, "bframes=3:b-adapt=0:temporal-layers=2:keyint=25:open-gop=0"),
}


def check_against_ffmpeg(path):
    codec = "hevc" if "265" in path.suffix else "h264"
    stream = codec_named(codec).index(path, path.name)
    slices = stream.units[stream.is_slice]
    names = ("nal_unit_type", "slice_type", "first_mb_in_slice", "slice_segment_address")
    theirs = traced(path, *names, "nal_ref_idc", "tiles_enabled_flag")
    assert stream.units["type"].tolist() == theirs["nal_unit_type"]
    letters = "PBIPI" * 2 if codec == "h264" else "BPI"
    assert b"".join(slices["slice_type"]).decode() == "".join(
        letters[t] for t in theirs["slice_type"]
    )
    owners = stream.pictures[slices["picture"]]
    if codec == "h264":
        starts = slices["first_block"] >> (owners["structure"] == b"mbaff")
        assert starts.tolist() == theirs["first_mb_in_slice"]
        assert (
            owners["is_reference"] == np.array(theirs["nal_ref_idc"], bool)[stream.is_slice]
        ).all()
    elif any(theirs["tiles_enabled_flag"]):
        # A slice for each of 3x3 even tiles, over 20x12 blocks.
        assert slices["blocks"][:9].tolist() == [24, 28, 28] * 3
    else:
        assert [at for at in slices["first_block"] if at] == theirs["slice_segment_address"]
    assert (np.bincount(slices["picture"], slices["blocks"]) == stream.pictures["blocks"]).all()
    # FFmpeg sorts by its own order counts, and hands our frame numbers through.
    order = [picture.pts for picture in Decoder(codec).pictures(stream.access_units())]
    assert order == list(range(stream.frame_count))
    return stream


@pytest.mark.parametrize("name", ENCODINGS)
def test_generated_streams(tmp_path, name):
    ffmpeg("-r", 24, "-i", PAN, "-preset", "fast", *ENCODINGS[name], tmp_path / name)
    stream = check_against_ffmpeg(tmp_path / name)
    geometry = stream.geometry
    assert (stream.frame_count, geometry.width, geometry.height, geometry.fps) == (60, 176, 144, 24)


def test_conformance_streams(data):
    paths = [
        *data.glob("streams/h264/*"),
        *data.glob("streams/hevc/*"),
        data / "clips/akiyo_cif.265",
    ]
    paths = [path for path in paths if not re.search(r"\.md5|_LOST|^fmo", path.name)]
    assert len(paths) > 25
    for path in paths:
        check_against_ffmpeg(path)


def test_decode_reproduces_the_published_hashes(cli, data):
    published = json.loads((data / "streams/expected_hashes.json").read_text())
    checked = 0
    for name, hashes in published.items():
        if not Path(name).name.startswith("fmo") and (kinds := {"md5", "sha1"} & set(hashes)):
            cli.json("decode", data / name, "-o", "out.yuv")
            for kind in kinds:
                assert (
                    hashlib.new(kind, Path("out.yuv").read_bytes()).hexdigest()
                    == hashes[kind]["value"]
                ), name
            checked += 1
    assert checked >= 22


def test_decode_reproduces_the_published_frame_hashes(cli, data):
    lists = list(data.glob("streams/*/*.md5"))
    assert len(lists) == 3
    for path in lists:
        cli.json("decode", path.with_suffix(""), "-o", "out.y4m")
        with av.open("out.y4m") as video:
            frames = [frame.reformat(format="nv12").to_ndarray() for frame in video.decode()]
        assert [
            hashlib.md5(frame.tobytes()).hexdigest() for frame in frames
        ] == path.read_text().split()


def test_fmo_is_refused_by_name(cli, data):
    for command in (("decode", "-o", "x.y4m"), ("drop", "-o", "x.264"), ("inspect",)):
        assert "FMO" in cli.error(*command, data / "streams/h264/fmo_dispersed.264")


def test_another_codec_is_refused_by_name(cli):
    ffmpeg("-i", PAN, "-frames", 2, "-c:v", "mpeg4", "a.mp4")
    assert "holds mpeg4" in cli.error("drop", "a.mp4", "-o", "b.264")


def test_blocks_are_counted_in_tile_order():
    # Five columns and three rows, in tiles that meet after two columns and two rows.
    sps, pps = (
        Sps(5, 3, 4, None, (80, 48), (0, 0), range(3, 5), None),
        Pps(0, False, False, 0, (2,), (2,), None),
    )
    expected = [0, 1, 4, 5, 6, 2, 3, 7, 8, 9, 10, 11, 12, 13, 14]
    assert [pps.coding_order(address, sps) for address in range(15)] == expected


@pytest.mark.parametrize("length_size", [1, 2, 4])
def test_any_nal_length_size(cli, length_size):
    cli.json("encode", PAN, "--frames", 5, "--slices", "200B", "-o", "s.264")
    units = [u.rstrip(b"\0") for u in Path("s.264").read_bytes().split(b"\0\0\1")[1:]]
    sps, pps = (next(u for u in units if u[0] & 31 == type) for type in (7, 8))
    header = bytes(
        [1, *sps[1:4], 0xFB + length_size, 0xE1, 0, len(sps), *sps, 1, 0, len(pps), *pps]
    )
    samples = []
    for unit in units:
        if unit[0] & 31 == 9:
            samples.append(b"")
        elif unit[0] & 31 in (1, 5):
            samples[-1] += len(unit).to_bytes(length_size) + unit
    # FLV is the simplest container that holds the same header and samples as MP4.
    content = b"FLV\1\1\0\0\0\x09" + bytes(4)
    for number, sample in enumerate([header, *samples]):
        body = bytes([0x17 if number < 2 else 0x27, number > 0, 0, 0, 0]) + sample
        tag = b"\x09" + len(body).to_bytes(3) + (33 * number).to_bytes(3) + bytes(4) + body
        content += tag + len(tag).to_bytes(4)
    Path("s.flv").write_bytes(content)
    cli.json("decode", "s.flv", "-o", "d.y4m")
    assert (pictures("d.y4m") == pictures("s.264")).all()


@given(
    st.lists(st.sampled_from([b"\0", b"\1", b"\0\0\1", b"x"]), max_size=40).map(b"".join),
    st.integers(1, 9),
)
def test_splitting_does_not_depend_on_where_chunks_end(content, chunk_bytes):
    class Trickle(io.BytesIO):
        def read(self, size):
            return super().read(chunk_bytes)

    found = list(annexb.split(Trickle(content)))
    assert [payload for _, payload, *_ in found] == [
        m.end() for m in re.finditer(b"\0\0\1", content)
    ]
    for _, payload, end, zeros, head in found:
        assert head == content[payload:end]
        assert zeros == len(head) - len(head.rstrip(b"\0"))


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for codec, name in (("h264", "a.264"), ("hevc", "a.265")):
        flags = ("--codec", codec, "--frames", "5", "--qp", "45", "--bframes", "2", "--slices", "2")
        assert execute(["encode", str(SCENES), *flags, "-o", str(folder / name)]) == 0
    for transport, name in (("ts", "a.ts"), ("rtp", "a.pcap")):
        flags = ("--transport", transport, "-o", str(folder / name))
        assert execute(["drop", str(folder / "a.264"), *flags]) == 0
    return folder


@pytest.mark.parametrize("name", ["a.264", "a.265", "a.ts", "a.pcap"])
@given(
    st.lists(
        st.tuples(
            st.integers(0, 150) | st.integers(0, 9000), st.binary(max_size=6), st.integers(0, 6)
        ),
        min_size=1,
        max_size=6,
    )
)
def test_mangled_files_give_a_result_or_our_own_error(samples, name, edits):
    content = bytearray((samples / name).read_bytes())
    for at, new, old in edits:
        content[at : at + (old if "26" in name else len(new))] = new
    (mangled := samples / f"mangled-{name}").write_bytes(content)
    assert execute(["inspect", str(mangled), "--list", "units", "--transport", "rtp"]) in (0, 2)
    assert execute(["decode", str(mangled), "-o", str(samples / "out.yuv")]) in (0, 2)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@given(
    st.lists(
        st.tuples(st.sampled_from(b"\x67\x68\x65\x41\x40\x42\x44\x26\x02"), st.binary(max_size=60)),
        min_size=1,
    )
)
def test_any_bytes_are_indexed_whole_or_refused(tmp_path_factory, codec, units):
    content = b"".join(b"\0\0\1" + bytes([header, 1]) + body for header, body in units)
    (path := tmp_path_factory.getbasetemp() / "any").write_bytes(content)
    with suppress(AvqaError):
        assert (
            b"".join(unit.data for unit in codec_named(codec).index(path, "any").access_units())
            == content
        )
