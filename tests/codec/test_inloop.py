"""Our methods inside FFmpeg's loop: what they are given, and what comes of their writing."""

import json
import re
from itertools import islice
from pathlib import Path

import av
import numpy as np
import pytest

import avqa
from avqa.codec.registry import codec_named
from avqa.conceal.names import BUILT_IN
from tests.helpers import PAN, SCENES, clip, column, ffmpeg, luma_psnr, messages, pictures, psnr_of

PYRAMID = {"bframes": 3, "encoder_params": "b-pyramid=normal"}
STRUCTURES = {
    "h264": {"slices": "row"},
    "h264 pyramid": {"slices": 2, **PYRAMID},
    "hevc": {"codec": "hevc", "slices": "row", "preset": "ultrafast"},
    "hevc pyramid": {
        "codec": "hevc",
        "slices": 2,
        "bframes": 3,
        "encoder_params": "b-pyramid=1:ref=1",
    },
}
SHORT = {"frames": 24, "gop": 12, "align": "timestamp", "metrics": "psnr"}
each_structure = pytest.mark.parametrize("structure", STRUCTURES.values(), ids=STRUCTURES)


def run(folder="out", source=PAN, **settings):
    result = avqa.run(source, output=folder, save_video=True, **SHORT | settings)
    return result, pictures(Path(folder, "repaired.y4m"))


def stream_in(folder, name):
    return next(Path(folder).glob(f"{name}.26?"))


def by_ffmpeg(stream):
    ffmpeg("-i", stream, "plain.y4m")
    return pictures("plain.y4m")


def paint(damage):
    for plane, level in zip(damage.planes, (250, 20, 230), strict=True):
        plane[:] = level << damage.bits - 8


@each_structure
def test_without_loss_every_method_gives_the_plain_decode(cli, structure):
    run(**structure)
    plain = by_ffmpeg(sent := stream_in("out", "sent"))
    for method in BUILT_IN:
        document = cli.json("decode", sent, "--conceal", method, "-o", "ours.y4m")
        assert np.array_equal(pictures("ours.y4m"), plain)
        assert (document["concealment"]["pictures"], messages(document)) == (0, "")


@each_structure
@pytest.mark.parametrize("transport", ["nal", "ts"])
def test_the_payload_of_lost_slices_changes_no_pixel(cli, structure, transport):
    run("first", **structure)
    sent = stream_in("first", "sent")
    network = {"stream": sent, "loss": "15%", "seed": 2, "transport": transport, "gop": None}
    network |= {"mtu": 404} if transport == "ts" else {}
    result, expected = run(conceal="best", **network)
    data, index = bytearray(sent.read_bytes()), codec_named(result.stream.codec).index(sent, "")
    received = stream_in("out", "received").read_bytes()
    gone = [
        u for u in index.units[index.is_slice] if data[u["start"] :][: u["size"]] not in received
    ]
    for unit in gone:  # The header stays, as it gives the sender the stream's structure.
        start, end = unit["start"] + 20, unit["start"] + unit["size"] - 1
        data[start:end] = (
            np.random.default_rng(0).integers(4, 256, max(end - start, 0), np.uint8).data
        )
    assert len(gone) > 3 and data != sent.read_bytes()
    (scrambled := Path("scrambled" + sent.suffix)).write_bytes(data)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("avqa.api.pairs.issue_warnings", list)
        patch.setattr("avqa.experiment.foreign._check_order", lambda *arguments: None)
        again, frames = run(conceal="best", **network | {"stream": scrambled})
    assert np.array_equal(again.packets.is_lost, result.packets.is_lost)
    assert np.array_equal(frames, expected)


@each_structure
def test_a_receiver_without_the_source_or_the_losses_gets_the_same_pixels(cli, structure):
    result, expected = run(conceal="best", loss="12%", seed=3, drop_frames=[5, 12], **structure)
    document = cli.json("decode", stream_in("out", "received"), "--conceal", "best", "-o", "a.y4m")
    assert np.array_equal(pictures("a.y4m"), expected)
    assert document["concealment"] == result.to_dict()["concealment"]
    assert {5, 12} <= set(document["concealment"]["whole"])
    assert not len(result.frames.missing)


