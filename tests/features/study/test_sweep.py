import csv
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import avqa
from avqa.features.study.statistics import student_95
from tests.helpers import PAN, SCENES, clip, column, ffmpeg, rows_of

GRID = """
    seeds = 3
    qp = [26, 34]
    loss = ["2%", "20%"]
    slices = "row"
"""


def tables(folder):
    return [Path(folder, name).read_bytes() for name in ("trials.csv", "summary.csv")]


def test_each_row_equals_its_command_whatever_the_jobs(cli, study):
    Path("t.txt").write_text("0001" * 99)
    name = study(
        'seeds = [7]\ntransport = ["nal", "ts"]\ncodec = ["h264", "hevc"]\nloss_trace = "t.txt"'
    )
    assert cli.json("sweep", name, "-o", "one", "--jobs", 1)["counts"]["encoded"] == 2
    cli.json("sweep", name, "-o", "three", "--jobs", 3)
    assert tables("one") == tables("three")
    for row in rows_of("one/trials.csv"):
        ran = cli.json(*shlex.split(row["command"])[1:])
        assert (ran["settings"]["codec"], ran["settings"]["seed"]) == (row["codec"], 7)
        assert float(row["loss_rate"]) == ran["packets"]["loss_rate"] > 0
        assert int(row["frames_missing"]) == len(ran["frames"]["missing"])
        for score, pooled in ran["scores"]["total"].items():
            assert float(row[score]) == pooled["mean"]


def test_the_summary_is_scipys_over_the_seeds(cli, study):
    cli.json("sweep", study(GRID), "-o", "out")
    trials = rows_of("out/trials.csv")
    expected = [
        (qp, loss, seed) for qp in ("26", "34") for loss in ("0.02", "0.2") for seed in "012"
    ]
    assert [(row["qp"], row["loss"], row["seed"]) for row in trials] == expected
    by_case = np.reshape(column("out/trials.csv", "psnr_y"), (4, 3))
    for row, values in zip(rows_of("out/summary.csv"), by_case, strict=True):
        interval = stats.t.interval(0.95, 2, values.mean(), stats.sem(values))
        found = [float(row[f"psnr_y_{key}"]) for key in ("mean", "std", "ci_low", "ci_high", "p5")]
        assert found == pytest.approx(
            [values.mean(), stats.tstd(values), *interval, np.percentile(values, 5)]
        )


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 19, 100, 99_999])
def test_students_t(freedom):
    assert student_95(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-9)


def test_a_grown_study_computes_only_what_is_new(cli, study):
    cli.json("sweep", study('seeds = 2\nqp = 26\nloss = "20%"\nslices = "row"'), "-o", "out")
    work = cli.json("sweep", study(GRID), "-o", "out", "--dry-run")
    assert [case["to_do"] for case in work["cases"]] == [3, 1, 3, 3]
    counts = cli.json("sweep", "study.toml", "-o", "out")["counts"]
    assert (counts["reused"], counts["computed"], counts["encoded"]) == (2, 10, 1)
    cli.json("sweep", "study.toml", "-o", "fresh")
    assert tables("out") == tables("fresh")
    assert cli.json("sweep", "study.toml", "-o", "out")["counts"]["computed"] == 0


def test_a_dry_run_writes_nothing(cli, study):
    assert "12 trials, 12 to do" in cli("sweep", study(GRID), "-o", "out", "--dry-run").out
    assert not Path("out").exists()


def test_changed_inputs_and_versions_are_never_served_stale_results(cli, study, monkeypatch):
    Path("t.txt").write_text("0" * 999)
    name, scores = study('loss_trace = "t.txt"'), []

    def computed():
        count = cli.json("sweep", name, "-o", "out")["counts"]["computed"]
        scores.extend(column("out/trials.csv", "psnr_y"))
        return count

    assert computed() == 1
    shutil.copy(SCENES, "a.mp4")
    assert computed() == 1
    Path("t.txt").write_text("001" * 333)
    assert computed() == 1
    assert len(set(scores)) == 3
    monkeypatch.setattr("avqa.features.study.plan.METHOD", -1)
    assert computed() == 1


def test_a_raw_clips_name_is_part_of_its_content(cli, study):
    for name in ("a_qcif.yuv", "a_88x72.yuv"):
        clip(PAN)[:20].tofile(name)
    cli.json("sweep", study("", '["*.yuv"]'), "-o", "out")
    assert len(set(column("out/trials.csv", "psnr_y"))) == 2


def test_a_damaged_encoding_is_made_again(cli, study):
    cli.json("sweep", study('loss = "5%"'), "-o", "out")
    (kept,) = Path("out/encodings").iterdir()
    kept.write_bytes(kept.read_bytes()[:5000])
    assert cli.json("sweep", study('loss = "6%"'), "-o", "out")["counts"]["encoded"] == 1


