"""From the names that were given to what the viewer shows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from avqa.errors import AvqaError
from avqa.features.view.folder import holds_images, of_folder
from avqa.features.view.tracks import TrackSet, of_videos
from avqa.inputs.opening import Inputs, open_inputs
from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.groups import DEFAULTS, Settings
from avqa.settings.spec import flag
from avqa.support.monitor import Monitor
from avqa.video.raw import NAMED_SIZES, size_in_name


@contextmanager
def open_tracks(
    names: list[str],
    frozen: list[str | None],
    source: str | None,
    size: str | None,
    settings: Settings,
    monitor: Monitor,
) -> Iterator[TrackSet]:
    """Of a result folder or of videos. `size` is VideoMeter's name for that of raw files."""
    path = Path(names[0])
    if len(names) == 1 and path.is_dir() and not holds_images(path):
        given = (n for n in COMMAND_SETTINGS["view"] if settings[n] != DEFAULTS[n])
        if name := next(given, None):
            raise AvqaError(f"{path}: has its own settings, which contradicts {flag(name)}")
        with of_folder(path, source, monitor) as track_set:
            yield track_set
        return
    if source:
        raise AvqaError("--source is for a result folder; with videos, the first is the source")
    with open_inputs(settings.input, monitor) as inputs:
        sized = _with_size(inputs, names, size) if size else inputs
        yield of_videos(names, settings.alignment, sized, frozen)


def _with_size(inputs: Inputs, names: list[str], size: str) -> Inputs:
    """VideoMeter knows two sizes, and goes by its switch alone."""
    sized = replace(inputs, settings=replace(inputs.settings, size=NAMED_SIZES[size]))
    raw = [name for name in names if sized.is_raw(name)]
    for name in raw:
        if size_in_name(Path(name).name.lower()) not in (None, NAMED_SIZES[size]):
            inputs.monitor.warn(
                f"{name}: is read as {size.upper()}, although its name says otherwise; "
                "-CIF and --size WxH choose the size"
            )
    return sized if raw else inputs