@each_structure
def test_a_concealed_block_shows_in_the_frames_predicted_from_it(cli, structure):
    ffmpeg("-i", PAN, "-vf", "loop=23:1,trim=end_frame=24", "still.y4m")
    clean, plain = run(source="still.y4m", **structure)
    frames, starts = (column("out/packets.csv", name, int) for name in ("frame", "first_block"))
    last = max(n for n, frame in enumerate(frames) if frame == 4)  # A P frame's last slice.
    result, video = run(source="still.y4m", conceal=paint, drop_packets=[last], **structure)
    assert starts[last] > 0 and result.concealment.pictures == 1
    corner, flat = np.s_[140:144, 168:176], np.s_[-2:, -8:]
    assert (video[4][corner] == 250).all() and (video[4][flat] == 230).all()
    for frame in (5, 8, 11):
        assert np.abs(video[frame][corner] - 250.0).mean() < 8
    # B frames that are shown earlier lean on it too.
    assert np.array_equal(video[3], plain[3]) == ("bframes" not in structure)
    assert np.array_equal(video[12:], plain[12:]) and clean.concealment is None


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_lost_picture_is_the_reference_of_the_next(cli, codec):
    result, video = run(
        codec=codec, slices="frame", encoder_params="ref=1", conceal=paint, drop_frames=[3, 12]
    )
    assert result.concealment.whole.tolist() == [3, 12]
    for frame in (3, 12):
        assert (video[frame, :144] == 250).all()
        assert np.median(video[frame + 1, :144]) > 240


def test_copy_of_a_whole_picture_is_what_ffmpeg_and_jm_do(cli):
    lost = {"slices": "frame", "drop_frames": range(4, 11), "encoder_params": "ref=1"}
    (theirs, frozen), (ours, copied) = run(**lost), run(conceal="copy", **lost)
    assert np.array_equal(copied, frozen)
    assert theirs.frames.missing.tolist() == ours.concealment.whole.tolist() == list(range(4, 11))
    assert ours.playback.freeze_longest_s == theirs.playback.freeze_longest_s == 8 / 30


def test_none_shows_exactly_the_lost_slice(cli):
    _, plain = run(slices="row")
    _, video = run(slices="row", conceal="none", drop_packets=[9 * 2 + 4])
    assert (video[2, 64:80] == 128).all()
    # Deblocking reaches three lines into the neighbours.
    assert np.array_equal(video[2, :61], plain[2, :61])
    assert np.array_equal(video[2, 83:144], plain[2, 83:144])
    assert column("out/frames.csv", "concealed")[1:4] == [0, 1 / 9, 0]


def test_vectors_and_compensation_repeat_ffmpegs_own_prediction(cli):
    coarse = {"slices": "row", "qp": 40, "encoder_params": "ref=1:no-deblock=1:weightp=0"}
    _, plain = run(**coarse)
    seen = {}

    def look(damage):
        seen[damage.frame] = damage.before[0].vectors

    run(conceal=look, drop_frames=[7], **coarse)
    _, video = run(conceal=lambda damage: damage.compensate(seen[7]), drop_frames=[6], **coarse)
    same = (video[6, :144] == plain[6, :144]).reshape(18, 8, 22, 8).all(axis=(1, 3))
    is_fractional = (seen[7] % 1 > 0).any(axis=2)
    # Cells with a residual differ.
    assert is_fractional.sum() > 50 and same[is_fractional].mean() > 0.8


