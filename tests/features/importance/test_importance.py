import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import spearmanr

from avqa.codec import analysis
from avqa.dropping.features import FROM_PIXELS
from avqa.features.importance.fit import fit, rank_correlation
from tests.helpers import PAN, clip, coded_frames, column, ffmpeg, write_y4m

IBBP = ("--gop", 15, "--bframes", 2, "--slices", "row", "--frames", 30)


def logistic(x):
    return 1 / (1 + np.exp(-x))


def test_features_of_a_pan_whose_motion_is_known(cli):
    first = clip(PAN)[0]
    frames = [
        np.vstack((np.roll(first[:144], -2 * n, axis=1), first[144:] * 0 + 128)) for n in range(16)
    ]
    write_y4m("pan.y4m", frames)
    cli.json("encode", "pan.y4m", *IBBP[:6], "--qp", 20, "--encoder-params", "ref=1", "-o", "s.264")
    document = cli.json("importance", "s.264", "--by", "frame")
    rows = document["rows"]
    assert "".join(row["type"] for row in rows[:7]) == "IBBPBBP"
    assert [row["TMDR"] for row in rows[:7]] == [15, 1, 1, 12, 1, 1, 9]
    assert [row["MeanQP"] for row in rows[:4]] == [17, 22, 22, 20]
    assert rows[3]["MeanMotX"] == pytest.approx(4 * 2 * 3, rel=0.12)  # Quarters, over three frames.
    assert abs(rows[3]["MeanMotY"]) < 1
    assert (rows[0]["NumIntraMB"], rows[3]["NAL_num"], rows[3]["Area"]) == (99, 9, 1)
    assert sum(rows[1][f"Num{mode}MB"] for mode in ("Intra", "Inter", "Direct", "Skip")) == 99
    moved = np.square(frames[3][:144] - frames[0][:144].astype(float)).mean()
    assert rows[3]["CopyError"] == pytest.approx(moved, rel=0.05)
    flags = ("IsFreezeByJM", "IsJumpByJM", "IsFreezeByFFMPEG", "IsJumpByFFMPEG", "IsInterpolation")
    found = ["".join(f"{rows[n][flag]:.0f}" for flag in flags) for n in (1, 2, 3, 4, 5)]
    assert found == ["10100", "01010", "00000", "10001", "01001"]
    assert rows[3]["visibility_mean"] is None
    b = rows[4]  # Table 3.5, for a B frame that freezes in JM and is interpolated in FFmpeg.
    logit = -3.7488 + 0.094095 * b["MeanMotM"] - 1.5806e-3 * b["VarMotY"] - 0.091844 * b["MeanMotA"]
    logit += 0.079889 * np.log(b["VarRSENGY"] + 1e-7) - 7.1111e-4 * b["VarMotX"]
    logit += 9.4269e-3 * b["MaxMotM"] - 2.7974e-3 * b["MaxMotY"]
    assert b["visibility_max"] == pytest.approx(logistic(logit), abs=2e-6)
    assert "176x144" in document["warnings"][0]

    rows = cli.json("importance", "s.264")["rows"]
    assert [row["DevFromCenter"] for row in rows[:9]] == [4, 3, 2, 1, 0, 1, 2, 3, 4]
    size = (
        8 * rows[2]["bytes"]
    )  # Table 2.3, with the thesis's own 2.0576 for a slice of an I frame.
    logit = -4.1445 + 2.0576 - (15 * 5.1068e-8 + 6.0151e-5) * size
    assert rows[2]["thesis_vqm"] == pytest.approx(logistic(logit), rel=1e-3)


