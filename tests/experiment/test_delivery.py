"""Delivery in time, as users meet it. The clip has 30 frames a second."""

import shlex
from pathlib import Path

import numpy as np
import pytest

import avqa
from avqa.codec.registry import codec_named
from avqa.network.freeze import decodable_pictures
from avqa.network.models import Bernoulli
from avqa.network.rtp import as_rtp
from tests.helpers import PAN, column, ffmpeg, messages, pictures, program, psnr_of, rows_of

ONE_EACH = ("--slices", "frame", "--mtu", 65535, "--metrics", "psnr", "--preset", "veryfast")
SMALL = ("--slices", "300B", "--mtu", 400, "--metrics", "psnr", "--preset", "veryfast")
FRAME_MS = 1000 / 30


def run(cli, *flags):
    return cli.json("run", PAN, *flags, "-o", "out")


@pytest.mark.parametrize("transport", ["rtp", "ts"])
@pytest.mark.parametrize("coding", [(), ("--bframes", 2)])
def test_a_delay_alone_changes_no_loss_and_no_score(cli, transport, coding):
    flags = (*SMALL, *coding, "--transport", transport, "--loss", "10%", "--burst", 2)
    before, after = run(cli, *flags), run(cli, *flags, "--delay", "40ms")
    for key in ("packets", "scores", "frames", "playback"):
        assert before[key] == after[key]
    assert "delivery" not in before
    delay_ms = 40 + 2 * FRAME_MS * bool(coding)
    assert list(after["delivery"]["frame_delay_ms"].values()) == pytest.approx(
        [delay_ms] * 3, abs=0.01
    )
    sizes = column("out/packets.csv", "bytes")
    assert after["delivery"]["wire_bitrate"] == 8 * (sum(sizes) + 28 * len(sizes)) / 2
    assert after["delivery"]["dropped"] == after["packets"]["lost"] > 0


def test_a_player_that_waits_for_a_resend_freezes_and_catches_up(cli):
    result = run(cli, *ONE_EACH, "--delay", "100ms", "--retransmit", 1, "--drop-frames", 20)
    waited_ms = FRAME_MS + 200  # The next frame shows the gap.
    assert result["delivery"]["frame_delay_ms"]["p50"] == 100
    assert result["delivery"]["frame_delay_ms"]["max"] == pytest.approx(100 + waited_ms, abs=0.01)
    assert (result["playback"]["freeze_count"], result["frames"]["missing"]) == (1, [])
    assert result["playback"]["freeze_total_s"] == pytest.approx((FRAME_MS + waited_ms) / 1000)
    assert result["scores"]["total"] == result["scores"]["coding"]
    (row,) = (row for row in rows_of("out/packets.csv") if row["fate"] != "arrived")
    assert (row["frame"], row["lost"], row["fate"]) == ("20", "0", "recovered_retransmission")
    assert float(row["arrived_s"]) - float(row["sent_s"]) == pytest.approx(0.1 + waited_ms / 1000)


@pytest.mark.parametrize(
    ("deadline_ms", "fate"), [(333, "late"), (334, "recovered_retransmission")]
)
def test_a_resend_counts_only_before_the_deadline(cli, deadline_ms, fate):
    flags = ("--delay", "100ms", "--retransmit", 1, "--deadline", f"{deadline_ms}ms")
    result = run(cli, *ONE_EACH, *flags, "--drop-frames", 20)
    assert result["delivery"][fate] == 1
    assert result["frames"]["missing"] == [20] * (fate == "late")
    assert result["delivery"]["frame_delay_ms"]["p50"] == deadline_ms


def test_b_frames_are_late_if_the_reference_that_follows_them_is(cli):
    """P3 leaves at 100 ms, and its resend arrives at 160: in time for itself and for B2, not B1."""
    flags = ("--bframes", 2, "--delay", "20ms", "--retransmit", 1, "--deadline", "110ms")
    result = run(cli, *ONE_EACH, *flags, "--drop-frames", 3)
    assert (result["frames"]["missing"], result["delivery"]["late"]) == ([1], 1)
    assert result["delivery"]["frame_whole_ms"]["max"] == pytest.approx(160 - FRAME_MS, abs=0.01)
    assert "B frames wait up to 67 ms" in messages(run(cli, *ONE_EACH, *flags[:-1], "80ms"))


