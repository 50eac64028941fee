import json
import re
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.metrics import structural_similarity
from skimage.transform import downscale_local_mean

from avqa.metrics import definitions, kernels
from tests.helpers import PAN, SCENES, clip, column, ffmpeg, messages, rows_of


def reference_ssim(x, y, peak=255, **more):
    options = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    return structural_similarity(x / 1.0, y / 1.0, data_range=peak, **options, **more)


@st.composite
def plane_pairs(draw):
    """Two related planes, cut out of wider ones as a decoder's are."""
    bits = draw(st.sampled_from([8, 10, 16]))
    rows, columns = draw(st.integers(11, 40)), draw(st.integers(11, 300))
    rng, peak = np.random.default_rng(draw(st.integers(0, 99))), (1 << bits) - 1
    level, contrast, noise = (draw(st.sampled_from([0, 0.01, 0.5, 1])) for _ in range(3))
    x = level + contrast * rng.normal(size=(rows, columns + 5))
    pair = np.clip([x, x + noise * rng.normal(size=x.shape)], 0, 1) * peak
    return *pair.astype("u1" if bits == 8 else "u2")[:, :, :columns], bits


@given(plane_pairs())
def test_kernels_equal_their_definitions(pair):
    x, y, _ = pair
    assert kernels.mse(x, y) == pytest.approx(definitions.mse(x, y), rel=1e-12)
    assert kernels.ssim_terms(*pair) == pytest.approx(definitions.ssim_terms(*pair), abs=1e-5)
    assert kernels.ssim_ffmpeg(*pair) == pytest.approx(definitions.ssim_ffmpeg(*pair), abs=1e-9)


@given(plane_pairs())
def test_ssim_equals_scikit_images(pair):
    x, y, bits = pair
    expected = reference_ssim(x, y, (1 << bits) - 1)
    assert definitions.ssim_terms(*pair)[0] == pytest.approx(expected, abs=1e-9)


def test_ms_ssim_is_wangs_product_of_scikit_images_terms():
    x, y = clip(SCENES)[0, :288], clip(SCENES)[1, :288]
    found, expected = definitions.ms_ssim(x, y, 8, kernels.ssim_terms), 1.0
    for weight in (0.0448, 0.2856, 0.3001, 0.2363):
        expected *= reference_ssim(x, y, K1=1e4) ** weight  # A huge K1 leaves out luminance.
        x, y = downscale_local_mean(x / 1.0, 2), downscale_local_mean(y / 1.0, 2)
    assert found == pytest.approx(expected * reference_ssim(x, y) ** 0.1333, abs=1e-5)


def test_ms_ssim_of_a_negative_is_0_and_not_nan():
    x = clip(SCENES)[0, :288]
    assert definitions.ms_ssim(x, 255 - x, 8) == 0


def test_ms_ssim_says_when_it_uses_fewer_scales(cli):
    result = cli.json("score", PAN, PAN, "--metrics", "ms-ssim", "--frames", 2)
    assert result["scores"]["total"]["ms_ssim_y"]["mean"] == 1
    assert "used 4" in messages(result)


@pytest.mark.parametrize(("pix_fmt", "size"), [("yuv420p", "176:144"), ("yuv420p10le", "166:138")])
def test_psnr_and_ssim_ffmpeg_equal_the_ffmpeg_programs(cli, pix_fmt, size):
    shape = ("-frames", 5, "-pix_fmt", pix_fmt, "-strict", -1)
    ffmpeg("-i", PAN, "-vf", f"crop={size}", *shape, "a.y4m")
    ffmpeg("-i", "a.y4m", "-vf", "gblur", *shape, "b.y4m")
    filters = "[0][1]ssim=f=ssim.txt;[0][1]psnr"
    pair = ("-cpuflags", 0, "-i", "b.y4m", "-i", "a.y4m")
    log = ffmpeg(*pair, "-lavfi", filters, "-f", "null", "-", level="info")
    result = cli.json("score", "a.y4m", "b.y4m", "--metrics", "psnr,ssim-ffmpeg", "-o", "out")
    expected = [float(value) for value in re.findall(r"Y:(\S+)", Path("ssim.txt").read_text())]
    assert column("out/frames.csv", "total_ssim_ffmpeg_y") == pytest.approx(expected, abs=1e-5)
    for plane in "yuv":
        pooled = float(re.search(rf"PSNR.* {plane}:(\S+)", log)[1])
        assert result["scores"]["total"][f"psnr_{plane}"]["pooled"] == pytest.approx(
            pooled, abs=1e-5
        )


