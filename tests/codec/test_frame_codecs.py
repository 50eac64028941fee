"""VP8, VP9 and AV1."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest

from tests.helpers import (
    PAN,
    SCENES,
    clip,
    coded_frames,
    column,
    ffmpeg,
    pictures,
    psnr_of,
    rows_of,
)

CODECS = ["vp8", "vp9", "av1"]
each_codec = pytest.mark.parametrize("codec", CODECS)


def by_ffmpeg(path):
    ffmpeg("-i", path, "-fps_mode", "passthrough", "theirs.y4m")
    return pictures("theirs.y4m")


def run(cli, codec, *flags):
    return cli.json("run", PAN, "--codec", codec, "--metrics", "psnr", *flags, "-o", "out")


@each_codec
def test_the_quantiser_the_quality_and_the_rate_are_followed(cli, codec):
    def bitrate(*flags):
        return cli.json("encode", SCENES, "--codec", codec, *flags, "-o", "s.ivf")["stream"][
            "bitrate"
        ]

    for flag in ("--qp", "--crf"):
        assert bitrate(flag, 63, "--frames", 20) < bitrate(flag, 20, "--frames", 20) / 2
    for layers in (1, 3):
        rate = bitrate("--bitrate", "600k", "--gop", 50, "--temporal-layers", layers)
        assert rate == pytest.approx(600_000, rel=0.2)
        assert rate == 8 * sum(map(len, coded_frames("s.ivf"))) / 4
    with av.open("s.ivf") as container:
        keys = [n for n, frame in enumerate(container.decode(video=0)) if frame.key_frame]
    assert keys == [0, 50, 100]


@each_codec
def test_the_bytes_do_not_depend_on_the_cores_and_nothing_else_is_printed(cli, codec):
    flags = ("--codec", codec, "--bitrate", "500k", "--frames", "25", "--temporal-layers", "2")
    cli.json("encode", SCENES, *flags, "-o", "a.ivf")
    done = subprocess.run(
        [sys.executable, "-m", "avqa", "encode", SCENES, *flags, "-o", "b.ivf"],
        preexec_fn=lambda: os.sched_setaffinity(0, {min(os.sched_getaffinity(0))}),
        capture_output=True,
        check=True,
        env={k: v for k, v in os.environ.items() if k != "SVT_LOG"},
    )
    assert Path("a.ivf").read_bytes() == Path("b.ivf").read_bytes()
    assert all(line.startswith(b"avqa: ") for line in done.stderr.splitlines())


@each_codec
@pytest.mark.parametrize(
    ("layers", "missing"),
    [(1, [*range(5, 30), *range(36, 60)]), (2, [5, *range(36, 60)]), (3, [5, 36, 37])],
)
def test_a_loss_costs_the_frames_that_refer_to_it(cli, codec, layers, missing):
    """Frame 5 is in the top layer. Frame 36, the 6th of its GOP, is in the middle of three."""
    result = run(cli, codec, "--temporal-layers", layers, "--drop-frames", "5,36")
    assert (result["frames"]["missing"], result["settings"]["receiver"]) == (missing, "freeze")
    assert (result["alignment"]["method"], result["frames"]["misplaced"]) == ("stamp", 0)
    sent = by_ffmpeg("out/sent.ivf")
    assert np.array_equal(by_ffmpeg("out/received.ivf"), np.delete(sent, missing, axis=0))
    planes = (sent[:, :144, :176], clip(PAN)[:, :144])
    errors = np.square(planes[0].astype(float) - planes[1]).mean(axis=(1, 2))
    assert column("out/frames.csv", "coding_mse_y") == pytest.approx(errors)


@pytest.mark.parametrize("source", [PAN, SCENES])
def test_naming_fewer_references_changes_no_picture_of_vp9(cli, monkeypatch, source):
    flags = ("--codec", "vp9", "--temporal-layers", 3, "--bitrate", "200k", "--gop", 45)
    cli.json("encode", source, *flags, "-o", "a.ivf")
    monkeypatch.setattr("avqa.codec.vp9.with_first_reference_only", bytes)
    cli.json("encode", source, *flags, "-o", "b.ivf")
    assert coded_frames("a.ivf") != coded_frames("b.ivf")
    assert np.array_equal(pictures("a.ivf"), pictures("b.ivf"))


@pytest.mark.parametrize("codec", ["vp8", "vp9"])
def test_concealing_decodes_on_past_a_lost_frame_as_ffmpeg_does(cli, codec):
    flags = ("--receiver", "conceal", "--align", "timestamp", "--transport", "rtp", "--mtu", 400)
    result = run(cli, codec, *flags, "--drop-packets", 50, "--save-video")
    (frame,) = result["frames"]["missing"]
    assert np.array_equal(
        np.delete(pictures("out/repaired.y4m"), frame, 0), by_ffmpeg("out/received.ivf")
    )
    assert column("out/frames.csv", "status", str)[frame + 1 : 31] == ["damaged"] * (29 - frame) + [
        "ok"
    ]
    assert psnr_of(cli.json("score", PAN, "out/received.ivf", "--align", "timestamp")) == psnr_of(
        result
    )


@each_codec
def test_a_request_is_answered_with_a_key_frame(cli, codec):
    flags = ("--delay", "40ms", "--keyframe-request", "300ms", "--temporal-layers", 2, "--gop", 25)
    result = run(cli, codec, *flags, "--drop-frames", "3,10")
    assert result["frames"]["missing"] == [3, *range(10, 21)]
    assert [n for n, t in enumerate(column("out/frames.csv", "type", str)) if t == "I"] == [
        0,
        21,
        46,
    ]
    assert result["delivery"]["keyframe_requests"] == 1


FOREIGN = {
    "s.webm": "-c:v libvpx -b:v 300k -auto-alt-ref 1 -lag-in-frames 16",
    "s.mp4": "-c:v libvpx-vp9 -b:v 200k -auto-alt-ref 6 -cpu-used 4 -pix_fmt yuv444p10",
    "s.ivf": "-c:v libaom-av1 -b:v 200k -cpu-used 8",
    "s.mkv": "-c:v libaom-av1 -b:v 200k -cpu-used 8 -usage realtime -error-resilience default",
}


@pytest.mark.parametrize("name", FOREIGN)
def test_another_programs_file_works_as_a_stream_with_its_hidden_frames(cli, name):
    for number in (1, 2):
        ffmpeg("-i", PAN, "-g", 30, *FOREIGN[name].split(), "-pass", number, name)
    ffmpeg("-i", name, "-fps_mode", "passthrough", "theirs.yuv")
    cli.json("drop", name, "--transport", "rtp", "-o", "c.pcap")
    cli.json("drop", name, "-o", copy := f"copy{Path(name).suffix}")
    for each in (name, "c.pcap", copy):
        assert cli.json("decode", each, "-o", "ours.yuv")["frames"]["decoded"] == 60
        assert Path("ours.yuv").read_bytes() == Path("theirs.yuv").read_bytes()
    assert cli.json("score", PAN, name, "--metrics", "psnr")["warnings"] == []
    for frame in (1, 7, 12):
        result = cli.json("run", PAN, "--stream", name, "--drop-frames", frame, "-o", "out")
        missing = result["frames"]["missing"]
        assert frame == min(missing) <= max(missing) < 30
        ffmpeg("-i", "out/received.ivf", "-fps_mode", "passthrough", "kept.yuv")
        every = np.fromfile("theirs.yuv", np.uint8).reshape(60, -1)
        assert Path("kept.yuv").read_bytes() == np.delete(every, missing, axis=0).tobytes()


def test_the_references_of_a_real_call_are_all_that_its_frames_need(cli, data):
    """libwebrtc's three layers of VP8."""
    cli.json("drop", data / "traces/pcap/rtp_vp8_webrtc.pcap", "-o", "s.ivf")
    every, costs = pictures("s.ivf"), []
    for frame in range(20, 28):
        cli.json("drop", "s.ivf", "--drop-frames", frame, "-o", "r.ivf")
        with av.open("r.ivf") as container:
            kept = [packet.pts for packet in container.demux() if packet.size]
        assert np.array_equal(pictures("r.ivf"), every[kept])
        costs.append(len(every) - len(kept))
    assert costs.count(1) == 4


