"""The 34 scenes: those that models are fitted and chosen on, and the third that only judges."""

from benchmarks.common import CLIPS, FOOTAGE, ffmpeg

SCENES = CLIPS | FOOTAGE
SOURCES = {
    "MediaPipe": ("talk_gesture", "people_laptop"),
    "OpenCV": ("traffic_pedestrians", "hand_box", "hand_cup"),
    "MDN": ("nature_flower", "nature_insect", "film_friday", "film_tears_of_steel"),
    "Udacity": ("traffic_dashcam",),
    "Sports2D": ("sport_park",),
    "Freedoom": ("game_freedoom",),
    "LivePortrait": ("talk_green", "talk_selfie"),
    "LatentSync": ("talk_terrace", "talk_kitchen"),
    "SAM 2": (
        *("sport_juggle", "people_bedroom", "people_dog"),
        *("table_cups", "table_blocks", "table_coffee"),
    ),
}
"""Scenes of one publisher share cameras and encoders, so they stay on one side of any split."""
SET_ASIDE = tuple(
    scene
    for source in ("MediaPipe", "OpenCV", "MDN", "Udacity", "Sports2D", "Freedoom")
    for scene in SOURCES[source]
)
FOR_FITTING = tuple(scene for scene in SCENES if scene not in SET_ASIDE)


def source_of(scene):
    return next((source for source, scenes in SOURCES.items() if scene in scenes), scene)


def excerpt(scene, path, side, frames, start=0):
    """Write these frames to `path` as y4m, with at most `side` pixels a side. Returns `path`."""
    box = f"'min(iw,{side})':'min(ih,{side})'"
    scale = f"scale={box}:force_original_aspect_ratio=decrease:force_divisible_by=2"
    flags = ("-frames:v", frames, "-pix_fmt", "yuv420p", "-fps_mode", "passthrough")
    ffmpeg("-i", SCENES[scene], "-vf", f"trim=start_frame={start},{scale}", *flags, path)
    return path