def test_a_slow_link_fills_its_queue_and_is_named(cli):
    result = run(cli, *SMALL, "--link-rate", "40k", "--queue", 5)
    rows = [row for row in rows_of("out/packets.csv") if row["lost"] == "0"]
    assert result["delivery"]["queue_dropped"] == result["packets"]["lost"] > 20
    busy_s = np.array([(int(row["bytes"]) + 28) * 8 / 40_000 for row in rows])
    sent_s, arrived_s = (
        np.array([float(row[key]) for row in rows]) for key in ("sent_s", "arrived_s")
    )
    assert arrived_s == pytest.approx(np.maximum(sent_s, np.append(0, arrived_s[:-1])) + busy_s)
    assert "does not adapt" in messages(result)


@pytest.mark.parametrize("limit", [("--link-rate", "400k"), ("--pacing", 1.2)])
def test_repair_that_overloads_the_link_or_the_pacer_is_named(cli, limit):
    assert run(cli, *SMALL, *limit)["warnings"] == []
    assert "and its repair" in messages(run(cli, *SMALL, *limit, "--fec", "rs:100%"))


def test_a_stream_of_another_rate_than_its_source_plays_at_its_own(cli):
    ffmpeg("-r", 10, "-i", PAN, "-c:v", "libx264", "-bf", 0, "-g", 20, "s.264")
    flags = ("--delay", "20ms", "--receiver", "freeze", "--drop-frames", 25)
    result = run(cli, "--stream", "s.264", *flags)
    assert result["playback"]["freeze_longest_s"] == pytest.approx((40 - 24) / 10)
    assert "its own 10 fps" in messages(result)


def test_an_outage_of_a_trace_is_a_freeze_of_its_length(cli):
    Path("link").write_text("\n".join(str(ms) for ms in range(1, 3000) if not 500 < ms < 1000))
    result = run(cli, *SMALL, "--link-trace", "link")
    assert (result["packets"]["lost"], result["playback"]["freeze_count"]) == (0, 1)
    assert result["playback"]["freeze_total_s"] == pytest.approx(0.5, abs=0.04)


def test_netem_needs_datagrams_for_its_clock(cli):
    spec = "delay 30ms rate 1mbps limit 500 duplicate 1%"
    result = run(cli, *ONE_EACH, "--transport", "rtp", "--netem", spec)
    last = rows_of("out/packets.csv")[-1]
    took_s = 0.03 + (int(last["bytes"]) + 28) / 1e6  # To tc, bps are bytes.
    assert float(last["arrived_s"]) - float(last["sent_s"]) == pytest.approx(took_s)
    assert "not simulated: duplicate" in messages(result)
    assert "delivery" not in cli.json("run", PAN, "--frames", 3, "--netem", f"{spec} loss 1%")


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_freezing_shows_only_loss_free_pictures(cli, codec):
    flags = ("--codec", codec, "--bframes", 2, "--gop", 15, "--receiver", "freeze", "--slices", 2)
    result = run(cli, *flags, "--drop-frames", "4,36", "--metrics", "psnr")
    missing = [4, *range(34, 45)]  # A B frame; and a P frame, with the B frames before it.
    assert (result["frames"]["missing"], result["frames"]["withheld"]) == (missing, [])
    assert (result["packets"]["transport"], result["warnings"]) == ("nal", [])
    channel = np.delete(column("out/frames.csv", "channel_mse_y"), missing)
    assert not channel.any()
    sent, received = (next(Path("out").glob(f"{name}.26?")) for name in ("sent", "received"))
    assert pictures(received).tobytes() == np.delete(pictures(sent), missing, axis=0).tobytes()


def test_a_protected_frame_reaches_a_freezing_receiver_whole(cli):
    result = run(cli, *SMALL, "--transport", "rtp", "--receiver", "freeze", "--loss", "100%")
    assert result["frames"]["missing"] == list(range(1, 60))