@each_codec
def test_full_range_and_odd_sizes_are_scored_rightly(cli, codec):
    ffmpeg(
        "-i", PAN, "-frames", 5, "-vf", "scale=175:143:out_range=pc", "-color_range", "pc", "a.y4m"
    )
    assert psnr_of(cli.json("run", "a.y4m", "--codec", codec, "--qp", 4)) > 42


@each_codec
def test_a_sweep_equals_its_runs_and_tune_searches_the_layers(cli, codec):
    receivers = ["freeze"] + ["conceal"] * (codec != "av1")
    Path("s.toml").write_text(
        f'clips = [{str(PAN)!r}]\nseeds = 3\nframes = 30\ngop = 8\ncodec = "{codec}"\nloss = "8%"\n'
        f'temporal_layers = [1, 3]\nreceiver = {receivers}\ntransport = "rtp"\nmetrics = ["psnr"]'
    )
    cli.json("sweep", "s.toml", "-o", "out", "--jobs", 1)
    for row in rows_of("out/trials.csv"):
        assert float(row["psnr_y"]) == psnr_of(cli.json(*shlex.split(row["command"])[1:]))
    flags = ("--codec", codec, "--frames", 20, "--bitrate", "400k", "--loss", "10%", "--trials", 6)
    found = cli.json("tune", PAN, *flags)
    assert {row["temporal_layers"] for row in found["candidates"]} == {1, 2, 3}
    assert (found["settings"]["gop"] < 15, found["predicted_by"]) == (True, "trials")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("run --codec vp8 --slices 2", "vp8 has no slices"),
        ("run --codec vp9 --bframes 2", "no B frames"),
        ("run --codec av1 --intra-refresh", "no intra refresh"),
        ("run --codec vp9 --transport ts", "cannot carry VP9"),
        ("run --codec av1 --receiver conceal", "cannot decode on"),
        ("run --codec vp8 --conceal best", "do not work on VP8"),
        ("run --codec h264 --temporal-layers 2", "not for h264"),
        ("run --codec h264 --qp 52", "51 or less"),
        ("run --codec vp8 --encoder-params lag-in-frames=9", "at once"),
        ("run --codec vp8 --encoder-params nonsense=1", "does not take nonsense"),
        ("run --codec vp9 --encoder-params sharpness=x", "does not take sharpness"),
        ("run --codec av1 --encoder-params nonsense=1", "does not take nonsense"),
        ("run --codec av1 --encoder-params fgs-table=a", "may not open files"),
        ("encode --codec vp8 -o a.mp4", "written as .ivf, .webm, .mkv"),
    ],
)
def test_what_a_codec_lacks_is_refused_by_name(cli, flags, cause):
    command, *rest = flags.split()
    assert cause in cli.error(command, PAN, "--frames", 2, *rest)


