"""Simulated videos with known causes of damage, for fitting and judging `avqa diagnose`."""

import tempfile
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from avqa.experiment.loss_free import loss_free_frames
from avqa.experiment.lost_areas import lost_areas
from avqa.features.diagnose.blocks import BLOCK, BlockMeter
from avqa.features.diagnose.paper import Paper
from avqa.metrics.definitions import psnr
from avqa.support.monitor import Monitor
from benchmarks.common import CLIPS, DATA, aligned, delivered, sending
from fixtures.make_clips import scene

# For fitting only. None shows the content of any of CLIPS.
EXTRAS = {
    "room": DATA / "depth/livingroom_synthetic/image/%05d.jpg",
    "desk": DATA / "streams/containers/interlaced_crop.mp4",
    "face": DATA / "streams/containers/sample.mkv",
    "bus": DATA / "streams/h264/test_qcif_cabac.264",
    "bars": DATA / "streams/containers/sar_2x1.mp4",
    "canoe": DATA / "streams/h264/HCAMFF1_HHI.264",
    "drawn": None,
    "text": None,
}
PAPER_READINGS = Paper("printed"), Paper("swapped")


class Sample(NamedTuple):
    clip: str
    facts: dict
    features: np.ndarray
    """By frame, feature, row and column."""
    truth: np.ndarray
    """By frame, belief, row and column, from 0 to 255."""
    channel_db: np.ndarray
    """By frame, against the loss-free decode. Infinite where they are equal."""
    paper: np.ndarray
    """By frame and reading: TE and CE."""


def lumas(path):
    with av.open(str(path)) as container:
        frames = islice(container.decode(video=0), 300)
        return [f.reformat(format="yuv420p").to_ndarray()[: f.height].copy() for f in frames]


def _drawn_screen(random):
    """Windows of text that scroll in jerks, and a picture that changes at once."""
    page = Image.new("L", (640, 2400), int(random.choice([235, 235, 200, 30])))
    pen, y = ImageDraw.Draw(page), 0
    while y < page.height:
        size, ink = int(random.integers(9, 22)), int(random.choice([16, 60, 130]))
        letters = "".join(random.choice(list("etaoinshrdlucmwyp   "), random.integers(120)))
        if random.random() < 0.15:
            x = int(random.integers(500))
            pen.rectangle((x, y, x + random.integers(500), y + random.integers(1, 90)), ink + 70)
        pen.text((random.integers(60), y), letters, ink, ImageFont.load_default(size))
        y += int(size * random.uniform(1.2, 2.2))
    page, place, speed, frames = np.array(page), 600, 0, []
    top, left = random.integers(90, size=2)
    for _ in range(90):
        speed = random.choice([0, 0, 2, -5, 12, 30, -45]) if random.random() < 0.15 else speed
        place = random.integers(1900) if random.random() < 0.04 else (place + speed) % 1900
        frames.append(page[:480].copy())
        frames[-1][top:, left:] = page[place + top : place + 480, left:]
    return frames


def footage(clip, random):
    if clip == "text":
        return _drawn_screen(random)
    if clip == "drawn":
        moments = np.arange(50) * random.uniform(0.5, 3)
        pictures = scene(int(random.integers(100, 10_000)), 256, 192, moments)
        return [picture[0].clip(16, 235).astype(np.uint8) for picture in pictures]
    return lumas((CLIPS | EXTRAS)[clip])