def test_a_frame_is_decodable_as_often_as_all_packets_up_to_it_arrive(cli):
    cli.json("encode", PAN, "--frames", 20, "--gop", 10, "--qp", 34, "-o", "s.264")
    packets = as_rtp(codec_named("h264").index(Path("s.264"), "s"), 400)
    losses = (
        Bernoulli(0.05).sample(3000 * len(packets), 0).reshape(3000, -1) & ~packets.with_headers
    )
    found = np.mean([decodable_pictures(packets, lost) for lost in losses], axis=0)
    counts = np.bincount(packets.of_picture("frame")[~packets.with_headers])
    assert found == pytest.approx(0.95 ** counts.reshape(2, 10).cumsum(axis=1).ravel(), abs=0.035)


@pytest.mark.parametrize(
    "coding", [(), ("--codec", "hevc"), ("--bitrate", "200k"), ("--crf", 25, "--intra-refresh")]
)
def test_the_encoder_answers_a_request_with_a_key_frame(cli, coding):
    """Frame 9 arrives at 340 ms, the request leaves at 640 and arrives at 680, before frame 21."""
    flags = ("--gop", 100, "--delay", "40ms", "--receiver", "freeze", "--keyframe-request", "300ms")
    result = run(cli, *ONE_EACH, *coding, *flags, "--drop-frames", 10)
    assert result["frames"]["missing"] == list(range(10, 21))
    assert (result["delivery"]["keyframe_requests"], result["frames"]["misplaced"]) == (1, 0)
    types = column("out/frames.csv", "type", str)
    assert [frame for frame, type in enumerate(types) if type == "I"] == [0, 21]
    assert result["alignment"]["method"] == "stamp"
    assert not any(column("out/frames.csv", "channel_mse_y")[21:])


def test_a_lost_key_frame_is_asked_for_again_and_no_loss_asks_for_none(cli):
    flags = (*ONE_EACH, "--gop", 100, "--delay", "40ms", "--keyframe-request", "300ms")
    result = run(cli, *flags, "--drop-frames", "10,21")
    assert [n for n, t in enumerate(column("out/frames.csv", "type", str)) if t == "I"] == [
        0,
        21,
        30,
    ]
    assert result["delivery"]["keyframe_requests"] == 2
    assert run(cli, *flags)["scores"] == run(cli, *flags[:-2])["scores"]
    unheard = run(cli, *flags, "--drop-frames", 10, "--feedback-loss", "100%")
    assert unheard["delivery"]["keyframe_requests"] == 5  # At 640 ms, and then every 300.
    assert column("out/frames.csv", "type", str).count("I") == 1


@pytest.mark.parametrize("seed", range(4))
def test_requests_are_answered_whatever_else_goes_on(cli, seed):
    flags = ("--profile", "webrtc", "--keyframe-request", "0ms", "--jitter", "15ms", "--seed", seed)
    more = ("--fec", "rs:20%", "--link-rate", "400k", "--queue", 9, "--deadline", "150ms")
    result = run(cli, *SMALL, *flags, *more, "--loss", "20%", "--burst", 3, "--protect", "intra")
    keys = np.flatnonzero(np.array(column("out/frames.csv", "type", str)) == "I")
    assert 1 < len(keys) <= result["delivery"]["keyframe_requests"] + 1
    assert np.diff(keys[1:]).min(initial=9) >= 8  # The sender honours one in 300 ms.


@pytest.mark.parametrize(
    "network",
    [
        "--delay 30ms --retransmit 2",
        "--delay 30ms --jitter 25ms --retransmit 3 --deadline 130ms",
        "--delay 30ms --jitter 25ms --deadline 50ms",
        "--delay 30ms --retransmit 1 --transport ts",
        "--profile srt",
        "--delay 10ms --fec smpte:4x4",
    ],
)
def test_scoring_the_capture_of_drop_agrees_with_run(cli, network):
    cli.json("stamp", PAN, "-o", "stamped.y4m")
    cli.json("encode", "stamped.y4m", "--slices", "300B", "-o", "s.264")
    flags = ("--mtu", 420, "--loss", "15%", "--seed", 2, *shlex.split(network))
    ran = cli.json("run", PAN, "--stream", "s.264", "--align", "stamp", *flags)
    dropped = cli.json("drop", "s.264", *flags, "-o", "c.pcap")
    assert dropped["packets"] == ran["packets"]
    scored = cli.json("score", PAN, "c.pcap")
    assert psnr_of(scored) == psnr_of(ran) < ran["scores"]["coding"]["psnr_y"]["mean"]


