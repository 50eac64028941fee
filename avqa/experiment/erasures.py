"""Losses that are simulated by erasing decoded macroblocks: --fmo and --mb-pattern."""

from dataclasses import replace

import numpy as np

from avqa.align.signature import STRIP_WIDTH
from avqa.align.stamps import MARGINS
from avqa.conceal.holes import BLOCK
from avqa.errors import AvqaError
from avqa.experiment.transmission import Transmission
from avqa.inputs.opening import Inputs
from avqa.network.groups import as_groups, group_map
from avqa.network.patterns import MacroblockPattern
from avqa.settings.groups import SliceGroupSettings
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import VideoFormat


def macroblock_shape(format: VideoFormat, stamp: str | None) -> tuple[int, int]:
    """Their rows and columns, without a stamp's margin."""
    width = format.width - STRIP_WIDTH * (stamp in MARGINS)
    return -(-format.height // BLOCK), -(-width // BLOCK)


def with_slice_groups(
    sent: Transmission, settings: SliceGroupSettings, monitor: Monitor
) -> Transmission:
    """`sent` with any slice groups as its packets."""
    if not settings.fmo:
        return sent
    rows, columns = macroblock_shape(sent.coded_format, sent.stamp)
    groups = group_map(settings.fmo, rows, columns, settings.fmo_groups)
    if len(np.unique(groups)) < settings.fmo_groups:
        raise AvqaError(
            f"--fmo {settings.fmo}: {columns}x{rows} macroblocks are too few for "
            f"{settings.fmo_groups} such groups"
        )
    monitor.note("--fmo is simulated: lost groups are erased from fully decoded pictures")
    return replace(sent, packets=as_groups(sent.stream, groups))


def with_pattern(sent: Transmission, name: str | None, inputs: Inputs) -> Transmission:
    """`sent` with the pattern in the file `name`, if there is one."""
    shape = macroblock_shape(sent.coded_format, sent.stamp)
    return replace(sent, pattern=read_pattern(name, shape, sent.count, inputs))


def read_pattern(
    name: str | None, shape: tuple[int, int], count: int, inputs: Inputs
) -> MacroblockPattern | None:
    """For `count` frames with macroblocks of that `shape`."""
    if name is None:
        return None
    pattern = MacroblockPattern(inputs.local(name), name, *shape)
    if beyond := sum(frame >= count for frame in pattern.damaged_frames):
        inputs.monitor.warn(f"{name}: names {plural(beyond, 'frame')} beyond the last, {count - 1}")
    return pattern
