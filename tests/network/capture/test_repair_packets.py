"""Repair packets built from the RFCs. test_peers.py has those of real senders."""

import struct
from pathlib import Path

import pytest

from tests.captures import (
    capture,
    changed,
    frame_around,
    in_red,
    renumbered,
    ulpfec,
    with_resends,
    write_pcap,
    xor_of,
)

LOST = (3, 40, 41, 90)


def story(report):
    (flow,) = (flow for flow in report["flows"] if flow["kind"] in ("h264", "hevc"))
    return flow["lost"], flow["repaired"], flow["still_lost"]


@pytest.mark.parametrize("first", [0, 0x4100, 0x7C05, 65500])
@pytest.mark.parametrize("lost", [(0,), (7,), LOST])
def test_resends(gops, whole, first, lost):
    """Some first numbers make the resends look like H.264 themselves."""
    report = whole(capture(with_resends(renumbered(gops, first), lost, [60] * (lost == LOST))))
    assert story(report) == (len(lost), {"RTX": len(lost)}, 0)
    assert report["flows"][1]["content"] == "RTX"


def test_a_lost_resend_leaves_its_packet_lost_and_a_trace_shows_the_wire(cli, gops):
    sent = with_resends(gops, LOST)
    sent.remove(next(packet for packet in sent if packet[1] & 0x7F == 97))
    assert story(cli.json("inspect", capture(sent))) == (4, {"RTX": 3}, 1)
    notes = cli.json("drop", "s.264", "--loss-trace", "c.pcap", "-o", "r.264")["notes"]
    assert f"4 of {len(gops)} packets lost" in notes[0]


def test_another_video_is_not_taken_for_resends(cli, gops):
    """Its fragments start with 0x5c01 or 0x7c05, which are numbers of the first."""
    first = renumbered(gops, 0x5C00 - 40)
    del first[41]
    capture(each for p, q in zip(first, gops, strict=False) for each in (p, changed(q, ssrc=9)))
    flows = cli.json("inspect", "c.pcap")["flows"]
    assert [(flow["kind"], flow["repaired"]) for flow in flows] == [("h264", {})] * 2


@pytest.mark.parametrize("name", ["s.264", "s.265"])
@pytest.mark.parametrize("flags", [(), ("--sdp", "s.sdp")])
def test_red_and_its_resends(packets_of, whole, name, flags):
    lines = ("m=video 9 RTP/AVP 96 116 97", "a=rtpmap:116 red/90000", "a=rtpmap:97 rtx/90000")
    Path("s.sdp").write_text("\n".join((*lines, "a=fmtp:97 apt=116")))
    capture(with_resends([in_red(packet) for packet in packets_of(name)], (2, 9)))
    assert story(whole("c.pcap", *flags, suffix=name[1:])) == (2, {"RTX": 2}, 0)


def test_reds_copies(gops, whole):
    sent = [in_red(packet, *gops[max(n - 3, 0) : max(n - 1, 0)]) for n, packet in enumerate(gops)]
    capture(packet for number, packet in enumerate(sent) if number not in LOST)
    assert story(whole("c.pcap")) == (4, {"RED": 4}, 0)


@pytest.mark.parametrize("how", ["in RED", "plain", "own flow"])
@pytest.mark.parametrize("mask_bytes", [2, 6])
def test_ulpfec(gops, whole, how, mask_bytes):
    extended = [b"\x90" + p[1:12] + b"\xbe\xde\0\1" + p[2:6] + p[12:] for p in gops]
    sent, is_apart = [], how == "own flow"
    for count, at in enumerate(range(0, len(gops), 5)):
        group = renumbered(
            (gops if how == "in RED" else extended)[at : at + 5],
            65500 + at + count * (not is_apart),
        )
        number = count if is_apart else int.from_bytes(group[-1][2:4]) + 1
        parity = changed(
            gops[at], 117, number, ssrc=3 if is_apart else None, payload=ulpfec(group, mask_bytes)
        )
        sent += [packet for n, packet in enumerate(group, at) if n not in (3, 40, 49, 90)] + [
            parity
        ]
    capture(map(in_red, sent) if how == "in RED" else sent)
    assert story(whole("c.pcap")) == (4, {"ULPFEC": 4}, 0)


def smpte(group, step, is_row):
    head = xor_of([(len(p) - 12).to_bytes(2) + p[1:2] + p[4:8] for p in group])
    fields = group[0][2:4], head[:2], head[2] | 0x80, head[3:], 0x40 * is_row, step, len(group)
    body = struct.pack(">2s2sB3x4sBBBx", *fields) + xor_of([packet[12:] for packet in group])
    return bytes([0x80, head[2] & 0x80 | 96]) + bytes(10) + body


@pytest.mark.parametrize(("lost", "still_lost"), [((21, 22, 27, 28, 33), 0), ((21, 22, 26, 27), 4)])
def test_rows_and_columns_repair_by_turns_but_not_a_square(cli, gops, whole, lost, still_lost):
    frames, numbers = [], {5006: 0, 5008: 0}
    for at in range(0, len(gops), 20):
        matrix = gops[at : at + 20]
        frames += [frame_around(p) for n, p in enumerate(matrix, at) if n not in lost]
        columns = [(5006, smpte(matrix[k::5], 5, False)) for k in range(5 * (len(matrix) == 20))]
        for port, parity in columns + [
            (5008, smpte(matrix[k : k + 5], 1, True)) for k in range(0, len(matrix), 5)
        ]:
            numbers[port] += 1
            frames.append(frame_around(changed(parity, number=numbers[port]), port=port))
    write_pcap("c.pcap", frames)
    report = cli.json("inspect", "c.pcap") if still_lost else whole("c.pcap")
    assert story(report) == (len(lost), {} if still_lost else {"SMPTE 2022-1": 5}, still_lost)
    assert [flow["content"] for flow in report["flows"]] == ["H.264", *["SMPTE 2022-1"] * 2]


@pytest.mark.parametrize("first", [0, 80, 30000])
@pytest.mark.parametrize("ssrc", [None, 9])
def test_resends_across_a_restart_or_a_new_ssrc(gops, whole, first, ssrc):
    packets = gops[:80] + [changed(packet, ssrc=ssrc) for packet in renumbered(gops[80:], first)]
    lost = (10, 77, 82, 120) if ssrc and first == 80 else (10, 78, 79, 82, 120)
    flows = whole(capture(with_resends(packets, lost)))["flows"]
    assert sum(flow["lost"] for flow in flows) == len(lost)
    assert sum(flow["repaired"].get("RTX", 0) for flow in flows) == len(lost)


def test_red_may_change_its_distance(gops, whole):
    sent = [in_red(packet, *[gops[n - 1 - (n > 60)]] * (n > 0)) for n, packet in enumerate(gops)]
    capture(packet for number, packet in enumerate(sent) if number not in (3, 40, 90, 120))
    assert story(whole("c.pcap")) == (4, {"RED": 4}, 0)
