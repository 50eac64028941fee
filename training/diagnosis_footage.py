"""Many short sources out of one scene, for fitting `avqa diagnose`. They are luma alone."""

from fractions import Fraction
from functools import cache
from itertools import islice

import av
import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from benchmarks.common import DATA
from benchmarks.scenes import SCENES
from fixtures.make_clips import scene as drawn_scene

# For fitting only. None shows the content of any of SCENES.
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
FRAMES = 60
SIZES = {
    (176, 144): 25,
    (256, 144): 15,
    (256, 192): 20,
    (320, 240): 15,
    (352, 288): 12,
    (480, 270): 8,
    (640, 360): 4,
    (960, 540): 1,
}
"""With their odds. Small ones give more losses to learn from in the same time."""


def _luma(frame):
    plane = frame.reformat(format="yuv420p").planes[0]
    return np.frombuffer(plane, np.uint8).reshape(frame.height, -1)[:, : frame.width].copy()


def lumas(path):
    with av.open(str(path)) as container:
        return [_luma(frame) for frame in islice(container.decode(video=0), 300)]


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


class Footage:
    """A scene's frames, and each of them reduced by whole factors when first asked for."""

    def __init__(self, frames):
        self.count, self.shape = len(frames), frames[0].shape
        self.image = cache(lambda number, factor: Image.fromarray(frames[number]).reduce(factor))


def footage(scene, random):
    """Only the drawn ones depend on `random`."""
    if scene == "text":
        return Footage(_drawn_screen(random))
    if scene == "drawn":
        moments = np.arange(40) * random.uniform(0.5, 3)
        pictures = drawn_scene(int(random.integers(100, 10_000)), 256, 192, moments)
        return Footage([picture[0].clip(16, 235).astype(np.uint8) for picture in pictures])
    return Footage(lumas((SCENES | EXTRAS)[scene]))


def _steps(count, random):
    """Sources repeat frames too: for a change of rate, or because the scene stands still."""
    repeats = random.random(count) < random.choice([0, 0, 0, 0, 0, 0, 0.03, 0.1, 0.3])
    if random.random() < 0.08:
        repeats |= np.arange(count) % random.choice([2, 5, 6]) == 0
    if random.random() < 0.25:  # A recorder that falls behind catches up at once.
        return np.maximum.accumulate(np.arange(count) * ~repeats)
    if random.random() < 0.15:
        repeats[random.integers(count + 1) :][: random.integers(3, 25)] = True
    return np.cumsum(~repeats)


def _boxes(shape, size, random):
    """By step, the part that a camera shows, which may pan, shake and zoom."""
    whole, size, steps = np.array(shape[::-1]), np.array(size), np.arange(FRAMES + 1)[:, None]
    most, start = min(whole / size), random.random(2)
    if most >= 1 and random.random() < 0.3:  # The scene's own pixels, on their coder's grid.
        corner = (whole - size) * (start + random.random(2)) / 2 // 16 * 16 + 0 * steps
        return np.hstack((corner, corner + size))
    zoom = random.normal(0, 0.008) * (random.random() < 0.15)
    scale = most * (random.uniform(0.3, 1) ** 0.5 * np.exp(zoom * steps)).clip(max=1)
    pan = random.normal(0, 0.015, 2) * (random.random() < 0.3) * steps
    shake = random.normal(0, 0.005, (len(steps), 2)).cumsum(0).cumsum(0) * (random.random() < 0.2)
    corner = (whole - size * scale).clip(min=0) * np.abs((start + pan + shake + 1) % 2 - 1)
    return np.hstack((corner, np.minimum(corner + size * scale, whole)))


def _levels(random):
    """By step, a table of new levels: another contrast, and perhaps a fade or a flicker."""
    gain, steps = random.choice([1, 1, 1, 1.25, 1.5, 0.75, 0.5, -1]), np.arange(FRAMES + 1)[:, None]
    levels = np.arange(256) * gain + (255 if gain < 0 else random.uniform(60, 190) * (1 - gain))
    fade = np.minimum(1, steps / 20) if random.random() < 0.06 else np.ones(steps.shape)
    flicker = 1 + random.normal(0, 0.015, steps.shape) * (random.random() < 0.08)
    return (16 + (levels - 16) * fade * flicker).round().clip(0, 255).astype(np.uint8)


