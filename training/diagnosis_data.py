"""Simulated videos with known causes of damage, for fitting and judging `avqa diagnose`."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

from avqa.experiment.aligned import Aligned
from avqa.experiment.decoding import Whole, receive
from avqa.experiment.loss_free import loss_free_frames
from avqa.experiment.lost_areas import lost_areas
from avqa.features.diagnose.blocks import BLOCK
from avqa.metrics.definitions import psnr
from avqa.settings.groups import ConcealmentSettings
from avqa.support.monitor import Monitor
from benchmarks.common import delivered, sending
from benchmarks.scenes import excerpt
from training.diagnosis_footage import boxed, lumas, varied

CLEAN_QP, COARSE_QP, DAMAGED_DB = 15, 45, 32
_ALIKE = {"vp8": (3, 28, 63), "vp9": (5, 29, 57)}
"""The quantisers whose PSNR is nearest to that of H.264 at 15, 28 and 45."""
_JUDGED_SIDE, _SMALL_SIDE, _JUDGED_FRAMES = 640, 240, 90


class Sample(NamedTuple):
    scene: str
    facts: dict
    """The settings, with `qp` on H.264's scale."""
    pictures: np.ndarray
    """Luma, by frame."""
    truth: np.ndarray
    """By frame, belief, row and column, from 0 to 255."""
    channel_db: np.ndarray
    """By frame, against the loss-free decode. Infinite where they are equal."""


def coarseness(qp):
    return np.clip((qp - 30) / 12, 0, 1)


