import json
import zlib
from pathlib import Path

import numpy as np
import pytest

import avqa
from tests.helpers import PAN, clip, column, ffmpeg, luma_psnr, pictures, rows_of


def test_the_three_comparisons_are_those_of_the_files(cli):
    result = cli.json("run", PAN, "--slices", 3, "--loss", "10%", "-o", "out", "--save-video")
    ffmpeg("-i", "out/sent.264", "-vf", "crop=176:144:0:0", "clean.y4m")
    source, clean, repaired = clip(PAN), pictures("clean.y4m"), pictures("out/repaired.y4m")
    pairs = {"coding": (source, clean), "channel": (clean, repaired), "total": (source, repaired)}
    for name, pair in pairs.items():
        expected, found = luma_psnr(*pair), result["scores"][name]["psnr_y"]
        assert column("out/frames.csv", f"{name}_psnr_y") == pytest.approx(expected)
        pooled = [expected.mean(), expected.min(), np.percentile(expected, 5)]
        assert [found["mean"], found["min"], found["p5"]] == pytest.approx(pooled)


@pytest.mark.reports
def test_the_files_agree_with_each_other(cli):
    printed = cli.json("run", PAN, "--slices", "frame", "--loss", "10%", "-o", "out")
    stored = json.loads(Path("out/result.json").read_text())
    assert sorted([*stored.pop("files"), "result.json"]) == sorted(
        p.name for p in Path("out").iterdir()
    )
    assert stored.pop("file_crc32")["frames.csv"] == zlib.crc32(Path("out/frames.csv").read_bytes())
    assert stored == printed
    lost = [row for row in rows_of("out/packets.csv") if row["lost"] == "1"]
    assert len(lost) == stored["packets"]["lost"] > 0
    assert Path("out/freeze.txt").read_text().split() == [
        str(n) for n in stored["frames"]["missing"]
    ]
    assert stored["stream"]["bitrate"] == Path("out/sent.264").stat().st_size * 8 / 2


def test_the_stamps_share_is_what_it_adds(cli):
    share = cli.json("run", PAN, "-o", "with")["stream"]["stamp_share"]
    cli.json("run", PAN, "--align", "timestamp", "-o", "without")
    sizes = [Path(name, "sent.264").stat().st_size for name in ("without", "with")]
    assert share == pytest.approx(1 - sizes[0] / sizes[1])


@pytest.mark.parametrize("flags", [(), ("--bframes", 2), ("--crf", 26)], ids=str)
def test_a_long_clips_stamp_is_weighed_all_along_it(cli, data, flags):
    ffmpeg("-i", data / "clips/carphone_qcif.mp4", "-vf", "fade=in:30:10", "black_at_first.y4m")
    given = ("black_at_first.y4m", "--metrics", "psnr", *flags)
    stream = cli.json("run", *given)["stream"]
    without = cli.json("run", *given, "--align", "timestamp")["stream"]["bitrate"]
    assert stream["stamp_share"] == pytest.approx(1 - without / stream["bitrate"], abs=0.02)


def test_a_run_writes_the_same_files_on_any_number_of_cores(cli, monkeypatch):
    flags = ("--gop", 10, "--loss", "8%", "--slices", 3, "--conceal", "best", "--save-video")
    written = []
    for cores in (1, 4):
        monkeypatch.setattr("avqa.support.cores.usable_cores", lambda cores=cores: cores)
        cli.json("run", PAN, *flags, "-o", "out")
        written.append({path.name: path.read_bytes() for path in Path("out").iterdir()})
    assert written[0] == written[1]


@pytest.mark.parametrize("stamp", ["margin", "inset"])
@pytest.mark.parametrize("coding", [("--slices", "row"), ("--slices", "frame", "--bframes", 2)])
def test_the_chained_stages_give_the_scores_of_run(cli, stamp, coding):
    loss = ("--loss", "15%", "--seed", 2)
    ran = cli.json("run", PAN, "--stamp", stamp, *coding, *loss)
    cli.json("stamp", PAN, "--stamp", stamp, "-o", "stamped.y4m")
    cli.json("encode", "stamped.y4m", *coding, "-o", "sent.264")
    assert cli.json("drop", "sent.264", *loss, "-o", "got.264")["packets"] == ran["packets"]
    cli.json("decode", "got.264", "-o", "decoded.y4m")
    repaired = cli.json("repair", "decoded.y4m", "--reference", PAN, "-o", "repaired.y4m")
    assert repaired["frames"]["missing"] == ran["frames"]["missing"]
    for video in ("repaired.y4m", "decoded.y4m", "got.264"):
        assert cli.json("score", PAN, video)["scores"]["total"] == ran["scores"]["total"]


def test_the_stored_settings_repeat_a_run():
    first = avqa.run(PAN, loss="10%", burst=2, crf=30, drop_frames=[7], frames=20, seed=5)
    again = avqa.run(PAN, **first.settings)
    assert (again.settings, again.to_dict()["scores"]) == (
        first.settings,
        first.to_dict()["scores"],
    )


def test_python_gives_the_command_lines_result_as_arrays(cli):
    result = avqa.run(PAN, loss=0.1, seed=1, metrics=["psnr"])
    assert not list(Path().iterdir())
    assert result.to_dict() == cli.json(
        "run", PAN, "--loss", "10%", "--seed", 1, "--metrics", "psnr"
    )
    assert isinstance(result, avqa.RunResult)
    assert result.scores["total"]["psnr_y"].values.shape == (60,)
    assert result.packets.is_lost.sum() == result.packets.lost


def test_python_warns_and_raises():
    with pytest.warns(UserWarning, match="only 60 frames"):
        assert avqa.score(PAN, PAN, frames=100).frames.source == 60
    with pytest.raises(avqa.AvqaError, match="did you mean loss"):
        avqa.run(PAN, los="5%")
