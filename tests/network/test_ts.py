"""Transport streams as muxers and links leave them. FFmpeg writes the plain ones."""

import random
from pathlib import Path

import pytest

from avqa.network.ts import grid
from tests.captures import capture, changed, pieces, renumbered, units_in
from tests.helpers import PAN, SCENES, ffmpeg, messages, psnr_of

X264 = ("-c:v", "libx264", "-preset", "veryfast", "-g", 15, "-qp", 18)


def is_video(packet):
    return packet[1] & 0x1F == 1 and packet[2] == 0


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ts")
    ffmpeg("-i", PAN, "-f", "lavfi", "-i", "sine=d=2", *X264, "-b:a", "32k", folder / "s.ts")
    ffmpeg("-i", folder / "s.ts", "-c", "copy", folder / "s.264")
    return folder


@pytest.fixture
def packets(plain):
    return pieces((plain / "s.ts").read_bytes(), 188)


@pytest.fixture
def whole(cli, plain, monkeypatch):
    """Asserts that a file, or these bytes, hold all of the video. Gives what `inspect` says."""
    monkeypatch.setattr(grid, "_CHUNK_BYTES", 188 * 37)

    def check(content, *flags):
        if not isinstance(path := content, str):
            (path := Path("t.ts")).write_bytes(b"".join(content))
        cli.json("drop", path, *flags, "-o", "got.264")
        assert units_in("got.264") == units_in(plain / "s.264")
        return cli.json("inspect", path, *flags)

    return check


def framed(packets, step):
    """The times begin with what looks like a sync byte."""
    if step == 192:
        return [(0x47000000 + 5003 * n).to_bytes(4) + packet for n, packet in enumerate(packets)]
    return [packet + random.Random(n).randbytes(step - 188) for n, packet in enumerate(packets)]


@pytest.mark.parametrize("step", [188, 192, 204])
@pytest.mark.parametrize("cut", [0, 77])
def test_other_framings_are_sent_like_plain_packets(cli, packets, whole, step, cut):
    report = whole([b"".join(framed(packets, step))[cut:]])
    assert ("no whole TS packet" in messages(report)) == bool(cut)
    cli.json("drop", "t.ts", "--transport", "ts", "-o", "r.ts")
    assert Path("r.ts").read_bytes() == b"".join(packets[bool(cut) :])


def test_the_grid_is_found_again_after_junk(packets, whole):
    for at in (300, 150, 74, 20):
        packets.insert(at, packets[0][:100] if at % 4 else bytes(at * 40 + 1))
    assert "left out 13,002 bytes" in messages(whole(packets))


def test_legal_repeats(packets, whole):
    report = whole(p * (2 if is_video(p) and n % 3 == 0 else 1) for n, p in enumerate(packets))
    assert "repeated TS packets" in messages(report)
    assert "gap" not in messages(report)


def test_a_muxer_that_does_not_count(packets, whole):
    uncounted = b"".join(p[:3] + bytes([p[3] & 0xF0]) + p[4:] for p in packets)
    assert "gap" not in messages(whole([uncounted]))
    assert "lost" not in whole(capture(pieces(uncounted, 1316)))["flows"][0]


def test_errored_packets_are_kept_and_scrambling_is_refused(cli, packets, whole):
    at = next(n for n, packet in enumerate(packets) if n > 99 and is_video(packet))
    packets[at] = bytes([0x47, packets[at][1] | 0x80, 0, packets[at][3] ^ 0xC5]) + packets[at][4:]
    report = whole(packets)
    assert "1 errored TS packet" in report["warnings"][0]
    assert "gap" not in messages(report)
    Path("t.ts").write_bytes(
        b"".join(p[:3] + bytes([p[3] | 0x80 * is_video(p)]) + p[4:] for p in packets)
    )
    assert "scrambled" in cli.error("inspect", "t.ts")