def test_so_is_what_a_stream_of_it_cannot_take(cli):
    cli.json("encode", PAN, "--codec", "av1", "--frames", 5, "-o", "s.webm")
    assert "cannot carry AV1" in cli.error("drop", "s.webm", "--transport", "ts", "-o", "c.pcap")
    assert "cannot decode on" in cli.error("drop", "s.webm", "--receiver", "conceal", "-o", "r.ivf")
    assert "do not work on AV1" in cli.error("decode", "s.webm", "--conceal", "copy", "-o", "a.y4m")
    assert "needs H.264" in cli.error("importance", "s.webm")
    ffmpeg("-i", PAN, "-frames", 2, "-pix_fmt", "yuv444p", "a.y4m")
    assert "cannot encode yuv444p" in cli.error("run", "a.y4m", "--codec", "vp8")


def test_av1_with_hidden_frames_decodes_again_from_the_next_key_frame(cli):
    with av.open("s.mp4", "w") as container:
        track = container.add_stream(
            "libsvtav1", 30, {"preset": "10", "g": "30"}, width=176, height=144
        )
        for picture in (*(av.VideoFrame.from_ndarray(each, "yuv420p") for each in clip(PAN)), None):
            container.mux(track.encode(picture))
    cli.json("drop", "s.mp4", "--transport", "rtp", "--drop-frames", 9, "-o", "c.pcap")
    cli.json("drop", "c.pcap", "--receiver", "freeze", "-o", "r.ivf")
    for name in ("c.pcap", "r.ivf"):
        cli.json("decode", name, "-o", "d.y4m")
        assert np.array_equal(pictures("d.y4m")[-30:], pictures("s.mp4")[30:])


@each_codec
def test_a_finer_quantiser_never_looks_much_worse(cli, codec):
    scores = [psnr_of(run(cli, codec, "--frames", 8, "--qp", qp)) for qp in (1, 3, 4, 8)]
    assert np.diff(scores).max() < 1.5  # libvpx's VP8 wavers by 1 dB.


def test_diagnose_takes_no_lost_frame_of_a_layered_stream_for_a_reference(cli):
    cli.json("encode", PAN, "--codec", "vp8", "--temporal-layers", 3, "--qp", 10, "-o", "s.ivf")
    cli.json("drop", "s.ivf", "--transport", "rtp", "--drop-frames", 5, "-o", "c.pcap")
    found = cli.json("diagnose", "c.pcap")
    assert found["evidence"]["packet_gap"] == 1
    assert found["counts"]["transmission"] < 5