def test_tshark_reads_the_times_of_arrival_and_the_resend(cli):
    cli.json("encode", PAN, "--frames", 4, "--slices", "frame", "-o", "s.264")
    flags = ("--mtu", 65535, "--delay", "50ms", "--retransmit", 1, "--drop-frames", 1)
    cli.json("drop", "s.264", *flags, "-o", "c.pcap")
    fields = [f"-e{name}" for name in ("frame.time_epoch", "rtp.p_type", "rtp.seq", "rtp.payload")]
    told = program("tshark", "-nr", "c.pcap", "-d", "udp.port==5004,rtp", "-Tfields", *fields)
    *media, resend = (line.split() for line in told.splitlines())
    assert [(round(float(row[0]), 4), row[2]) for row in media] == [
        *((0.05, "0"), (0.05, "1"), (0.1167, "3"), (0.15, "4"))
    ]
    assert (round(float(resend[0]), 4), resend[1], resend[3][:4]) == (0.2167, "97", "0002")


def test_a_profile_is_printed_overridden_and_repeated(cli):
    overrides = {"gop": 30, "retransmit": 0, "keyframe_request": "none", "receiver": "conceal"}
    first = avqa.run(PAN, frames=20, profile="webrtc", loss="20%", output="out", **overrides)
    assert "--pacing 2.5" in first.notes[0]
    assert "--gop" not in first.notes[0]
    assert first.delivery.recovered_retransmission == 0 < first.packets.lost
    again = avqa.run(PAN, **first.settings).to_dict()
    assert all(again[key] == first.to_dict()[key] for key in ("settings", "delivery", "scores"))
    command = Path("out/report.html").read_text().split('id="command">avqa ')[1].split("<")[0]
    assert cli.json(*shlex.split(command))["settings"] == first.settings
    assert (
        cli.json("run", PAN, "--frames", 2, "--profile", "srt", "--delay", "80ms")["settings"][
            "deadline"
        ]
        == "0.2s"
    )


@pytest.mark.parametrize("profile", ["webrtc", "srt", "iptv"])
def test_a_profile_loses_nothing_on_a_clean_network_and_repairs_a_loss(cli, profile):
    ffmpeg("-i", PAN, "-c:v", "libx264", "-bf", 0, "s.mp4")
    for more in ((), ("--stream", "s.mp4")):
        result = run(cli, "--profile", profile, "--drop-packets", 12, *more)
        assert (result["packets"]["lost"], result["delivery"]["dropped"]) == (0, 1)
        assert result["warnings"] == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--delay 10ms --jitter 11ms", "--jitter 11ms is above --delay 10ms"),
        ("--jitter 1ms", "above --delay 0ms"),
        ("--delay 40", "with its unit"),
        ("--fec smpte:11x10", "100 packets"),
        ("--fec smpte:5x3", "4 to 20 rows"),
        ("--fec smpte2d:3x5", "4 to 20 columns"),
        ("--fec rs:250+6", "255"),
        ("--fec xor:0", "a media and a repair packet"),
        ("--fec turbo", "like xor:5"),
        ("--link-trace back", "line 3 ('4') goes backwards"),
        ("--link-trace zero", "no capacity"),
        ("--link-trace empty", "no capacity"),
        ("--link-trace seconds", "whole milliseconds"),
        ("--link-trace zero --link-rate 1M", "contradict"),
        ("--delay 5ms --netem 'delay 5ms'", "contradict"),
        ("--netem 'delay 5ms'", "--transport rtp or ts"),
        ("--retransmit 1 --transport nal", "--retransmit needs datagrams"),
        ("--keyframe-request 1s --stream s.264", "--stream is encoded already"),
        ("--keyframe-request 1s --bframes 1", "contradicts --bframes"),
        ("--keyframe-request 1s --transport ts", "--transport rtp"),
        ("--receiver freeze --conceal copy --fmo dispersed", "contradicts --receiver freeze"),
    ],
)
def test_impossible_settings_are_refused_before_the_source_is_opened(cli, flags, cause):
    for name, text in {
        "back": "1\n5\n4\n",
        "zero": "0\n0\n",
        "empty": "",
        "seconds": "0.5",
    }.items():
        Path(name).write_text(text)
    assert cause in cli.error("run", "absent.mp4", *shlex.split(flags), "-o", "out")
    assert not Path("out").exists()
