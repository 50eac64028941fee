"""Fits the model of `avqa diagnose`, on no scene that was set aside. Needs PyTorch.

python -m training.fit_diagnosis FOLDER              keeps the simulated videos (20 GB) there
python -m training.fit_diagnosis FOLDER --validate   for choosing among designs: fits without the
                                                     first of FOLDS, judges on it, and ships nothing
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np

from avqa.features.diagnose import model
from benchmarks.scenes import FOR_FITTING, source_of
from training import diagnosis_networks as networks
from training.diagnosis_data import for_fitting
from training.diagnosis_footage import EXTRAS, footage
from training.judge_diagnosis import each, judge

VARIANTS = dict.fromkeys(FOR_FITTING, 80) | dict.fromkeys(EXTRAS, 20) | {"text": 40}
FOLDS = (
    (
        "carphone",
        "football",
        "bikes",
        "LatentSync",
        "traffic_street",
        "nature_cockatoo",
        "screen_terminal",
    ),
    ("SAM 2",),
    ("akiyo", "mobile", "screen", "LivePortrait", "room", "desk", "canoe"),
    ("bigbuckbunny", "foreman", "city_night", "face", "bus", "bars", "drawn", "text"),
)
"""Of sources. The second network learns from what a first one says of scenes that are new to it."""
MEMBERS = 3


def _fold(scene):
    return next(k for k, sources in enumerate(FOLDS) if source_of(scene) in sources)


def _path(scene, variant):
    return Path(sys.argv[1], f"{scene}_{variant}.pkl")


def _simulate(scene):
    frames = None
    for variant in range(VARIANTS[scene]):
        if not _path(scene, variant).exists():
            random = np.random.default_rng([variant, *scene.encode()])
            if frames is None or scene in ("text", "drawn"):
                frames = footage(scene, random)
            _path(scene, variant).write_bytes(pickle.dumps(for_fitting(scene, frames, random), 5))


def _examples(job):
    random = np.random.default_rng(list(_path(*job).stem.encode()))
    return networks.block_examples(pickle.loads(_path(*job).read_bytes()), random)


def _fit_blocks(left_out):
    pairs = zip(JOBS, EXAMPLES, strict=True)
    return networks.fit_blocks([found for (scene, _), found in pairs if _fold(scene) != left_out])


def _summed_up(job):
    blocks, samples = BLOCK_MODELS[_fold(job[0])], pickle.loads(_path(*job).read_bytes())
    return [(s.facts, s.channel_db, networks.summed_up(blocks, s)) for s in samples]


def _fit_frames(seed):
    return networks.fit_frames(VIDEOS, seed)


def save(blocks, members):
    layers = blocks | {name: np.stack([one[name] for one in members]) for name in members[0]}
    shortened = np.vectorize(lambda weight: float(f"{weight:.4g}"))
    rows = {name: shortened(layer).tolist() for name, layer in layers.items()}
    text = json.dumps({"format": 2, "layers": rows}, separators=(",", ":"))
    model.MODEL_FILE.write_text(text.replace("],", "],\n") + "\n")


if __name__ == "__main__":
    is_trial = sys.argv[2:] == ["--validate"]
    scenes = [scene for scene in VARIANTS if _fold(scene) or not is_trial]
    Path(sys.argv[1]).mkdir(exist_ok=True)
    each(_simulate, scenes)
    JOBS = sorted(((s, k) for s in scenes for k in range(VARIANTS[s])), key=lambda job: _path(*job))
    EXAMPLES = each(_examples, JOBS)
    BLOCK_MODELS = each(_fit_blocks, [*range(len(FOLDS)), None])
    VIDEOS = [video for videos in each(_summed_up, JOBS) for video in videos]
    if is_trial:
        model.MODEL_FILE = Path(sys.argv[1], "model.json")
    save(BLOCK_MODELS[-1], each(_fit_frames, range(MEMBERS)))
    if is_trial:
        judge([scene for scene in FOR_FITTING if scene not in scenes])