def _shot(frames, size, count, random):
    """`count` frames of a random part, at a random scale, speed, direction and contrast."""
    turned = random.random() < 0.2
    width, height = size[::-1] if turned else size
    rows, columns = frames[0].shape
    most = min(rows / height, columns / width)
    scale = 1 if most >= 1 and random.random() < 0.5 else most * random.uniform(0.45, 1) ** 0.5
    room = np.array([columns - width * scale, rows - height * scale]).clip(min=0)
    start, drift = random.random(2), random.normal(0, 0.01, 2) * (random.random() < 0.25)
    first, speed = (
        random.integers(len(frames)),
        random.choice([1, 1, 1, 1, 1, -1, -1, 2, 2, 3, 0.5]),
    )
    gain, noise = (
        random.choice([1, 1, 1, 1.25, 1.5, 0.75, 0.5]),
        random.choice([0, 0, 0, 0, 1, 2.5]),
    )
    flips = tuple(slice(None, None, random.choice([1, -1])) for _ in "yx")
    fade, offset = random.random() < 0.06, random.uniform(60, 190) * (1 - gain)
    sharpening = ImageFilter.UnsharpMask(1.2, int(random.choice([0, 0, 80, 200])), 0)
    # Sources repeat frames too: for a change of rate, or because the scene stands still.
    repeats = random.random(count) < random.choice([0, 0, 0.05, 0.12, 0.3])
    if random.random() < 0.15:
        repeats[random.integers(count + 1) :][: random.integers(3, 25)] = True
    for step in np.cumsum(~repeats):
        place = int(first + step * speed) % (2 * len(frames) - 2)
        corner = room * np.abs((start + drift * step + 1) % 2 - 1)
        x, y = np.floor(corner) if scale == 1 else corner
        box = x, y, min(columns, x + width * scale), min(rows, y + height * scale)
        image = Image.fromarray(frames[min(place, 2 * len(frames) - 2 - place)])
        picture = (
            np.array(image.resize((width, height), Image.BICUBIC, box).filter(sharpening))[flips]
            * gain
            + offset
        )
        picture = 16 + (picture - 16) * min(1, step / 20) if fade else picture
        picture = picture + noise * random.standard_normal(picture.shape) if noise else picture
        yield (picture.T if turned else picture).round().clip(0, 255).astype(np.uint8)


def boxed(frames, rows, columns=0):
    """With black bars of those sizes over the edges."""
    for frame in frames:
        inside = slice(rows, len(frame) - rows), slice(columns, frame.shape[1] - columns)
        picture = np.full_like(frame, 16)
        picture[inside] = frame[inside]
        yield picture


def _varied(frames, random, count=50):
    sizes = [(176, 144), (256, 192), (352, 288), (352, 288), (320, 240), (480, 272), (640, 368)]
    sizes = [size for size in sizes if size[0] * size[1] <= 1.3 * frames[0].size]
    size = sizes[random.integers(len(sizes))]
    cuts = sorted(random.integers(1, count, random.choice([0, 0, 0, 1, 2])))
    lengths = np.diff([0, *cuts, count])
    pictures = [picture for n in lengths for picture in _shot(frames, size, n, random)]
    bar, kind = int(random.choice([16, 32, random.integers(8, 36)])), random.random()
    return list(boxed(pictures, bar * (kind < 0.2), bar * (0.18 < kind < 0.25)))


