import base64
import html
import io
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import avqa
from avqa.metrics.score import pool
from avqa.metrics.worst import WorstFrames
from avqa.report.curves import Curves, curves_plot
from avqa.report.figures import Plot, thinned
from avqa.report.result_page import write_result
from avqa.report.timeline import loss_map
from avqa.results.lost_areas import RUN, Layer, LostAreas
from avqa.results.page_details import PageDetails
from avqa.video.frame import Frame, VideoFormat
from tests.helpers import PAN, clip, column, ffmpeg, pictures, psnr_of, rows_of

pytestmark = pytest.mark.reports

HOSTILE = "<img src=x onerror=alert(1)>&amp; $a_b$ \"'.mp4"


def image_of(element):
    return np.array(Image.open(io.BytesIO(base64.b64decode(element.get_attribute("src")[22:]))))


@pytest.fixture
def drawn(monkeypatch):
    """By name, the figure of each plot that gets rendered."""
    figures, render = {}, Plot.render

    def spy(plot, *arguments):
        plot.draw(figures.setdefault(plot.name, Figure())) if plot.name not in figures else None
        return render(plot, *arguments)

    monkeypatch.setattr(Plot, "render", spy)
    return figures


def test_a_runs_report_shows_its_result_and_repeats_it(cli, browse, drawn):
    shutil.copy(PAN, HOSTILE)
    flags = ("--slices", "row", "--drop-packets", "92-94", "--drop-frames", 40, "--qp", 30)
    result = cli.json("run", HOSTILE, *flags, "--save-video", "-o", "out")
    page = browse(Path("out/report.html"))
    assert page.inner_text("h1") == HOSTILE
    assert "Losing 12 of 540 packets" in page.inner_text("#verdict")
    assert f"to {psnr_of(result):.2f} dB" in page.inner_text("#verdict")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert cli.json(*shlex.split(page.inner_text("#command"))[1:]) == result

    psnr = column("out/frames.csv", "total_psnr_y")
    worst, (source, received, difference) = np.argmin(psnr), page.locator("#worst img").all()[:3]
    assert page.inner_text("#worst h3").startswith(f"Frame {worst} ")
    for shown, video in ((source, PAN), (received, "out/repaired.y4m")):
        only = f"select=eq(n\\,{worst}),scale=flags=neighbor+accurate_rnd+full_chroma_int"
        ffmpeg("-i", video, "-vf", only, "-frames:v", 1, "frame.png")
        assert np.abs(image_of(shown).astype(int) - np.array(Image.open("frame.png"))).max() <= 2
    apart = np.abs(clip(PAN)[worst].astype(int) - pictures("out/repaired.y4m")[worst])[:144]
    assert np.array_equal(image_of(difference), np.minimum(4 * apart, 255))

    top, *_, marks = drawn["quality"].axes
    assert top.get_ylabel() == "PSNR Y (dB)"
    clean = column("out/frames.csv", "coding_psnr_y")
    assert [list(line.get_ydata()) for line in top.lines] == [clean, psnr]
    assert [set(line.get_xdata()) for line in marks.lines] == [{10, 40}, {40}, {0, 30}]
    lost = drawn["slices"].axes[0].images[0].get_array()
    assert list(np.flatnonzero(lost.any(axis=0))) == [10, 40]
    rows = np.flatnonzero(lost[:, 10]) / len(lost)  # Packets 92 to 94 are its rows 2 to 4, of 9.
    assert (rows[0], rows[-1]) == pytest.approx((2 / 9, 5 / 9), abs=0.01)

    phone = browse(Path("out/report.html"), width=360)
    assert phone.evaluate("document.documentElement.scrollWidth") == 360


def test_figures_come_without_a_report_and_repeat_exactly(cli):
    for name in ("a", "b"):
        cli.json("run", PAN, "--frames", 9, "--drop-frames", 4, "--figures", name)
    names = ["quality.pdf", "quality.svg", "slices.pdf", "slices.svg"]
    assert sorted(path.name for path in Path("a").iterdir()) == names
    assert all(Path("a", name).read_bytes() == Path("b", name).read_bytes() for name in names)
    assert b"/Type3" not in Path("a/quality.pdf").read_bytes()
    assert "PSNR Y (dB)" in Path("a/quality.svg").read_text()
    assert "a file is in the way" in cli.error("run", PAN, "--figures", "a/quality.pdf/x")


def test_score_has_a_report_unless_told_otherwise(cli):
    grey = "select='not(eq(n,7))',format=gray10le"
    ffmpeg("-i", PAN, "-vf", grey, "-fps_mode", "passthrough", "-strict", -1, "b.y4m")
    cli.json("score", PAN, "b.y4m", "--metrics", "ssim", "-o", "out")
    assert "lacks 1 of its 60 frames" in Path("out/report.html").read_text()
    avqa.score(PAN, PAN, frames=2, output="out", report=False)
    assert not Path("out/report.html").exists()


