"""What the packets, the headers and the decoder show of losses, without a look at the pixels."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Stream
from avqa.bitstream.mend.pictures import coded_pictures
from avqa.bitstream.mend.untimed import Recording, find_lost_pictures
from avqa.codec.container import picture_flags
from avqa.codec.decode import Decoder
from avqa.codec.hole_finder import HoleFinder
from avqa.codec.registry import codec_named
from avqa.inputs.opening import Inputs
from avqa.support.monitor import plural

Flags = NDArray[np.bool_]
SIGNS = ("packet_gap", "lost_picture", "lost_slices", "no_output")


class Evidence(NamedTuple):
    """For each picture that the decoder gives."""

    signs: dict[str, Flags]
    """By each of `SIGNS`: whether it shows in that picture, or right before it."""
    is_damaged: Flags
    """Whether it has a sign, or comes between one and the next clean key frame."""

    @property
    def names(self) -> NDArray[np.bytes_]:
        """Its first sign, or `carried`, or nothing."""
        choices = [name.encode() for name in (*self.signs, "carried")]
        return np.select([*self.signs.values(), self.is_damaged], choices, b"")


def gather(name: str, count: int, inputs: Inputs) -> Evidence | None:
    """For the first `count` pictures of an input. None if it holds plain pictures."""
    if (coded := inputs.decoded_from(name, only_nal=True)) is None:
        return None
    if isinstance(coded, Stream):
        signs, is_damaged = _of_stream(coded, count, inputs)
    else:
        signs, is_damaged = _of_file(coded, name, count, inputs)
    absent = np.zeros(count, bool)
    fitted = {sign: np.append(signs.get(sign, absent), absent)[:count] for sign in SIGNS}
    return Evidence(fitted, np.append(is_damaged, absent)[:count])


def _of_file(path: Path, name: str, count: int, inputs: Inputs) -> Evidence:
    """Of a codec whose headers we do not read."""
    flags = islice(picture_flags(path, name), count + 1)
    table = np.fromiter(flags, np.dtype("?,?,?,?,f8"))
    is_key, concealed, refused, gaps, times = (table[f"f{column}"] for column in range(5))
    steps = np.diff(times[is_key.argmax() : -1])
    if len(steps) and not gaps.any() and (skips := int((steps > 1.75 * np.median(steps)).sum())):
        inputs.monitor.warn(
            f"{name}: its timestamps skip in {plural(skips, 'place')}; with this codec avqa cannot "
            "tell whether pictures were lost there, and has not counted them"
        )
    has_begun = np.arange(len(is_key)) > is_key.argmax()
    for signs in (concealed, gaps):
        signs[: is_key.argmax()] = signs[-1:] = False  # A recording starts and stops anywhere.
    refused &= has_begun
    found = {"packet_gap": gaps, "lost_slices": concealed, "no_output": refused}
    return Evidence(found, _carried(gaps | concealed | refused, is_key))


def _carried(spreads: Flags, is_key: Flags) -> Flags:
    places = np.arange(len(spreads))
    last_sign, last_key = (
        np.maximum.accumulate(np.where(f, places, -1)) for f in (spreads, is_key)
    )
    is_damaged: Flags = (last_sign >= last_key) & (last_sign >= 0)
    return is_damaged


def _of_stream(stream: Stream, count: int, inputs: Inputs) -> Evidence:
    pictures, codec = stream.pictures, codec_named(stream.codec)
    frames, is_hidden = pictures["frame"], stream.frames["is_hidden"]
    given, is_concealed, is_entry = _decoded(stream, count + int(is_hidden.sum()), inputs)
    # From here on, flags are by coded picture, in decoding order.
    is_given = np.isin(frames, given)
    is_key = pictures["is_key"] | (np.isin(frames, given[is_entry]) & (pictures["type"] == b"I"))
    recording = find_lost_pictures(stream, codec.mender()) if codec.stand_ins else None
    holes = np.isin(frames, given[is_concealed])
    if codec.leaves_holes and recording:
        end = int(np.flatnonzero(is_given).max()) + 1
        holes[:] = False
        holes[list(islice(_with_holes(stream, recording, end), end))] = True
    is_lost = np.isin(np.arange(len(frames)), list(recording.lost) if recording else [])
    gaps, is_cut = _gaps(stream)
    is_silent = ~is_given & (frames < given.max() if len(given) > count else True)

    # A recording starts and stops anywhere. What lacks references or slices for that is no loss.
    start = int((is_key & is_given).argmax() if (is_key & is_given).any() else is_given.argmax())
    is_inside = (np.arange(len(frames)) >= start) & (frames >= frames[start])
    is_inside[start] = pictures["is_key"][start] and _starts_at_the_top(stream, start)
    holes[-1] = is_silent[-1] = is_lost[start] = gaps[start] = False
    signs = dict(zip(SIGNS, (gaps, is_lost, holes, is_silent), strict=True))
    signs = {name: flags & is_inside for name, flags in signs.items()}
    spreads = (holes | (is_cut & codec.has_nal_units) | is_silent) & pictures["is_reference"]
    # Without numbers in the headers, a gap proves a lost reference only where all frames are such.
    lacking = gaps & pictures["is_reference"].all()
    spreads |= (
        np.isin(np.arange(len(frames)), recording.lacking) if recording else lacking
    ) & ~is_key
    is_damaged = _carried(spreads & is_inside, is_key)

    shown = given[~is_hidden[given]]
    signs = {name: _by_output(flags, frames, is_given, shown) for name, flags in signs.items()}
    is_carried = np.isin(shown, frames[is_damaged])
    return Evidence(signs, np.logical_or.reduce([is_carried, *signs.values()]))


def _decoded(stream: Stream, most: int, inputs: Inputs) -> tuple[NDArray[np.int64], Flags, Flags]:
    """The frame of each output, whether it was concealed, and whether decoding can start there."""
    outputs = islice(Decoder(stream.codec).pictures(stream.access_units()), most + 1)
    rows = ((each.pts or 0, each.is_corrupt, each.key_frame) for each in outputs)
    table = np.fromiter(inputs.monitor.track("Reading the stream", rows, most), np.dtype("i8,?,?"))
    return table["f0"], table["f1"], table["f2"]


def _with_holes(stream: Stream, recording: Recording, end: int) -> Iterator[int]:
    """The pictures before `end` that lack slices, where FFmpeg does not say."""
    indices = {frame: index for index, frame in enumerate(recording.frames)}
    finder, geometry = None, None
    for coded in coded_pictures(recording.access_units(stream), codec_named(stream.codec).mender()):
        if finder is None or coded.header.geometry != geometry:
            finder, geometry = HoleFinder(stream.codec), coded.header.geometry
        has_holes = finder.lost(coded).any()
        if not coded.is_stand_in:
            if (index := indices[coded.unit.frame]) >= end:
                return
            yield from [index] * bool(has_holes)


def _gaps(stream: Stream) -> tuple[Flags, Flags]:
    """The pictures that have lost packets before or within them, and those of the latter kind."""
    gaps, is_cut = np.zeros((2, len(stream.pictures)), bool)
    offsets, slices = np.array(stream.gaps, np.int64), stream.units[stream.is_slice]
    owners = stream.gap_owners
    firsts = slices["start"][np.searchsorted(slices["picture"], owners)]
    gaps[owners], is_cut[owners[offsets > firsts]] = True, True
    return gaps, is_cut


def _starts_at_the_top(stream: Stream, picture: int) -> bool:
    slices = stream.units[stream.is_slice]
    return bool(slices["first_block"][np.searchsorted(slices["picture"], picture)] == 0)


def _by_output(
    flags: Flags, frames: NDArray[np.int64], is_given: Flags, shown: NDArray[np.int64]
) -> Flags:
    """The flag of a picture without output goes to the one that stays on the screen instead."""
    latest = np.maximum.accumulate(np.where(is_given, np.arange(len(flags)), 0))
    return np.isin(shown, frames[latest[flags]])
