"""--stream, and `inspect`."""

import csv
import io
from pathlib import Path

import pytest

from tests.helpers import (
    PAN,
    clip,
    column,
    ffmpeg,
    luma_psnr,
    messages,
    pictures,
    psnr_of,
    write_y4m,
)


@pytest.mark.parametrize("name", ["s.264", "s.mp4", "s.mkv", "s.ts"])
@pytest.mark.parametrize("encoder", ["libx264", "libx265"])
def test_a_stream_from_elsewhere_is_scored_by_its_timestamps(cli, encoder, name):
    name = name.replace("264", encoder[-3:])
    ffmpeg("-i", PAN, "-c:v", encoder, "-preset", "veryfast", "-g", 20, name)
    result = cli.json("run", PAN, "--stream", name, "--drop-frames", 47, "-o", "out")
    assert (result["alignment"]["method"], result["settings"]["qp"]) == ("timestamp", None)
    assert 47 in result["frames"]["missing"]
    expected = luma_psnr(clip(PAN), pictures(name))
    assert column("out/frames.csv", "coding_psnr_y") == pytest.approx(expected)


@pytest.mark.parametrize("flags", [(), ("--align", "stamp")])
def test_our_own_stamped_stream_gives_the_scores_of_its_run(cli, flags):
    ran = cli.json("run", PAN, "--loss", "10%", "-o", "out")
    assert (
        cli.json("run", PAN, "--stream", "out/sent.264", "--loss", "10%", *flags)["scores"]
        == ran["scores"]
    )


def test_frames_that_an_edit_list_hides_are_sent_but_not_scored(cli):
    ffmpeg("-ss", 0.5, "-i", PAN, "-c", "copy", "cut.mp4")
    result = cli.json("run", "cut.mp4", "--stream", "cut.mp4", "--drop-frames", 44, "-o", "out")
    assert (result["frames"]["source"], result["frames"]["missing"]) == (45, [44])
    assert result["scores"]["coding"]["psnr_y"]["min"] == 60
    assert min(column("out/packets.csv", "frame", int)) == -15


def test_a_rotated_stream_is_turned_like_its_source(cli):
    ffmpeg("-display_rotation", 90, "-i", PAN, "-c", "copy", "phone.mp4")
    assert psnr_of(cli.json("run", "phone.mp4", "--stream", "phone.mp4", "--frames", 9)) == 60


def test_a_stream_that_is_not_the_sources_is_refused_or_flagged(cli):
    assert "give --frames 50" in cli.error(
        "run", write_y4m("a.y4m", clip(PAN)[:50]), "--stream", PAN
    )
    assert psnr_of(cli.json("run", "a.y4m", "--stream", PAN, "--frames", 50)) == 60
    backwards = write_y4m("b.y4m", clip(PAN)[::-1])
    assert "does not look like" in messages(cli.json("run", backwards, "--stream", PAN))
    assert "contradicts --qp" in cli.error("run", PAN, "--stream", PAN, "--qp", 20)


def test_real_streams_carry_themselves(cli, data):
    names = ["h264/freh4.264", "h264/HCAFF1_HHI.264", "h264/BA_MW_D_IDR_LOST.264", "hevc/bear.h265"]
    for path in [*(data / "streams" / name for name in names), *data.glob("streams/containers/*")]:
        flags = ("--frames", 12, "--metrics", "psnr", "--transport", "ts", "--loss", "5%")
        result = cli.json("run", path, "--stream", path, *flags)
        assert result["scores"]["coding"]["psnr_y"]["min"] == 60, path


def test_inspect_lists_the_same_rows_in_each_form(cli):
    cli.json("encode", PAN, "--frames", 7, "--bframes", 2, "--slices", 3, "-o", "s.264")
    report = cli.json("inspect", "s.264", "--list", "pictures")
    assert [(row["frame"], row["type"], row["reference"]) for row in report["rows"][:4]] == [
        (0, "I", 1),
        (3, "P", 1),
        (1, "B", 0),
        (2, "B", 0),
    ]
    assert sum(row["bytes"] for row in report["rows"]) == Path("s.264").stat().st_size
    assert (report["structure"]["opening"], report["structure"]["slices"]) == ("IBBPBBP", 21)
    for listing in ("pictures", "units", "packets"):
        rows = cli.json("inspect", "s.264", "--list", listing)["rows"]
        as_csv = csv.DictReader(
            io.StringIO(cli("inspect", "s.264", "--list", listing, "--csv").out)
        )
        assert list(as_csv) == [{key: str(value) for key, value in row.items()} for row in rows]
        table = cli("inspect", "s.264", "--list", listing).out
        assert table.splitlines()[-1].split() == " ".join(map(str, rows[-1].values())).split()


@pytest.mark.parametrize(
    "change", ["fps=60", "trim=start_frame=5", "select='not(between(n,9,11))'"]
)
def test_frames_does_not_hide_a_stream_of_other_frames(cli, change):
    ffmpeg("-i", PAN, "-vf", change, "-fps_mode", "passthrough", "-preset", "veryfast", "s.mkv")
    assert "one for one" in cli.error("run", PAN, "--stream", "s.mkv", "--frames", 30)
