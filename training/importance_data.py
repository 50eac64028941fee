"""Streams of the scenes, and what the loss of some of their packets and frames costs."""

import pickle
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from avqa.codec.registry import codec_named
from avqa.dropping.extractor import FeatureExtractor
from avqa.experiment.send import packets_of
from avqa.features.importance.single_losses import measure
from avqa.inputs.streams import Coded
from avqa.network.packets import as_frames
from avqa.settings.parsing import parse_settings
from avqa.support.monitor import Monitor
from benchmarks.common import sending
from benchmarks.scenes import SCENES, excerpt

ENCODINGS = {
    "default": {},
    "IBBP, rows, TS": {"gop": 15, "bframes": 2, "slices": "row", "transport": "ts", "qp": 26},
    "IBBP, rows": {"gop": 18, "bframes": 2, "slices": "row", "qp": 30},
    "RTP, CRF": {"gop": 24, "bframes": 3, "slices": "frame", "transport": "rtp", "crf": 23},
}
SIDES = (256, 352, 480, 640)
LENGTH, PACKETS, FRAMES = 48, 80, 24


class Losses(NamedTuple):
    features: dict
    vqm: np.ndarray
    mse: np.ndarray
    bytes: np.ndarray


def _encoded(folder, scene, name):
    """Each encoding of a scene has another size, and another part of it."""
    if not (path := folder / f"{scene} {name}.264").exists():
        turn = [*ENCODINGS].index(name)
        side = SIDES[([*SCENES].index(scene) + turn) % len(SIDES)]
        clip = excerpt(
            scene, path.with_suffix(".y4m"), side, LENGTH, 10 * turn * (scene != "mobile")
        )
        with sending(clip, **ENCODINGS[name], align="timestamp") as sent:
            shutil.copy(sent.stream.path, path)
        clip.unlink()
    return codec_named("h264").index(path, path.name)


def samples(folder, scene, name, scratch):
    """The stream's packets and its frames, each with those of them that are lost in turn."""
    stream = _encoded(folder, scene, name)
    packets = packets_of(Coded(stream), parse_settings("run", ENCODINGS[name]), scratch)
    for each, count in ((packets, PACKETS), (as_frames(stream), FRAMES)):
        yield each, np.sort(np.random.default_rng(0).permutation(len(each))[:count])


def losses(folder, scene, name):
    """Those of packets, and those of whole frames. `folder` keeps the streams and the truth."""
    path, extractor = folder / f"{scene} {name}.pkl", FeatureExtractor("", None, Monitor())
    with tempfile.TemporaryDirectory() as scratch:
        parts = list(samples(folder, scene, name, Path(scratch)))
        if not path.exists():
            truths = [measure(*part, None, Path(scratch), Monitor()) for part in parts]
            path.write_bytes(pickle.dumps(truths))
        return [
            Losses(
                {key: values[chosen] for key, values in extractor.features(each).items()},
                *truth.T,
                each.table["bytes"][chosen],
            )
            for (each, chosen), truth in zip(parts, pickle.loads(path.read_bytes()), strict=True)
        ]