def _shot(footage, size, count, random):
    """`count` frames of a random part, at a random scale, speed, direction and contrast."""
    turned = random.random() < 0.2
    size = size[::-1] if turned else size
    boxes, levels, last = _boxes(footage.shape, size, random), _levels(random), footage.count - 1
    factor = max(1, int((boxes[:, 2] - boxes[:, 0]).min() / size[0] / 1.2))
    first, speed = random.integers(last), random.choice([1, 1, 1, 1, 1, -1, -1, 2, 2, 3, 4])
    flips = tuple(slice(None, None, random.choice([1, -1])) for _ in "yx")
    sharpening = int(random.choice([0, 0, 0, 0, 80, 200]))
    noise, before = random.choice([0, 0, 0, 0, 0, 1, 2.5]), None
    for step in _steps(count, random):
        if step != before:
            place, before = (first + step * speed) % (2 * last), step
            image = footage.image(min(place, 2 * last - place), factor)
            image = image.resize(size, Image.BICUBIC, tuple(boxes[step] / factor))
            if sharpening:
                image = image.filter(ImageFilter.UnsharpMask(1.2, sharpening, 0))
            picture = levels[step].take(np.asarray(image)[flips])
            if noise:
                grain = noise * random.standard_normal(picture.shape, np.float32)
                picture = (picture + grain).round().clip(0, 255).astype(np.uint8)
        yield picture.T if turned else picture


def _with_object(pictures, footage, random):
    """An oval of another shot moves over them, and hides and uncovers what lies behind."""
    whole = np.array(pictures[0].shape)
    rows, columns = size = (whole * random.uniform(0.2, 0.6, 2)).astype(int)
    y, x = np.ogrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j]
    cover = ((1 - np.hypot(y, x)) * random.uniform(5, 40)).clip(0, 1).astype(np.float32)
    pace, phase = random.uniform(0.02, 0.25, 2), random.uniform(0, 7, 2)
    for step, part in enumerate(_shot(footage, (columns, rows), len(pictures), random)):
        top, left = ((whole - size) * (1 + np.sin(phase + pace * step)) / 2).astype(int)
        picture = pictures[step].copy()
        behind = picture[top : top + rows, left : left + columns]
        behind[:] = (cover * part + (1 - cover) * behind).round()
        yield picture


def _compressed(pictures, random):
    """As a camera or a publisher would have left them: with traces of a coder, but not coarse."""
    name = str(random.choice(["libx264", "libx264", "mpeg4"]))
    encoder = av.CodecContext.create(name, "w")
    decoder = av.CodecContext.create("h264" if name == "libx264" else name, "r")
    encoder.height, encoder.width = rows, columns = pictures[0].shape
    encoder.pix_fmt, encoder.time_base = "yuv420p", Fraction(1, 30)
    encoder.gop_size, encoder.thread_count = int(random.choice([12, 25, 48, 250])), 1
    if name == "mpeg4":
        encoder.qmin = encoder.qmax = int(random.integers(2, 7))
    else:
        encoder.options = {"preset": "veryfast", "crf": str(random.integers(18, 29))}
    grey = np.full((rows // 2, columns), 128, np.uint8)
    frames = [av.VideoFrame.from_ndarray(np.vstack((p, grey)), "yuv420p") for p in pictures]
    for number, frame in enumerate(frames):
        frame.pts = number
    packets = [packet for frame in [*frames, None] for packet in encoder.encode(frame)]
    return [_luma(frame) for packet in [*packets, None] for frame in decoder.decode(packet)]


def boxed(frames, rows, columns=0):
    """With black bars of those sizes over the edges."""
    for frame in frames:
        inside = slice(rows, len(frame) - rows), slice(columns, frame.shape[1] - columns)
        picture = np.full(frame.shape, 16, np.uint8)
        picture[inside] = frame[inside]
        yield picture


def varied(footage, random):
    """`FRAMES` pictures of one random size."""
    sizes = [size for size in SIZES if np.prod(size) <= 1.3 * np.prod(footage.shape)]
    odds = np.array([SIZES[size] for size in sizes])
    size = sizes[random.choice(len(sizes), p=odds / odds.sum())]
    cuts = sorted(random.integers(1, FRAMES, random.choice([0, 0, 0, 0, 1, 1, 2])))
    lengths = np.diff([0, *cuts, FRAMES])
    pictures = [picture for n in lengths for picture in _shot(footage, size, n, random)]
    if random.random() < 0.15:
        pictures = list(_with_object(pictures, footage, random))
    bar, kind = int(random.choice([16, 32, random.integers(8, 36)])), random.random()
    pictures = list(boxed(pictures, bar * (kind < 0.12), bar * (0.1 < kind < 0.16)))
    return _compressed(pictures, random) if random.random() < 0.25 else pictures