def test_the_vectors_of_h264_are_those_of_the_stream(cli):
    given = []
    run(source=SCENES, encoder_params="ref=1", conceal=given.append, drop_frames=[7])
    with av.open("out/sent.264") as container:
        container.streams.video[0].codec_context.options = {"flags2": "+export_mvs"}
        frame = next(islice(container.decode(video=0), 6, None))
        expected = np.full((36, 44, 2), np.nan)
        for v in frame.side_data["MOTION_VECTORS"]:
            top, left = (v.dst_y - v.h // 2) // 8, (v.dst_x - v.w // 2) // 8
            expected[top : top + v.h // 8, left : left + v.w // 8] = v.motion_y / 4, v.motion_x / 4
    # One that would fit better as a vector over two or three frames is taken for that.
    assert np.isclose(given[0].before[0].vectors, expected, equal_nan=True).mean() > 0.97


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@pytest.mark.parametrize("pix_fmt", ["yuv420p10le", "yuv422p10le", "yuv444p", "gray"])
def test_other_depths_and_layouts_and_a_cropped_size(cli, codec, pix_fmt):
    ffmpeg("-i", PAN, "-vf", "crop=166:134", "-pix_fmt", pix_fmt, "-strict", -1, "source.y4m")
    settings = SHORT | {"codec": codec, "slices": 2, "drop_packets": [9, 14], "drop_frames": [9]}
    grey, copy, best = (
        avqa.run("source.y4m", conceal=method, **settings) for method in ("none", "copy", "best")
    )
    for name in best.scores["channel"]:
        worst = [result.scores["channel"][name].min for result in (grey, copy, best)]
        assert worst == sorted(set(worst))
    assert best.scores["channel"]["psnr_y"].mse[[0, 1, 2, 3, 12, 23]].max() == 0


def test_rows_that_are_cropped_away_are_concealed_too(cli):
    ffmpeg("-i", PAN, "-vf", "crop=176:136", "source.y4m")
    seen = []

    def paint_and_look(damage):
        seen.append(damage.before[0].planes[0][136:].copy())
        paint(damage)

    run(source="source.y4m", slices="frame", conceal=paint_and_look, drop_frames=[3, 5])
    assert seen[1].shape == (8, 176) and np.median(seen[1]) > 240


def by_method(**settings):
    scores = {}
    for method in ("ffmpeg", "copy", "best"):
        result = avqa.run(SCENES, frames=60, conceal=method, seed=1, metrics="psnr", **settings)
        scores[method] = psnr_of(result.to_dict())
        assert result.frames.misplaced == 0
    return scores


@pytest.mark.parametrize(
    "settings",
    [
        {"slices": "row", "loss": "5%"},
        {"slices": "frame", "loss": "10%", "bframes": 2},
        {"codec": "hevc", "slices": 4, "loss": "5%", "preset": "ultrafast"},
    ],
)
def test_best_beats_ffmpeg_and_copy_and_keeps_the_stamps_readable(settings):
    scores = by_method(**settings)
    assert scores["best"] > max(scores["ffmpeg"], scores["copy"]) + 0.5


def test_a_lost_first_frame_is_grey_and_the_rest_decodes(cli):
    result, video = run(conceal="best", drop_frames=[0])
    assert (video[0] == 128).all() and not len(result.frames.missing)
    assert luma_psnr(video[12:], clip(PAN)[12:24]).min() > 30
    assert "none stood in for 1 picture" in result.notes[0]


@pytest.mark.parametrize("bframes", [0, 1, 3])
@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_recording_keeps_its_order_under_heavy_loss(cli, codec, bframes):
    sent = "sent.264" if codec == "h264" else "sent.265"
    shape = ("--codec", codec, "--bframes", bframes, "--gop", 16, "--slices", "frame")
    cli.json("encode", PAN, *shape, "--preset", "veryfast", "-o", sent)
    for seed in range(4):
        network = {"stream": sent, "loss": "30%", "seed": seed, "gop": None, "frames": None}
        result, _ = run(conceal="copy", **network)
        document = cli.json(
            "decode", stream_in("out", "received"), "--conceal", "copy", "-o", "a.yuv"
        )
        lost = np.array(column("out/packets.csv", "frame", int))[result.packets.is_lost]
        assert document["concealment"]["whole"] == sorted(lost) and len(lost) > 8
        assert document["frames"]["decoded"] == 60


def test_without_delimiters_the_headers_show_lost_references(cli):
    run(slices="frame", drop_frames=[4, 5, 12, 17])
    bare = re.sub(b"\0\0\0\1\x09.", b"", Path("out/received.264").read_bytes(), flags=re.DOTALL)
    Path("bare.264").write_bytes(bare)
    document = cli.json("decode", "bare.264", "--conceal", "copy", "-o", "a.y4m")
    assert document["concealment"]["whole"] == [4, 5, 12, 17]


def test_a_loss_just_before_the_order_count_wraps_is_no_lost_key_frame(cli, data):
    stream = data / "streams/hevc/akiyo.kvazaar.qp_30.265"  # Its headers count to 16.
    cli.json("drop", stream, "--drop-frames", 15, "-o", "a.265")
    document = cli.json("decode", "a.265", "--conceal", "copy", "-o", "a.y4m")
    assert (document["frames"]["decoded"], document["concealment"]["whole"]) == (300, [15])


@pytest.mark.parametrize(
    ("frame", "whole", "warning"),
    [(6, [6], "only gaps in the slice headers show 1 lost"), (4, [], "suggest 1 more lost frame")],
)
def test_a_picture_that_went_with_its_delimiter_draws_a_warning(cli, frame, whole, warning):
    cli.json("encode", PAN, "--frames", 12, "--bframes", 2, "--slices", "frame", "-o", "a.264")
    cli.json("drop", "a.264", "--drop-frames", frame, "-o", "b.264")
    orphan = re.compile(b"\0\0\0\1\x09.(?=\0\0\0\1\x09)", re.DOTALL)
    Path("b.264").write_bytes(orphan.sub(b"", Path("b.264").read_bytes()))
    document = cli.json("decode", "b.264", "--conceal", "copy", "-o", "a.y4m")
    assert document["concealment"]["whole"] == whole and warning in messages(document)


def test_a_change_of_size_is_refused(cli):
    for name, size in (("a.264", "64:64"), ("b.264", "96:64")):
        ffmpeg("-i", PAN, "-frames", 3, "-vf", f"scale={size}", name)
    Path("both.264").write_bytes(Path("a.264").read_bytes() + Path("b.264").read_bytes())
    assert "a change of size" in cli.error("decode", "both.264", "--conceal", "copy", "-o", "a.y4m")
    assert not Path("a.y4m").exists()


def test_film_grain_is_refused(cli):
    ffmpeg("-i", PAN, "-frames", 3, "a.264")
    # Two messages: user data of two bytes, and film grain characteristics that cancel earlier ones.
    sei = bytes.fromhex("00000106 04021313 1301c0 80")
    Path("a.264").write_bytes(sei + Path("a.264").read_bytes())
    assert "film grain" in cli.error("decode", "a.264", "--conceal", "copy", "-o", "a.y4m")


def test_field_pictures_are_refused(cli, data):
    stream = data / "streams/h264/freh4.264"
    assert "field pictures" in cli.error("decode", stream, "--conceal", "best", "-o", "a.y4m")


@pytest.mark.parametrize(
    "name",
    [
        "h264/BA1_FT_C.264",
        "h264/CVFC1_Sony_C.jsv",
        "h264/HCAMFF1_HHI.264",
        "h264/MR2_TANDBERG_E.264",
        "h264/NRF_MW_E.264",
        "hevc/bear.h265",
        "hevc/test-25fps.h265",
        "containers/iibbibb_editlist_videoonly.mp4",
    ],
)
def test_streams_of_other_encoders_decode_as_without_the_loop(cli, data, name):
    for method in ("ffmpeg", "none"):
        cli.json("decode", data / "streams" / name, "--conceal", method, "-o", f"{method}.yuv")
    assert Path("none.yuv").read_bytes() == Path("ffmpeg.yuv").read_bytes()


def test_a_conformance_stream_that_lacks_a_frame_gets_it_back(cli, data):
    stream = data / "streams/h264/BA_MW_D_P_LOST.264"
    outcome = cli("decode", stream, "--conceal", "copy", "-o", "a.y4m", "--json")
    assert json.loads(outcome.out)["concealment"]["whole"] == [1]
    video = pictures("a.y4m")
    assert len(video) == 100 and np.array_equal(video[1], video[0])