@pytest.mark.parametrize("transport", ["nal", "ts"])
def test_measuring_gives_what_a_run_that_drops_the_packet_gives(cli, transport):
    cli.json(
        "encode", PAN, "--gop", 12, "--bframes", 2, "--slices", 2, "--frames", 24, "-o", "s.264"
    )
    ffmpeg("-i", "s.264", "clean.y4m")
    rows = cli.json("importance", "s.264", "--transport", transport, "--measure")["rows"]
    for packet in (3, 5, len(rows) // 2 + 1, len(rows) - 2):
        flags = ("--transport", transport, "--drop-packets", packet, "--metrics", "psnr,vqm")
        result = cli.json("run", "clean.y4m", "--stream", "s.264", *flags, "-o", "out")
        total = sum(column("out/frames.csv", "total_mse_y"))
        assert rows[packet]["measured_mse"] == pytest.approx(total, abs=1e-6)
        worst = result["scores"]["total"]["vqm"]["max"]
        assert rows[packet]["measured_vqm"] == pytest.approx(worst, abs=1e-6)


@pytest.mark.reports
def test_a_fitted_model_is_saved_used_and_shown(cli, browse):
    cli.json("encode", PAN, "--slices", 3, "--gop", 12, "--frames", 24, "-o", "s.264")
    cli.json("importance", "s.264", "--fit", "m.json", "-o", "out")
    predicted = [
        row["predicted_vqm"] for row in cli.json("importance", "s.264", "--model", "m.json")["rows"]
    ]
    assert spearmanr(predicted, column("out/importance.csv", "measured_vqm"))[0] > 0.6
    page = browse(Path("out/report.html"))
    assert page.locator("h2").all_inner_texts()[:2] == ["Predicted damage", "Measured damage"]
    model = json.loads(Path("m.json").read_text())
    model["terms"][1]["factors"] = ["Nonsense"]
    for text, cause in ((json.dumps(model), "no feature"), ("[1]", "is not a model")):
        Path("m.json").write_text(text)
        assert cause in cli.error("importance", "s.264", "--model", "m.json")


def test_selection_finds_a_planted_product():
    random = np.random.default_rng(0)
    features = {name: random.random(400) for name in ("TMDR", "a", "b", "c")}
    truth = logistic(-3 + 2 * features["a"] * features["c"] + random.normal(0, 0.05, 400))
    (_, intercept), (term, coefficient), *_ = fit(features, truth).model.terms
    assert term == ("a", "c")
    assert (intercept, coefficient) == pytest.approx((-3, 2), abs=0.1)
    ties = features["a"].round(1)
    assert rank_correlation(ties, truth) == pytest.approx(spearmanr(ties, truth)[0])


@pytest.mark.parametrize("vqm", [0.004, 0.3, 0.9])
def test_a_stored_model_predicts_the_vqm_that_it_was_fitted_to(cli, vqm):
    logit = np.log((vqm + 0.001) / (1.1 - vqm))  # The scale of format 1.
    terms = [{"factors": [], "coefficient": logit}]
    Path("m.json").write_text(json.dumps({"format": 1, "terms": terms}))
    cli.json("encode", PAN, "--frames", 3, "-o", "s.264")
    assert cli.json("importance", "s.264", "--model", "m.json")["rows"][0]["predicted_vqm"] == vqm


@pytest.mark.parametrize("flags", [("--by", "frame"), ("--transport", "ts"), ("--measure",)])
def test_rows_do_not_depend_on_how_many_are_made_at_a_time(cli, monkeypatch, flags):
    cli.json("encode", PAN, *IBBP[:6], "--frames", 8, "-o", "s.264")
    whole = cli("importance", "s.264", *flags, "--csv"), cli("importance", "s.264", *flags)
    monkeypatch.setattr("avqa.dropping.extractor._UNITS_AT_A_TIME", 5)
    for before, more in zip(whole, (["--csv"], []), strict=True):
        assert cli("importance", "s.264", *flags, *more).out == before.out


def test_rows_that_go_to_a_file_do_not_fill_the_memory(cli, monkeypatch):
    """A row has 70 numbers of 8 bytes. What may grow is the stream's index."""
    ffmpeg("-i", PAN, "-frames:v", 10, "-x264-params", "slice-max-mbs=1", "one.264")
    monkeypatch.setattr("avqa.dropping.extractor._UNITS_AT_A_TIME", 500)
    peaks = []
    for times in (1, 2, 8):  # The first loads what is needed.
        Path("s.264").write_bytes(Path("one.264").read_bytes() * times)
        tracemalloc.start()
        cli("importance", "s.264", "-o", f"out{times}", "--no-report")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert len(column("out8/importance.csv", "predicted_vqm")) == 8 * 990
    assert (peaks[2] - peaks[1]) / (6 * 990) < 200


def test_the_parsed_model_sees_no_pixel(cli, monkeypatch):
    cli.json("encode", PAN, *IBBP, "-o", "s.264")
    before, real = cli.json("importance", "s.264")["rows"], analysis.extracted

    def scrambled(decoded, frame):
        picture, *rest = real(decoded, frame)
        picture.planes[0][:] = np.random.default_rng(frame).integers(0, 256, (144, 176))
        return picture, *rest

    monkeypatch.setattr(analysis, "extracted", scrambled)
    after = cli.json("importance", "s.264")["rows"]
    changed = {k for a, b in zip(before, after, strict=True) for k in a if a[k] != b[k]}
    assert (
        changed - {"predicted_vqm", "thesis_vqm", "visibility_mean", "visibility_max"}
        == FROM_PIXELS
    )


def test_both_models_rank_the_packets_of_a_scene_that_they_were_not_fitted_on(cli, data):
    ffmpeg(
        "-ss",
        4,
        "-i",
        data / "footage/traffic_dashcam.mp4",
        "-frames:v",
        30,
        "-s",
        "320x180",
        "a.y4m",
    )
    cli.json("encode", "a.y4m", "--gop", 15, "--bframes", 2, "--slices", 3, "-o", "s.264")
    found = cli.json("importance", "s.264", "--measure")["rank_correlation"]
    assert min(found["predicted_vqm"], found["parsed_vqm"]) > max(0.75, found["bytes"])


def test_slices_before_the_first_parameter_set_are_left_out_of_the_means(cli):
    cli.json("encode", PAN, "--gop", 5, "--frames", 10, "--slices", "frame", "-o", "s.264")
    frames = coded_frames("s.264")
    Path("cut.264").write_bytes(b"".join(frames[2:]))
    Path("whole.264").write_bytes(b"".join(frames[5:]))
    cut, whole = (cli.json("importance", name) for name in ("cut.264", "whole.264"))
    assert any("of 3 packets" in warning for warning in cut["warnings"])
    assert cut["mean_vqm"]["predicted"] == pytest.approx(whole["mean_vqm"]["predicted"], rel=0.3)
