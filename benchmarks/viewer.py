"""What a report costs, and how the viewer plays, seeks and grows. Needs Chromium.

python benchmarks/viewer.py [report] [trials] [viewer] [screenshot]
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

import psutil
from common import AVQA, CLIPS, ffmpeg, measure, table
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parent.parent


def full_hd(folder, frames):
    path = folder / f"hd{frames}.mp4"
    if not path.exists():
        options = ("-vf", "scale=1920:1080", "-frames:v", frames, "-preset", "ultrafast")
        ffmpeg("-stream_loop", -1, "-i", CLIPS["bigbuckbunny"], "-an", *options, path)
    return path


def report(folder):
    long = folder / "long.y4m"
    ffmpeg("-stream_loop", -1, "-i", CLIPS["foreman"], "-s", "48x32", "-frames:v", 100_000, long)
    rows = []
    clips = {"CIF": CLIPS["foreman"], "1080p": full_hd(folder, 10), "100,000 frames": long}
    for name, clip in clips.items():
        command = [*AVQA, "run", clip, "--loss", "5%", "--preset", "ultrafast", "-o", folder / "r"]
        if clip == long:
            measure([*command, "--align", "timestamp"])
            added = "-"
        else:
            times = [[measure(command + f).seconds for f in (["--no-report"], [])] for _ in "123"]
            added = f"{statistics.median(after - before for before, after in times):.2f}"
        rows.append([name, added, f"{(folder / 'r/report.html').stat().st_size / 1e6:.2f}"])
    table(["run", "seconds added", "MB"], rows)


def trials(folder):
    """As many cases as trials, which makes the largest report."""
    ffmpeg("-i", CLIPS["foreman"], "-s", "32x32", "-frames:v", 2, folder / "tiny.y4m")
    losses = [step / 100_001 for step in range(100_000)]
    study = f'clips = "tiny.y4m"\nalign = "timestamp"\nloss = {losses}\n'
    (folder / "study.toml").write_text(study)
    measure([*AVQA, "sweep", folder / "study.toml", "-o", folder / "swept"])
    print(f"100,000 trials: {(folder / 'swept/report.html').stat().st_size / 1e6:.2f} MB\n")


@contextmanager
def viewing(*arguments, size=(1366, 768)):
    command = [*AVQA, "view", *map(str, arguments), "--no-browser", "--json"]
    server = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    try:
        address = json.loads(server.stdout.readline())["url"]
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"),
                args=["--disable-background-networking", "--disable-component-update"],
            )
            page = browser.new_page(viewport={"width": size[0], "height": size[1]})
            page.goto(address)
            page.wait_for_selector("body[data-frame]")
            yield page, server
    finally:
        server.terminate()
        server.wait()


def seek(page, number):
    """The seconds until the browser has drawn that frame."""
    script = """async (number) => {
        const field = document.getElementById("frame"), start = performance.now();
        field.value = number;
        field.dispatchEvent(new Event("change"));
        while (document.body.dataset.frame != number) await new Promise(requestAnimationFrame);
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
        return (performance.now() - start) / 1000;
    }"""
    return page.evaluate(script, number)


def viewer(folder):
    measure([*AVQA, "run", CLIPS["foreman"], "--loss", "5%", "-o", folder / "cif"])
    rows = []
    for rate in (30, 1000):
        with viewing(folder / "cif", "--rate", rate) as (page, _):
            start = time.perf_counter()
            page.keyboard.press(" ")
            page.wait_for_function("() => document.body.dataset.frame == 299")
            rows.append([rate, f"{299 / (time.perf_counter() - start):.1f}"])
    table(["three CIF sequences: fps asked", "played"], rows)
    rows = []
    for frames in (60, 600):
        flags = ("--loss", "2%", "--preset", "ultrafast", "--metrics", "psnr", "-o", folder / "hd")
        measure([*AVQA, "run", full_hd(folder, frames), *flags])
        with viewing(folder / "hd") as (page, server):
            start = time.perf_counter()
            while json.load(urlopen(page.url + "progress"))["scored"] < frames:
                time.sleep(0.2)
            ready = time.perf_counter() - start
            seeks = [seek(page, (37 * step + 11) % frames) for step in range(20)]
            status = Path(f"/proc/{server.pid}/status").read_text()
        peak = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
        times = (f"{seconds:.2f}" for seconds in (statistics.median(seeks), max(seeks)))
        rows.append([frames, f"{ready:.1f}", *times, f"{peak:.0f}"])
    table(["1080p frames", "s to decode all", "median seek, s", "worst", "peak MB"], rows)


def screenshot(folder):
    """The README's."""
    flags = ("--loss", "3%", "--seed", 4, "--slices", "row", "--conceal", "copy")
    measure([*AVQA, "run", ROOT / "fixtures/scenes_cif.mp4", *flags, "-o", folder / "demo"])
    with viewing(folder / "demo", size=(1120, 890)) as (page, _):
        for key in "wp":
            page.keyboard.press(key)
            page.wait_for_timeout(1000)
        page.screenshot(path=ROOT / "docs/viewer.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or ("report", "trials", "viewer"):
            globals()[part](Path(scratch))
