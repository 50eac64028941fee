import json
import shutil
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

from avqa.features.view.folder import of_folder
from avqa.features.view.frame_cache import FrameCache
from avqa.features.view.tracks import Track, TrackSet
from avqa.support.monitor import Monitor
from avqa.video.frame import Frame, VideoFormat
from tests.helpers import FIXTURES, PAN, SCENES, clip, column, ffmpeg, luma_psnr, pictures

HOSTILE = "<img src=x onerror=alert(1)>.mp4"


@contextmanager
def viewer(*arguments):
    command = [sys.executable, "-m", "avqa", "view", *map(str, arguments), "--no-browser", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield json.loads(process.stdout.readline())["url"]
        finally:
            process.terminate()
    assert process.returncode == 130


def at(page, number):
    page.wait_for_selector(f'body[data-frame="{number}"]', timeout=15_000)


def shown(page, pane):
    """The RGB pixels of a pane of QCIF."""
    script = "c => c.getContext('2d').getImageData(0, 0, 176, 144).data.join()"
    # A copy, since reading one canvas often draws a warning.
    copied = f"""c => {{ const o = new OffscreenCanvas(176, 144);
        o.getContext('2d').drawImage(c, 0, 0); return ({script})(o); }}"""
    text = page.eval_on_selector(f"#{pane} canvas", copied)
    return np.array(text.split(","), int).reshape(144, 176, 4)[..., :3]


def bt601(picture):
    """By the coefficients that ITU-R BT.601 leads to for limited range."""
    y = picture[:144] - 16.0
    u, v = (picture[144:].reshape(2, 72, 88) - 128.0).repeat(2, axis=1).repeat(2, axis=2)
    parts = 1.596027 * v, -0.391762 * u - 0.812968 * v, 2.017232 * u
    return np.dstack([1.164384 * y + part for part in parts]).clip(0, 255)


def test_a_run_without_its_video_shows_the_pixels_and_scores_of_that_run(cli, browse):
    shutil.copy(PAN, HOSTILE)
    flags = ("--slices", "row", "--drop-packets", "92-94", "--drop-frames", 40)
    cli.json("run", HOSTILE, *flags, "-o", "out")
    cli.json("run", HOSTILE, *flags, "-o", "saved", "--save-video")
    source, received = clip(PAN), pictures("saved/repaired.y4m")
    with viewer("out") as address:
        page = browse(address)
        at(page, 0)
        assert page.inner_text("#title") == HOSTILE
        for number in (47, 12):
            page.fill("#frame", str(number))
            page.keyboard.press("Enter")
            at(page, number)
            assert np.abs(shown(page, "track-0") - bt601(source[number])).max() < 0.51
            assert np.abs(shown(page, "track-2") - bt601(received[number])).max() < 0.51
            for name, pair in (("coding", "01"), ("channel", "12"), ("total", "02")):
                psnr = column("out/frames.csv", f"{name}_psnr_y")
                assert page.inner_text(f"#psnr-{pair} .now") == f"{psnr[number]:.2f} dB"
                mean = np.mean(psnr[: number + 1])
                assert page.inner_text(f"#psnr-{pair} .mean") == f"mean {mean:.2f}"
        page.keyboard.press("g")
        apart = np.abs(source[12].astype(int) - received[12])[:144]
        assert np.array_equal(shown(page, "difference-02")[..., 1], np.minimum(8 * apart, 255))

        page.keyboard.press("p")
        at(page, 10)
        box = page.eval_on_selector("#track-2 path", "p => [p.getBBox().y, p.getBBox().height]")
        assert box == [32, 48]  # Packets 92 to 94 are its macroblock rows 2 to 4.
        page.keyboard.press("n")
        at(page, 40)
        assert page.inner_text("#track-2 .badge") == "missing"
        for key, number in (("Shift+ArrowRight", 50), ("End", 59), ("w", np.argmin(psnr))):
            page.keyboard.press(key)
            at(page, number)
        page.click("#timeline", position={"x": 1, "y": 20})
        at(page, 0)

        places = "sheets => sheets.map(sheet => sheet.style.cssText)"
        before = page.eval_on_selector_all(".sheet", places)
        page.dblclick("#track-1 .window", position={"x": 150, "y": 60})
        (zoomed,) = set(page.eval_on_selector_all(".sheet", places))
        assert zoomed not in before
        page.keyboard.press("v")
        assert page.locator("figure:visible b").all_inner_texts() == ["Source", "Received"]
        page.keyboard.press("?")
        assert page.is_visible("#keys")
        phone = browse(address, width=360)
        at(phone, 0)
        assert phone.evaluate("document.documentElement.scrollWidth") == 360


def test_videometers_command_line(cli, browse):
    source = clip(PAN)
    noisy = source ^ np.random.default_rng(0).integers(0, 4, source.shape, np.uint8)
    Path("a").write_bytes(source.tobytes())
    Path("b.yuv").write_bytes(np.delete(noisy, [5], axis=0).tobytes())
    Path("c.yuv").write_bytes(np.delete(noisy, [5, 11, 12], axis=0).tobytes())
    Path("b.txt").write_text("5\n")
    Path("c.txt").write_text("5\n11\n12\n")
    files = "-f1 a -f2 b.yuv -f3 c.yuv -fr2 b.txt -fr3 c.txt".split()  # noqa: SIM905
    with viewer("-nodiff", "-PSNR", "-fps", 50, "-s", 3, "-e", 12, *files) as address:
        page = browse(address)
        at(page, 12)  # It plays by itself, and stops there.
        assert np.abs(shown(page, "track-2") - bt601(noisy[10])).max() < 0.51
        psnr = luma_psnr(source[3:13], noisy[[3, 4, 4, 6, 7, 8, 9, 10, 10, 10]])
        assert page.inner_text("#psnr-02 .mean") == f"mean {psnr.mean():.2f}"
        assert page.input_value("#rate") == "50"
        assert page.is_visible("#difference-12")
        assert len(page.get_attribute("#psnr-02 polyline", "points").split()) == 10


def test_one_file_is_a_player_that_serves_nothing_else(cli, browse):
    Path("a.yuv").write_bytes(clip(SCENES)[:4].tobytes())
    with viewer("-f1", "a.yuv", "-CIF", "-l", "-quiet") as address:
        page = browse(address)
        page.wait_for_selector("#status:has-text('looped')")
        assert page.inner_text("#format").startswith("352\u00d7288")
        assert page.input_value("#rate") == "25"
        page.close()
        where = urlsplit(address)
        assert where.hostname == "127.0.0.1"

        def get(path, host=where.netloc):
            with closing(HTTPConnection(where.netloc)) as connection:
                connection.request("GET", path, headers={"Host": host})
                answer = connection.getresponse()
                return answer.status, answer.read()

        assert get("/frames/3", "localhost")[1].endswith(clip(SCENES)[3].tobytes())
        for host in ("example.invalid", f"127.0.0.1.example.invalid:{where.port}", ""):
            assert get("/frames/3", host)[0] == 400
        for path in ("/a.yuv", "/../app.py", "/%2e%2e/app.py", "/frames/4", "/frames/-1"):
            assert get(path)[0] == 404


@pytest.mark.parametrize(
    "flags",
    [
        ("--bframes", 2, "--transport", "ts", "--stamp", "inset"),
        ("--codec", "hevc", "--slices", 2, "--transport", "rtp", "--mtu", 300),
        ("--fmo", "dispersed", "--conceal", "copy", "--seed", 3),
        ("--stream", PAN),
        ("--decoder", "steady", "--slices", "frame", "--drop-frames", 16),
    ],
)
def test_a_folder_is_decoded_again_exactly(cli, flags):
    cli.json("run", PAN, "--loss", "15%", *flags, "--save-video", "-o", "out")
    saved = pictures("out/repaired.y4m")
    Path("out/repaired.y4m").unlink()
    with of_folder(Path("out"), None, Monitor()) as track_set:
        again = np.array([received.luma.copy() for _, _, received in track_set.frames()])
    assert np.array_equal(again, saved[:, :144, : again.shape[2]])
    assert len(track_set.lost.frames) and any(track_set.lost.rectangles(track_set.lost.frames[0]))


def test_the_folder_of_16_bit_depth_shows_the_levels_that_were_scored(cli):
    ffmpeg("-i", FIXTURES / "pan_qcif_depth.mkv", "-frames", 6, "-pix_fmt", "gray16le", "d%d.png")
    cli.json(
        "depth", PAN, "d%d.png", "--frames", 6, "--drop-frames", 3, "--save-video", "-o", "out"
    )
    with of_folder(Path("out/depth"), None, Monitor()) as track_set:
        errors = [np.square(a.luma - 1.0 * c.luma).mean() for a, _, c in track_set.frames()]
    assert errors == pytest.approx(column("out/depth/frames.csv", "total_mse_y"))
    assert "view out/texture or out/depth" in cli.error("view", "out", "--no-browser")


def test_a_folder_runs_no_code_and_names_what_it_lacks(cli, monkeypatch):
    shutil.copy(PAN, "a.mp4")
    cli.json("run", "a.mp4", "--frames", 5, "-o", "deep/out")
    monkeypatch.chdir("deep")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert "is in use" in cli.error("view", "out", "--port", busy.getsockname()[1])
    assert "numbered 0 to 4" in cli.error("view", "out", "-s", 5)  # So it found the source.
    assert "no such file" in cli.error("view", "b.mp4")
    assert "has no result.json" in cli.error("view", ".")
    assert "own settings" in cli.error("view", "out", "--fill", "black")
    Path("../a.mp4").rename("moved.mp4")
    assert "a.mp4, which has been moved or deleted; give --source" in cli.error("view", "out")
    assert "numbered 0 to 4" in cli.error("view", "out", "--source", "moved.mp4", "-s", 5)
    assert "is not the source" in cli.error("view", "out", "--source", SCENES)
    Path("trap.py").write_text("open('ran', 'w')")
    result = Path("out/result.json")
    result.write_text(result.read_text().replace('"conceal": "ffmpeg"', '"conceal": "trap:go"'))
    assert "runs no code" in cli.error("view", "out", "--source", "moved.mp4")
    assert not Path("ran").exists()
    result.write_text("[]")
    assert "is damaged" in cli.error("view", "out")


def test_a_clip_too_long_for_the_disk_is_still_right_and_a_changed_one_is_noticed():
    def frames():
        return ((Frame((np.full((2, 2), n, np.uint8),)),) * 2 for n in range(100))

    recorded = np.where(np.arange(100) == 70, 30.0, 60.0)
    tracks, format = [Track("A", "a"), Track("B", "b")], VideoFormat(2, 2, "gray")
    track_set, complaints = (
        TrackSet("", tracks, format, 100, frames, recorded={(0, 1): recorded}),
        [],
    )
    with closing(FrameCache(track_set, range(100), 5 * 8, complaints.append)) as cache:
        for number in (0, 99, *np.random.default_rng(0).integers(0, 100, 50).tolist()):
            assert cache.read(number, 10) == bytes([number]) * 8
        assert cache._file.seek(0, 2) == 5 * 8
    assert [text[:8] for text in complaints] == ["frame 70"]


def test_a_frame_stays_as_long_as_the_receivers_player_waited(cli, browse):
    flags = ("--slices", "frame", "--mtu", 65535, "--receiver", "freeze", "--retransmit", 1)
    cli.json("run", PAN, *flags, "--delay", "500ms", "--drop-frames", "10,59", "-o", "out")
    with viewer("out", "--first", 8, "--last", 11) as address:
        page = browse(address)
        at(page, 8)
        page.evaluate("""() => new MutationObserver(() => {
            (window.times ??= {})[document.body.dataset.frame] = performance.now();
        }).observe(document.body, {attributeFilter: ["data-frame"]})""")
        page.keyboard.press(" ")
        at(page, 11)
        assert page.evaluate("times[10] - times[9]") > 900
        page.keyboard.press("Home")
        page.keyboard.press("ArrowRight")
        at(page, 9)
        assert "held for 1067 ms" in page.inner_text("#status")  # Two frames and a round trip.
        assert not page.inner_text("#warnings")