def remuxed(packets, change):
    """With each PES packet of the video changed into a list of pieces, a TS packet each."""
    pes = []
    for packet in filter(is_video, packets):
        pes += [b""] * (packet[1] >> 6)
        pes[-1] += packet[5 + packet[4] if packet[3] & 0x20 else 4 :]
    count = 0
    yield from packets[:3]
    for number, data in enumerate(pes):
        for index, piece in enumerate(change(number, data)):
            stuffing = bytes([183 - len(piece), 0]).ljust(184 - len(piece), b"\xff")
            yield bytes([0x47, 0x41 if index == 0 else 1, 0, 0x30 | count % 16]) + stuffing + piece
            count += 1


@pytest.mark.parametrize("size", [2, 7, 11])
def test_a_pes_header_over_several_packets(cli, packets, whole, size):
    whole(
        remuxed(
            packets, lambda _, pes: pieces(pes[: 2 * size], size) + pieces(pes[2 * size :], 180)
        )
    )
    flags = ("--align", "timestamp", "--frames", 60, "-o", "r.y4m")
    assert cli.json("repair", "t.ts", *flags)["frames"]["missing"] == []


@pytest.mark.parametrize("every", [2, 13])
def test_a_time_only_now_and_then(cli, packets, whole, every):
    def change(number, pes):
        return pieces(pes if number % every == 1 else pes[:7] + b"\0" + pes[8:], 180)

    assert whole(remuxed(packets, change))["source"]["fps"] == 30
    assert cli.json("score", PAN, "t.ts", "--metrics", "psnr")["playback"]["harmonic_fps"] == 30


@pytest.mark.parametrize("container", ["ts", "mkv"])
def test_a_time_on_each_field(cli, data, container):
    ffmpeg("-i", data / "field/pts_each_field.ts", "-c", "copy", "-copyinkf", f"f.{container}")
    assert cli.json("inspect", f"f.{container}")["source"]["fps"] == 25


def test_the_video_is_followed_to_another_pid(cli, plain, whole):
    ffmpeg("-i", plain / "s.ts", "-map", "0:a", "-map", "0:v", "-c", "copy", "moved.ts")
    first, second = (pieces(path.read_bytes(), 188) for path in (plain / "s.ts", Path("moved.ts")))
    end, start = (
        [at for at, packet in enumerate(packets) if packet[1:3] == head][30]
        for packets, head in ((first, b"\x41\0"), (second, b"\x41\1"))
    )
    # The new table comes only after the first of the moved packets.
    report = whole(first[: end - 2] + second[start:])
    assert "moves to PID 257" in messages(report)


@pytest.mark.parametrize("encoder", ["libx264", "mpeg2video"])
def test_programs(cli, encoder):
    maps = (
        "-map",
        0,
        "-map",
        1,
        "-program",
        "program_num=7:st=0",
        "-program",
        "program_num=3:st=1",
    )
    ffmpeg("-i", PAN, "-i", SCENES, "-t", 0.5, *maps, "-c:v", encoder, "two.ts")
    for number, stream in ((7, 0), (3, 1)):
        ffmpeg("-i", "two.ts", "-map", f"0:{stream}", "-c", "copy", f"{number}.ts")
    first = cli.json("score", "7.ts", "two.ts", "--metrics", "psnr")
    assert "programs 3, 7; took 7" in messages(first)
    second = cli.json("score", "3.ts", "two.ts", "--program", 3, "--metrics", "psnr")
    assert (psnr_of(first), psnr_of(second), second["notes"]) == (60, 60, [])
    assert "program 4, only in 3, 7" in cli.error("score", PAN, "two.ts", "--program", 4)
    assert "ignored --program" in messages(cli.json("inspect", PAN, "--program", 4))


