import random
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from tests.captures import (
    capture,
    changed,
    renumbered,
    timestamp_of,
    udp_payloads,
    units_in,
    with_resends,
)
from tests.helpers import PAN, ffmpeg, messages, pictures


def counts(flow, *keys):
    return [flow[key] for key in keys]


def keys_in(packets):
    return [at for at, packet in enumerate(packets) if packet[12:].startswith(b"\x78")]


@pytest.mark.parametrize(
    ("before", "after"),
    [(20000, 5), (0, 0), (50, 0), (100, 165), (100, 169), (9, 3200), (65500, 30000)],
)
@pytest.mark.parametrize("is_untidy", [False, True])
def test_a_restart_is_no_loss(cli, gops, whole, before, after, is_untidy):
    packets = renumbered(gops[:70], before) + renumbered(gops[70:], after)
    if is_untidy:
        packets[30], packets[33], packets[90], packets[91] = (packets[n] for n in (33, 30, 91, 90))
        packets.insert(100, packets[80])
    (flow,) = whole(capture(packets))["flows"]
    assert counts(flow, "lost", "restarts", "duplicates") == [0, 1, is_untidy]
    capture(packets[:10] + packets[11:110] + packets[112:])
    trace = cli.json("drop", "s.264", "--loss-trace", "c.pcap", "-o", "r.264")
    assert f"3 of {len(gops)} packets lost" in messages(trace)


@pytest.mark.parametrize(("late", "place"), [(68, 72), (69, 70)])
def test_packets_may_overtake_each_other_across_a_restart(gops, whole, late, place):
    packets = renumbered(gops[:70], 9000) + renumbered(gops[70:], 40)
    packets.insert(place, packets.pop(late))
    assert counts(whole(capture(packets))["flows"][0], "lost", "restarts") == [0, 1]


def test_a_stray_packet_and_very_late_ones_are_no_restart(gops, whole):
    packets = gops[:5] + gops[9:] + gops[5:9]
    packets.insert(50, changed(gops[3], number=40000))
    assert len(gops) > 120
    (flow,) = whole(capture(packets))["flows"]
    assert counts(flow, "lost", "restarts", "stray", "reordered") == [0, 0, 1, 4]


@pytest.mark.parametrize("lost", [2900, 5000, 40000])
def test_an_outage_is_a_loss_if_the_clocks_have_gone_on(cli, gops, lost):
    ticks = lost * timestamp_of(gops[69]) // 70
    later = [
        changed(p, timestamp=timestamp_of(p) + ticks) for p in renumbered(gops[70:], 70 + lost)
    ]
    packets = gops[:70] + later
    capture(packets, times_s=[timestamp_of(packet) / 90000 for packet in packets])
    assert counts(cli.json("inspect", "c.pcap")["flows"][0], "lost", "restarts") == [lost, 0]


@pytest.mark.parametrize("has_new_clock", [False, True])
def test_a_new_ssrc_on_the_same_stream_is_joined(cli, gops, whole, has_new_clock):
    rng, packets, edges = random.Random(0), [], [*keys_in(gops), len(gops)]
    for start, end in pairwise(edges):
        offset = rng.choice((rng.getrandbits(32), -timestamp_of(gops[start]))) * has_new_clock
        part = renumbered(gops[start:end], rng.getrandbits(16))
        packets += [changed(p, timestamp=timestamp_of(p) + offset, ssrc=start) for p in part]
    capture(packets, times_s=[timestamp_of(packet) / 90000 for packet in gops])
    assert len(whole("c.pcap")["flows"]) == 4
    repaired = cli.json("repair", "c.pcap", "--align", "timestamp", "--frames", 60, "-o", "r.y4m")
    assert (repaired["frames"]["missing"], repaired["warnings"]) == ([], [])
    assert cli.json("inspect", "c.pcap", "--flow", 2)["frames"]["source"] == 15


def test_ssrcs_that_run_side_by_side_are_not_joined(cli, packets):
    capture(each for packet in packets for each in (packet, changed(packet, ssrc=1)))
    assert "--flow N" in cli.error("decode", "c.pcap", "-o", "d.y4m")