def _blocks(values):
    rows, columns = (side // BLOCK for side in values.shape)
    parts = values[: rows * BLOCK, : columns * BLOCK].reshape(rows, BLOCK, -1)
    return parts.sum(axis=1).reshape(rows, columns, BLOCK).sum(axis=2) / BLOCK**2


def _sample(clip, facts, pictures, clean, areas, keys, with_paper):
    """`pictures` are numbered. `keys` are the key frames, and `areas` what was lost."""
    meter, features, truth, errors, paper = BlockMeter(*clean[0].shape), [], [], [], []
    coarse, before, last = np.clip((facts["qp"] - 30) / 12, 0, 1), 0, -1
    for number, picture in pictures:
        features.append(meter.measure(picture).astype(np.float16))
        error = _blocks(np.square(picture.astype(np.float32) - clean[number]))
        lost = np.zeros(error.shape, bool)
        for frame in range(last + 1, number + 1) if areas else ():
            lost |= areas.macroblocks(frame, error.shape)
        is_key = number in keys and not lost.all()
        amounts = error, lost * (error - before).clip(min=0), is_key * ~lost * before
        damaged, fresh, healed = (amount / (amount + 150) for amount in amounts)
        beliefs = np.broadcast_arrays(damaged, fresh, lost, healed, is_key, coarse)
        truth.append((255 * np.array(beliefs)).round().astype(np.uint8))
        errors.append(np.square(picture.astype(np.float32) - clean[number]).mean())
        if with_paper:
            paper.append([each.statistics(each.blocky_map(picture)) for each in PAPER_READINGS])
        before, last = error, number
    errors = np.array(errors, float)
    decibels = np.where(errors > 0, psnr(errors, 8), np.inf)
    return Sample(clip, facts, np.array(features), np.array(truth), decibels, np.array(paper))


def simulate(clip, source, encoding, networks, with_paper=False):
    """A sample for each network, which holds settings and maybe `squeezed` to leave no repeats."""
    with tempfile.TemporaryDirectory() as folder:
        if not isinstance(source, Path):
            rows, columns = source[0].shape
            grey = bytes([128]) * (rows * columns // 2)
            content = b"".join(picture.tobytes() + grey for picture in source)
            (source := Path(folder, f"{columns}x{rows}.yuv")).write_bytes(content)
        with sending(source, **encoding, align="timestamp") as sent:
            clean = [frame.luma.copy() for frame in loss_free_frames(sent, "previous", Monitor())]
            keys = set(sent.key_frames.tolist())
            for network in networks:
                pictures, areas = enumerate(clean), None
                if network:
                    losses = {key: network.get(key) for key in ("loss", "burst", "seed")}
                    lost = delivered(sent, **losses).lost
                    repaired = aligned(sent, lost, network["conceal"]).repaired("previous")
                    pictures = list(enumerate(frame.luma.copy() for frame in repaired))
                    if network.get("squeezed"):
                        pictures = [each for each in pictures if each[0] in repaired.numbers]
                    areas = lost_areas(sent, lost)
                yield _sample(clip, encoding | network, pictures, clean, areas, keys, with_paper)


def for_fitting(clip, variants):
    """Random variants of one clip, each without loss and through one or two networks."""
    random, samples = np.random.default_rng(list(clip.encode())), []
    frames = footage(clip, random)
    for _ in range(variants):
        frames = footage(clip, random) if clip in ("text", "drawn") else frames
        encoding = {
            "qp": int(
                random.choice([12, 15, 15, 15, 18, 22, 26, 28, 28, 30, 35, 42, 45, 45, 45, 48])
            ),
            "gop": int(random.choice([12, 15, 24, 30, 30, 40, 250])),
            "bframes": int(random.choice([0, 0, 0, 0, 2, 3])),
            "slices": str(random.choice(["row", "row", "1200B", "1200B", "500B", "4", "frame"])),
            "preset": str(random.choice(["medium", "medium", "faster", "veryfast"])),
        }
        if random.random() < 0.06:
            encoding |= {"codec": "hevc", "slices": "frame", "preset": "veryfast"}
        networks = [
            {
                "loss": float(np.exp(random.uniform(np.log(0.006), np.log(0.12)))),
                "burst": random.choice([None, None, 3.0]),
                "seed": int(random.integers(1000, 1 << 30)),
                "conceal": str(random.choice(["ffmpeg", "ffmpeg", "copy"])),
                "squeezed": random.random() < 0.3,
            }
            for _ in range(1 if encoding["qp"] > 40 else 2)
        ]
        samples += simulate(clip, _varied(frames, random), encoding, [{}, *networks])
    return samples


def for_judging(clip):
    """The clip as it is, with the default settings but for the quantiser and the slices."""
    samples, start = [], {"frames": 90}
    for qp, slices in ((15, "1200B"), (28, "1200B"), (28, "row"), (15, "row"), (45, "row")):
        networks = [
            {"loss": loss, "conceal": conceal, "seed": qp + seed}
            for seed, loss in enumerate((0.01, 0.05) if qp < 45 else (0.05,))
            for conceal in ("ffmpeg", "copy")
        ]
        loss_free = [{}] * (slices == "1200B" or qp == 45)
        encoding = start | {"qp": qp, "slices": slices}
        samples += simulate(clip, CLIPS[clip], encoding, loss_free + networks, True)
    frames = lumas(CLIPS[clip])
    halves = frames[:14], frames[-21:]
    edits = {
        "letterboxed": list(boxed(frames[:45], len(frames[0]) // 128 * 16)),
        "cuts": [f[::-1, ::-1] if k % 2 else f for k in range(3) for f in halves[k % 2]],
    }
    for edit, pictures in edits.items():
        (sample,) = simulate(clip, pictures, {"qp": 15}, [{}], True)
        samples.append(sample._replace(facts=sample.facts | {"edit": edit}))
    return samples