@pytest.mark.parametrize(
    ("step", "size"), [(188, 1316), (188, 1472), (188, 500), (192, 1344), (204, 1000)]
)
@pytest.mark.parametrize("has_rtp", [False, True])
def test_datagrams_may_cut_through_packets_and_be_swapped_or_repeated(
    packets, whole, step, size, has_rtp
):
    sent = pieces(b"".join(framed(packets, step)), size)
    if has_rtp:
        sent = renumbered(changed(b"\x80\x21" + bytes(10), payload=payload) for payload in sent)
    for one, other in ((0, 1), (9, 10), (20, 24), (40, 42), (41, 43)):
        sent[one], sent[other] = sent[other], sent[one]
    sent.insert(33, sent[30])
    (flow,) = whole(capture(sent))["flows"]
    assert (flow["lost"], flow["duplicates"], flow["reordered"]) == (0, 1, 8)


@pytest.mark.parametrize("size", [1316, 1472])
@pytest.mark.parametrize("lost", [(9,), (9, 30, 33), (20, 21), (20, 21, 22, 23, 24)])
def test_the_counters_show_how_many_datagrams_were_lost(cli, packets, size, lost):
    data = b"".join(packets)
    capture(piece for number, piece in enumerate(pieces(data, size)) if number not in lost)
    (flow,) = cli.json("inspect", "c.pcap")["flows"]
    assert (flow["lost"], flow["reordered"]) == (len(lost), 0)
    touched = {at // 188 for number in lost for at in range(number * size, (number + 1) * size)}
    Path("t.ts").write_bytes(b"".join(p for n, p in enumerate(packets) if n not in touched))
    for name in ("c.pcap", "t.ts"):
        cli.json("drop", name, "-o", f"{name}.264")
    assert Path("c.pcap.264").read_bytes() == Path("t.ts.264").read_bytes()


def test_a_capture_may_start_with_datagrams_that_look_like_rtp(cli, packets):
    data = b"".join(packets)
    start = next(
        at for at in range(900, len(data)) if data[at] == 0x80 and data[at + 1472] >> 6 == 2
    )
    sent = pieces(data[start:], 1472)
    (flow,) = cli.json("inspect", capture(sent))["flows"]
    assert (flow["packets"], flow["lost"]) == (len(sent), 0)


def test_a_sender_that_starts_again_keeps_its_rate_and_its_order(cli, packets, plain):
    Path("t.ts").write_bytes(b"".join(packets * 2))
    report = cli.json("inspect", capture(pieces(b"".join(packets * 2), 1316)))
    assert report["source"]["fps"] == cli.json("inspect", "t.ts")["source"]["fps"] == 30
    cli.json("drop", "c.pcap", "-o", "got.264")
    assert units_in("got.264") == units_in(plain / "s.264") * 2


def test_each_datagram_twice(packets, whole):
    sent = pieces(b"".join(packets), 376)
    (flow,) = whole(capture(each for each in sent for _ in range(2)))["flows"]
    assert (flow["duplicates"], flow["lost"]) == (len(sent), 0)


def test_a_loss_is_not_filled_from_the_counters_next_round(cli, packets):
    """Each datagram has one packet of video, so the sixteenth after a lost one fits its place."""
    null = b"\x47\x1f\xff\x10" + bytes(184)
    sent = [packet + null for packet in packets[:3] + list(filter(is_video, packets))]
    sent[30], sent[31] = sent[31], sent[30]
    (flow,) = cli.json("inspect", capture(sent[:33] + sent[34:]))["flows"]
    assert (flow["lost"], flow["reordered"]) == (1, 1)


def test_the_time_in_an_errored_packet_is_not_believed(cli, packets, whole):
    at = [n for n, packet in enumerate(packets) if packet[1:3] == b"\x41\0"][20]
    spoilt = bytearray(packets[at])
    spoilt[1] |= 0x80
    spoilt[spoilt.index(b"\0\0\1\xe0") + 10] ^= 0x55
    whole([*packets[:at], spoilt, *packets[at + 1 :]])
    assert cli.json("score", PAN, "t.ts", "--metrics", "psnr")["playback"]["harmonic_fps"] == 30