@pytest.mark.parametrize("own_counter", [None, 0, 30000])
def test_other_payload_types_on_the_ssrc_are_counted_and_are_no_loss(gops, whole, own_counter):
    packets = renumbered(gops)
    for index in reversed(range(len(gops) // 4)):
        event = changed(gops[0], 101, (own_counter or 0) + index, 777, payload=b"\1\x0a\0\xa0")
        packets.insert(4 * index + 1, event)
    report = whole(capture(renumbered(packets) if own_counter is None else packets))
    found = counts(report["flows"][0], "lost", "duplicates", "restarts", "other_payload_types")
    assert found == [0, 0, 0, {"101": len(gops) // 4}]
    assert f"left out {len(gops) // 4} packets of payload type 101" in messages(report)


def test_the_videos_payload_type_may_change(gops, whole):
    whole(capture(gops[:100] + [changed(packet, 102) for packet in gops[100:]]))


def test_padded_aggregates(packets, whole):
    whole(capture(p + bytes(3 * (p[12] & 0x1F == 24)) for p in packets))


@pytest.mark.parametrize("lost", [(), (4,), (12,), (0, 1, 2, 13, 17)])
def test_timestamps_in_decoding_order(cli, lost):
    cli.json(
        "encode",
        PAN,
        "--frames",
        36,
        "--gop",
        12,
        "--bframes",
        2,
        "--slices",
        "frame",
        "-o",
        "s.264",
    )
    cli.json("drop", "s.264", "--transport", "rtp", "-o", "s.pcap")
    sent = udp_payloads("s.pcap")
    turns = list(dict.fromkeys(map(timestamp_of, sent)))
    kept = [p for p in sent if timestamp_of(p) // 3000 not in lost or p[12] & 0x1F == 24]
    capture(kept, "right.pcap")
    capture(changed(p, timestamp=3000 * turns.index(timestamp_of(p))) for p in kept)
    for name in ("right", "c"):
        flags = ("--align", "timestamp", "--frames", 36, "-o", f"{name}.y4m")
        report = cli.json("repair", f"{name}.pcap", *flags)
        assert ("decoding order" in messages(report)) == (name == "c")
    assert Path("c.freeze.txt").read_text() == Path("right.freeze.txt").read_text()
    assert (pictures("c.y4m") == pictures("right.y4m")).all()


def test_jitter_follows_the_rfcs_formula(cli, packets):
    """Arrivals that are by turns 0 and 8 ms late differ by 8 ms, so J = 8 (1 - (15/16)^n)."""
    times_s = [timestamp_of(packet) / 90000 + 0.008 * (n % 2) for n, packet in enumerate(packets)]
    (flow,) = cli.json("inspect", capture(packets, times_s=times_s))["flows"]
    assert flow["jitter_ms"]["last"] == pytest.approx(
        8 * (1 - (15 / 16) ** (len(packets) - 1)), abs=2e-3
    )


def program_stream(name, first):
    ffmpeg("-i", name, "-f", "lavfi", "-i", "sine=d=0.6", "-c:v", "copy", "-f", "vob", "s.mpg")
    data = Path("s.mpg").read_bytes()
    return renumbered(
        changed(first, payload=data[at : at + 400]) for at in range(0, len(data), 400)
    )


@pytest.mark.parametrize("suffix", [".264", ".265"])
def test_a_program_stream(cli, packets, whole, suffix):
    encoder = "libx264" if suffix == ".264" else "libx265"
    ffmpeg("-i", PAN, "-c:v", encoder, "-g", 15, "-preset", "veryfast", "s.ts")
    ffmpeg("-i", "s.ts", "-c", "copy", f"s{suffix}")
    sent = program_stream("s.ts", packets[0])
    assert whole(capture(sent), suffix=suffix)["source"]["fps"] == 30
    flags = ("--align", "timestamp", "--frames", 60, "-o", "r.y4m")
    assert cli.json("repair", "c.pcap", *flags)["frames"]["missing"] == []
    assert (pictures("r.y4m") == pictures("s.ts")).all()
    cli.json("decode", capture(sent[:12] + sent[13:]), "-o", "d.y4m")
    assert np.array_equal(pictures("d.y4m")[-30:], pictures("s.ts")[-30:])


def test_a_program_stream_of_mp4s_units_is_refused_with_its_cause(cli, packets):
    ffmpeg("-i", PAN, "-c:v", "libx264", "-bf", 0, "s.mp4")
    capture(program_stream("s.mp4", packets[0]))
    assert "mp4toannexb" in cli.error("decode", "c.pcap", "-o", "d.y4m")


def test_zero_stuffing_is_not_sent(cli, packets):
    stuffed = b"".join(b"\0\0\1" + unit + bytes(3001) for unit in units_in("s.264"))
    Path("z.264").write_bytes(stuffed)
    cli.json("drop", "z.264", "--transport", "rtp", "--mtu", 500, "-o", "z.pcap")
    assert udp_payloads("z.pcap") == packets


@pytest.mark.parametrize("ticks", [15000, 90001, 10**8])
def test_a_clock_that_is_set_back_keeps_the_order(cli, gops, ticks):
    at = keys_in(gops)[2]
    capture(gops[:at] + [changed(p, timestamp=timestamp_of(p) - ticks) for p in gops[at:]])
    ran = [
        cli.json("run", PAN, "--stream", name, "--metrics", "psnr") for name in ("s.264", "c.pcap")
    ]
    assert ran[0]["scores"] == ran[1]["scores"]
    assert "bridged 1 jump" in messages(ran[1])


def test_opus_is_no_video(packets, whole):
    speech = [changed(packets[0], 111, n, 960 * n, 5, b"\x48" + bytes([n]) * 30) for n in range(50)]
    assert [flow["kind"] for flow in whole(capture(speech + packets))["flows"]] == ["other", "h264"]


def test_an_ssrc_may_come_back_after_anothers_turn(gops, whole):
    _, start, end, _ = keys_in(gops)
    packets = gops[:start] + [changed(packet, ssrc=9) for packet in gops[start:end]] + gops[end:]
    flows = whole(capture(with_resends(packets, (20, start + 9, end + 9))))["flows"]
    assert [counts(flow, "lost", "still_lost") for flow in flows] == [[2, 0], [0, 0], [1, 0]]
