"""The features that follow from a picture's type and its place in the GOP."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Stream
from avqa.metrics.vqm import SLICE_S


def gop_edges(stream: Stream) -> NDArray[np.int64]:
    """The frames at which GOPs start, in display order, and the end."""
    return np.union1d(np.flatnonzero(stream.frames["is_key"]), (0, stream.frame_count))


def by_place(stream: Stream, fps: float) -> dict[str, NDArray[Any]]:
    """By name, a value for each picture."""
    rows, shown = stream.pictures, stream.frames
    frame, edges = rows["frame"], gop_edges(stream)
    gop = np.searchsorted(edges, frame, "right")
    start, end, is_b = edges[gop - 1], edges[gop], rows["type"] == b"B"
    references = np.where(shown["is_reference"], np.arange(len(shown)), 0)
    previous = np.maximum.accumulate(references)[(frame - 1).clip(min=0)]
    is_next, after_key = previous == frame - 1, shown["is_key"][previous]
    # Frames that are decoded later may be shown earlier, and suffer too.
    first = np.where(rows["is_reference"], np.minimum.accumulate(frame[::-1])[::-1], frame)
    last = np.where(rows["is_reference"], end, frame + 1)
    length = max(1, int(np.ceil(round(float(SLICE_S) * fps, 6))))
    scored = np.where(end - start < length, end - start, (end - start) // length * length)
    return {
        "TMDR": np.where(rows["is_reference"], end - frame, 1),
        **{f"Is{type}Frame": rows["type"] == type.encode() for type in "IPB"},
        "IsFreezeByJM": is_b & is_next,
        "IsJumpByJM": is_b & ~is_next,
        "IsFreezeByFFMPEG": is_b & after_key & is_next,
        "IsJumpByFFMPEG": is_b & after_key & ~is_next,
        "IsInterpolation": is_b & ~after_key,
        "GopShare": (np.minimum(last, start + scored) - first.clip(min=start)).clip(0) / scored,
        "GopFrames": end - start,
        "IsFirstFrame": np.arange(len(rows)) == 0,
        "IsReference": rows["is_reference"],
        "Reach": last - first.clip(min=start),
    }