def test_python_gives_arrays_and_each_frames_scores(tmp_path):
    plan = {"clips": [PAN], "frames": 20, "drop_frames": [3, "5-6"], "metrics": ["psnr", "vmaf"]}
    result = avqa.sweep(plan, tmp_path, jobs=1)
    ran = avqa.run(PAN, frames=20, drop_frames="5-6", metrics="psnr,vmaf")
    assert result.trials["frames_missing"].tolist() == [1, 2]
    assert result.summary["vmaf_mean"][1] == ran.scores["total"]["vmaf"].mean
    assert np.isnan(result.summary["vmaf_std"]).all()
    assert (result.frames(1)["psnr_y"] == ran.scores["total"]["psnr_y"].values).all()
    assert np.flatnonzero(result.frames(1)["status"] == b"missing").tolist() == [5, 6]


def test_paths_are_relative_to_the_study(cli, study):
    Path("lab/shots").mkdir(parents=True)
    ffmpeg("-i", PAN, "-frames", 20, "lab/shots/%d.png")
    Path("lab/sd").write_text("".join(f"0 id {n} udp 9\n" for n in range(500)))
    Path("lab/rd").write_text("".join(f"0 id {n} udp 9\n" for n in range(0, 500, 2)))
    cli.json(
        "sweep", study('loss_trace = "rd"', '["../a.mp4", "shots"]', "lab/s.toml"), "-o", "out"
    )
    assert column("out/trials.csv", "clip", str) == ["../a.mp4", "shots"]
    assert min(column("out/trials.csv", "loss_rate")) > 0.2


def test_clip_names_stay_text(cli, study):
    names = ["+1.mp4", "-a b.mp4", "=1+1.mp4", "@x,\"y'.mp4"]
    for name in names:
        shutil.copy(PAN, name)
    cli.json("sweep", study("", '["[-+=@]*.mp4"]'), "-o", "out")
    for table in ("trials", "summary"):
        assert column(f"out/{table}.csv", "clip", str) == [f"'{name}" for name in names]
    with Path("out/trials.csv").open() as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell[:1] in tuple("=+-@")]
    for command in column("out/trials.csv", "command", str):
        assert cli(*shlex.split(command)[1:]).status == 0


@pytest.mark.parametrize(
    ("text", "clips", "cause"),
    [
        ('los = "5%"', '["a.mp4"]', "unknown key los; did you mean loss?"),
        ("seed = 3", '["a.mp4"]', "did you mean seeds?"),
        ('qp = [26, "high"]', '["a.mp4"]', "qp = 'high': must be a whole number"),
        ('intra_refresh = "yes"', '["a.mp4"]', "intra_refresh = 'yes': must be true or false"),
        ("loss = 5", '["a.mp4"]', "write 5% or 0.05"),
        ('loss = ["5%", 0.05]', '["a.mp4"]', "loss has 0.05 twice"),
        ("qp = []", '["a.mp4"]', "qp is an empty list"),
        ("seeds = 2.5", '["a.mp4"]', "seeds = 2.5"),
        ("gop = [30, 2]\nbframes = 2", '["a.mp4"]', "bframes 2 needs gop 4"),
        ('loss_trace = "study.toml"', '["a.mp4"]', "line 2"),
        ("", '["a.mp4", "*.y4m"]', "*.y4m matches no file"),
        ("", '["a.mp3"]', "did you mean a.mp4?"),
        ("", "3", "clips must list"),
        ("qp = ", '["a.mp4"]', "line 3"),
    ],
)
def test_a_mistake_is_reported_before_any_work(cli, study, text, clips, cause):
    assert cause in cli.error("sweep", study(text + "\n", clips), "-o", "out")
    assert not Path("out").exists()


def test_a_study_saved_by_notepad(cli, study):
    Path("study.toml").write_text(Path(study(GRID)).read_text(), "utf-16", newline="\r\n")
    assert cli.json("sweep", "study.toml", "--dry-run")["counts"]["trials"] == 12


def test_a_bad_model_is_refused_before_any_work(cli, study):
    Path("m.json").write_text("{}")
    line = cli.error("sweep", study('reduce = "5%"\nmodel = "m.json"'), "-o", "out")
    assert "m.json: is not a model" in line
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("settings", "hints"),
    [
        ("seeds = 3", 1),
        ("seeds = 2", 0),
        ('seeds = 3\ndecoder = "ffmpeg"', 0),
        ('seeds = 3\nconceal = "copy"', 0),
    ],
)
def test_a_long_sweep_recommends_the_steady_decoder_as_it_starts(
    cli, study, monkeypatch, settings, hints
):
    monkeypatch.setattr("avqa.features.study.pending._MANY_TRIALS", 6)
    name = study(f'loss = ["1%", "2%"]\n{settings}')
    said = cli("sweep", name, "-o", "out", "--jobs", 1).err
    assert said.count("steady") == hints
    assert said.partition("avqa: trials")[0].count("avqa: hint: 6 of these trials") == hints
    assert "steady" not in cli("sweep", name, "-o", "out").err