def test_vmaf_equals_the_ffmpeg_programs(cli):
    ffmpeg("-i", PAN, "-frames", 6, "a.y4m")
    ffmpeg("-i", "a.y4m", "-vf", "gblur=1", "b.y4m")
    graph = "libvmaf=log_path=v.csv:log_fmt=csv"
    ffmpeg("-i", "b.y4m", "-i", "a.y4m", "-lavfi", graph, "-f", "null", "-")
    cli.json("score", "a.y4m", "b.y4m", "--metrics", "vmaf", "-o", "out")
    assert column("out/frames.csv", "total_vmaf") == pytest.approx(
        column("v.csv", "vmaf"), abs=0.01
    )


def test_a_build_without_vmaf_says_so(cli, monkeypatch):
    monkeypatch.setattr(av.filter, "filters_available", set())
    assert "has no libvmaf filter" in cli.error("run", PAN, "--metrics", "vmaf")


def test_vqmt_files_have_vqmts_layout(cli):
    ffmpeg("-i", PAN, "-frames", 2, "-vf", "lutyuv=y=val+2", "b.y4m")
    cli.json("score", PAN, "b.y4m", "--frames", 2, "--metrics", "psnr,ms-ssim", "--vqmt", "r/x")
    psnr = f"{20 * np.log10(255 / 2):.6f}"
    assert Path("r/x_psnr.csv").read_text() == f"frame,value\n0,{psnr}\n1,{psnr}\naverage,{psnr}\n"
    assert [row["frame"] for row in rows_of("r/x_msssim.csv")] == ["0", "1", "average"]


@pytest.fixture
def answers(data):
    return json.loads((data / "answers/expected.json").read_text())


@pytest.mark.parametrize("index", [0, 1])
def test_netflixs_published_scores(cli, data, answers, index):
    case = answers["netflix"][index]
    pair = (data / "answers" / case[key] for key in ("ref", "dis"))
    scores = cli.json("score", *pair, "--metrics", "psnr,vmaf")["scores"]["total"]
    for name in scores.keys() & case["published"].keys():
        tolerance = 1e-3 if name == "vmaf" else 1e-4
        assert scores[name]["mean"] == pytest.approx(case["published"][name], abs=tolerance)


def test_av_metrics_published_psnr(cli, data, answers):
    pair = (data / f"answers/av-metrics/yuv420p8_{name}.y4m" for name in ("input", "output"))
    scores, published = (
        cli.json("score", *pair)["scores"]["total"],
        answers["av-metrics"]["yuv420p8"],
    )
    for ours, theirs in (("pooled", "psnr_of_mean_mse"), ("mean", "mean_of_frame_psnr")):
        found = [scores[f"psnr_{plane}"][ours] for plane in "yuv"]
        assert found == pytest.approx(published[theirs], abs=1e-4)


def test_scikit_videos_published_scores(cli, data, answers):
    case = answers["skvideo"]
    for key in ("ref", "dis"):
        ffmpeg("-i", data / "answers" / case[key], "-pix_fmt", "gray", f"{key}.y4m")
    scores = cli.json("score", "ref.y4m", "dis.y4m")["scores"]["total"]
    assert scores["psnr_y"]["mean"] == pytest.approx(case["published"]["psnr"], abs=1e-4)
    assert scores["ssim_y"]["mean"] == pytest.approx(case["published"]["ssim"], abs=1e-5)