@numba.njit(cache=True)
def _energies(errors):
    """The mean square of each whole block."""
    rows, columns = errors.shape[0] // BLOCK, errors.shape[1] // BLOCK
    sums = np.zeros((rows, columns * BLOCK), np.int32)
    for y in range(rows * BLOCK):
        line, total = errors[y], sums[y // BLOCK]
        for x in range(len(total)):
            total[x] += np.int32(line[x]) ** 2
    return sums.reshape(rows, columns, BLOCK).sum(axis=2) / BLOCK**2


def _sample(scene, facts, pictures, clean, areas, keys):
    """`pictures` are numbered. `keys` are the key frames, and `areas` what was lost."""
    truth, errors, before, last, earlier = [], [], 0, -1, np.int16(0)
    for number, picture in pictures:
        difference = picture.astype(np.int16) - clean[number]
        error, stirred = _energies(difference), _energies(difference - earlier)
        lost = np.zeros(error.shape, bool)
        for frame in range(last + 1, number + 1) if areas else ():
            lost |= areas.macroblocks(frame, error.shape)
        is_key = number in keys and not lost.all()
        fresh, healed = lost * (error - before).clip(min=0), is_key * (before - error).clip(min=0)
        amounts = np.array([error, 8 * error, fresh, np.minimum(stirred, error), healed])
        beliefs = np.broadcast_arrays(
            *(amounts / (amounts + 150)), lost, is_key, coarseness(facts["qp"])
        )
        truth.append((255 * np.array(beliefs)).round().astype(np.uint8))
        errors.append(np.square(difference, dtype=np.float32).mean() if areas else 0)
        before, last, earlier = error, number, difference
    errors = np.array(errors, float)
    decibels = np.where(errors > 0, psnr(errors, 8), np.inf)
    return Sample(scene, facts, np.array([p for _, p in pictures]), np.array(truth), decibels)


def _encoder_settings(encoding):
    settings = dict(encoding)
    if alike := _ALIKE.get(encoding.get("codec")):
        settings["qp"] = round(np.interp(encoding["qp"], (15, 28, 45), alike))
    if settings.pop("is_adaptive", False):
        settings["crf"] = settings.pop("qp") - 3
    return settings


def _received(sent, network):
    """The numbered pictures, and what was lost."""
    losses = {key: network.get(key) for key in ("loss", "burst", "seed")}
    delivery = delivered(sent, **losses, receiver=network.get("receiver", "conceal"))
    decoding = Whole(sent, ConcealmentSettings(network.get("conceal", "ffmpeg")))
    repaired = Aligned(receive(delivery, decoding, Monitor()), sent).repaired("previous")
    pictures = list(enumerate(frame.luma.copy() for frame in repaired))
    if network.get("squeezed"):
        numbers = repaired.numbers
        pictures = [each for each in pictures if each[0] in numbers]
    return pictures, lost_areas(sent, delivery.lost)


def simulate(scene, source, encoding, networks):
    """A sample for each network: its settings, and maybe `squeezed` to leave no repeats."""
    with tempfile.TemporaryDirectory() as folder:
        if not isinstance(source, Path):
            rows, columns = source[0].shape
            grey = bytes([128]) * (rows * columns // 2)
            content = b"".join(picture.tobytes() + grey for picture in source)
            (source := Path(folder, f"{columns}x{rows}.yuv")).write_bytes(content)
        with sending(source, **_encoder_settings(encoding), align="timestamp") as sent:
            clean = [frame.luma.copy() for frame in loss_free_frames(sent, "previous", Monitor())]
            keys = set(sent.key_frames.tolist())
            for network in networks:
                is_lossy = "loss" in network
                pictures, areas = _received(sent, network) if is_lossy else ([*enumerate(clean)], 0)
                yield _sample(scene, encoding | network, pictures, clean, areas, keys)


def _hevc_slices(rows, columns):
    """Up to four, as far as x265 can."""
    return str(min(4, rows // 64)) if columns >= 192 and rows >= 128 else "frame"


def for_fitting(scene, footage, random):
    """One random variant of a scene, without loss and through a few networks."""

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    source, codec = varied(footage, random), one_of(*["h264"] * 6, "hevc", "hevc", "vp8", "vp9")
    encoding = {
        "codec": codec,
        "qp": one_of(12, 15, 15, 15, 15, 18, 22, 26, 28, 28, 30, 35, 42, 45, 45, 45, 48),
        "gop": one_of(12, 15, 24, 25, 30, 30, 40, 50, 250),
        "slices": "frame",
        "preset": one_of("medium", "medium", "faster", "veryfast"),
    }
    if codec == "h264":
        encoding["slices"] = one_of("row", "row", "1200B", "1200B", "500B", "4", "frame", "frame")
    elif codec == "hevc":
        encoding["slices"] = one_of("frame", _hevc_slices(*source[0].shape))
    if codec in ("h264", "hevc"):
        encoding |= {"bframes": one_of(0, 0, 0, 0, 2, 3), "is_adaptive": random.random() < 0.15}
    rates = (0.025, 0.25) if encoding["slices"] == "frame" else (0.008, 0.15)
    networks = [
        {
            "loss": float(np.exp(random.uniform(*np.log(rates)))),
            "burst": one_of(None, None, None, 2.0, 3.0 if encoding["slices"] == "frame" else 8.0),
            "seed": int(random.integers(1000, 1 << 30)),
        }
        | (
            {"receiver": "freeze"}
            if random.random() < (0.2 if codec in _ALIKE else 0.02)
            else {
                "conceal": "ffmpeg" if codec in _ALIKE else one_of("ffmpeg", "ffmpeg", "copy"),
                "squeezed": random.random() < 0.4,
            }
        )
        for _ in range(1 if encoding["qp"] > 40 else 2)
    ]
    return list(simulate(scene, source, encoding, [{}, *networks]))


def _h264_trials():
    """Pairs of an encoding and its networks, each of which names its `case`."""
    for qp, slices in ((15, "1200B"), (28, "1200B"), (28, "row"), (15, "row"), (45, "row")):
        networks = [{}] * (slices == "1200B" or qp == COARSE_QP) + [
            {"loss": loss, "conceal": conceal, "seed": qp + seed}
            for seed, loss in enumerate((0.01, 0.05) if qp < COARSE_QP else (0.05,))
            for conceal in ("ffmpeg", "copy")
        ]
        networks = [network | {"case": "H.264, slices"} for network in networks]
        if slices == "1200B":
            bursts = ({"loss": 0.05, "burst": burst, "seed": qp + burst} for burst in (4, 10))
            networks += [network | {"case": "H.264, bursts"} for network in bursts]
        yield {"qp": qp, "slices": slices}, networks
    for qp in (15, 28):
        yield {"qp": qp, "slices": "frame"}, _frame_losses(qp, "H.264, whole frames")


def _frame_losses(seed, case):
    return [
        {"loss": 0.05, "seed": seed, "case": case},
        {"loss": 0.2, "seed": seed + 1, "squeezed": True, "case": case},
    ]


def _other_trials(shape):
    for codec in ("hevc", "vp8", "vp9"):
        for qp in (15, 28, 45):
            slices = _hevc_slices(*shape) if (codec, qp) == ("hevc", 15) else "frame"
            networks = [{"case": codec.upper()}]
            networks += _frame_losses(qp, codec.upper()) if qp < COARSE_QP else []
            if codec in _ALIKE and qp == 28:
                frozen = {"loss": 0.05, "seed": qp + 2, "receiver": "freeze"}
                networks.append(frozen | {"case": "VP8 and VP9, frozen"})
            yield {"codec": codec, "qp": qp, "slices": slices}, networks


def _sized_trials(case):
    losses = [{"loss": 0.05, "seed": 1, "case": case}]
    yield {"qp": 15}, [{"case": case}, *losses]
    yield {"qp": 28, "slices": "row"}, losses
    yield {"qp": 28, "slices": "frame"}, _frame_losses(28, case)
    yield {"qp": 45}, [{"case": case}]


def for_judging(scene):
    """The scene as it is but for its size, with the default settings but for those named."""
    with tempfile.TemporaryDirectory() as folder:

        def samples(side, trials):
            source = excerpt(scene, Path(folder, "source.y4m"), side, _JUDGED_FRAMES)
            for encoding, networks in trials(lumas(source)[0].shape):
                # Else every scene would lose the same frames.
                shift = 100 * sum(scene.encode())
                networks = [each | {"seed": each.get("seed", 0) + shift} for each in networks]
                yield from simulate(scene, source, encoding, networks)

        yield from samples(_JUDGED_SIDE, lambda shape: [*_h264_trials(), *_other_trials(shape)])
        frames = lumas(excerpt(scene, Path(folder, "long.y4m"), _JUDGED_SIDE, 300))
        halves = frames[:14], frames[-21:]
        edits = {
            "letterboxed": list(boxed(frames[:45], len(frames[0]) // 128 * 16)),
            "cuts": [f[::-1, ::-1] if k % 2 else f for k in range(3) for f in halves[k % 2]],
        }
        for edit, pictures in edits.items():
            facts = {"case": "H.264, slices", "edit": edit}
            yield from simulate(scene, pictures, {"qp": CLEAN_QP}, [facts])
        yield from samples(_SMALL_SIDE, lambda _: _sized_trials("H.264, small"))
        if max(lumas(excerpt(scene, Path(folder, "first.y4m"), 1920, 1))[0].shape) > _JUDGED_SIDE:
            yield from samples(1920, lambda _: _sized_trials("H.264, full size"))