def test_a_sweeps_curves_and_table_are_its_summary(cli, browse, drawn):
    for name in ("a.mp4", HOSTILE):
        shutil.copy(PAN, name)
    study = 'clips = "*.mp4"\nframes = 12\nseeds = 3\nloss = ["30%", "5%"]\nqp = [9, 34]\n'
    Path("study.toml").write_text(study + 'metrics = "psnr"')
    cli.json("sweep", "study.toml", "-o", "out", "--figures", "figures")
    rows = rows_of("out/summary.csv")
    assert [axes.get_title("left")[-9:] for axes in drawn["psnr_y"].axes] == [HOSTILE[-9:], "a.mp4"]
    axes = drawn["psnr_y"].axes[1]
    assert axes.get_xlabel() == "Packet loss rate (%)"
    for line, band, qp in zip(axes.lines, axes.collections, ("9", "34"), strict=True):
        own = [row for row in rows if (row["clip"], row["qp"]) == ("a.mp4", qp)][::-1]
        assert line.get_label() == f"qp {qp}"
        assert line.get_xydata().tolist() == [
            [100 * float(row["loss"]), float(row["psnr_y_mean"])] for row in own
        ]
        ends = {float(row[f"psnr_y_ci_{end}"]) for row in own for end in ("low", "high")}
        assert set(band.get_paths()[0].vertices[:, 1]) == ends
    assert "$a_b$" in html.unescape(Path("figures/psnr_y.svg").read_text())

    page = browse(Path("out/report.html"))
    cells = lambda n: page.locator(f"#cases tbody td:nth-child({n})").all_inner_texts()  # noqa: E731
    assert cells(1)[0] == HOSTILE
    page.click("#cases th:has-text('qp')")
    assert cells(3) == ["9"] * 4 + ["34"] * 4
    page.click("#cases th:has-text('PSNR')", click_count=2)
    means = sorted((float(row["psnr_y_mean"]) for row in rows), reverse=True)
    assert [cell.split()[0] for cell in cells(6)] == [f"{mean:.2f}" for mean in means]

    cli.json("sweep", "study.toml", "-o", "out", "--no-report")
    assert not Path("out/report.html").exists()


def test_a_report_of_100_000_noisy_1080p_frames_is_small_and_keeps_the_dip(tmp_path):
    random, count = np.random.default_rng(0), 100_000
    result = avqa.run(PAN, frames=2, metrics="psnr")
    scores = {name: pool(random.uniform(20, 40, count)) for name in ("psnr_y", "ssim_y", "vmaf")}
    frames = replace(result.frames, source=count, missing=np.arange(0, count, 3))
    result = replace(result, frames=frames, scores={"coding": scores, "total": scores})
    runs = np.zeros(count, RUN)
    runs["frame"], runs["first"] = np.arange(count), random.integers(0, 8000, count)
    runs["blocks"], runs["of"] = 1, 8160
    format, worst = VideoFormat(1920, 1080), WorstFrames()
    noise = [
        Frame(tuple(random.choice(np.uint8([0, 255]), s) for s in format.shapes)) for _ in "ab"
    ]
    for _ in range(45):
        worst.add(*noise, 1.0)
    areas = LostAreas([Layer(runs, None)], count)
    details = PageDetails("avqa", format, worst, areas, np.arange(0, count, 30))
    write_result(result, details, tmp_path / "report.html", None)
    assert len(re.findall("<figure>", (tmp_path / "report.html").read_text())) == 9
    assert (tmp_path / "report.html").stat().st_size < 3e6
    assert scores["vmaf"].values.argmin() in thinned(scores["vmaf"].values)
    alone = LostAreas([Layer(runs[77_777:77_778], None)], count)
    assert list(np.flatnonzero(loss_map(alone, 100).any(axis=0))) == [77]


def test_curves_of_100_000_cases_are_small():
    points = np.random.default_rng(0).uniform(20, 40, (2, 50, 1000, 3))
    curves = Curves("x", np.arange(1000.0), None, ["a", "b"], ["q"] * 50, {"psnr_y": points})
    plot = curves_plot(curves, "psnr_y", 4000)
    assert len(plot.render(9)) < 700_000
    assert "first 14 of 50 lines" in plot.caption


def test_the_worst_frames_are_not_neighbours():
    worst, frame = WorstFrames(), Frame((np.zeros((1, 1), np.uint8),))
    errors = {10: 9, 11: 10, 12: 9, 40: 2, 60: 5, 90: 7}
    for number in range(100):
        worst.add(frame, frame, errors.get(number, 1))
    assert [still.number for still in worst.stills] == [11, 90, 60]


def test_a_delivery_is_drawn_with_its_deadline_its_link_and_its_losses(cli, drawn):
    flags = ("--delay", "20ms", "--deadline", "150ms", "--link-rate", "900k", "--fec", "xor:4")
    result = cli.json("run", PAN, *flags, "--mtu", 400, "--loss", "10%", "-o", "out")
    whole, deadline = drawn["delay"].axes[0].lines
    assert (set(deadline.get_ydata()), np.nanmin(whole.get_ydata()) > 20) == ({150}, True)
    *_, everything, capacity = (patch.get_data() for patch in drawn["link"].axes[0].patches)
    assert capacity.values == pytest.approx(900)
    kbits = (everything.values * np.diff(everything.edges)).sum()
    assert kbits == pytest.approx(result["delivery"]["wire_bitrate"] * 2 / 1000)
    labels = [label.get_text() for label in drawn["fates"].axes[0].get_yticklabels()]
    fates = column("out/packets.csv", "fate", str)
    assert {f"FEC: {fates.count('recovered_fec')}", f"Dropped: {fates.count('dropped')}"} < {
        *labels
    }
