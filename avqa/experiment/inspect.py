"""Describing a stream or a capture."""

import os
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from avqa.bitstream.index import Stream
from avqa.bitstream.syntax import Role
from avqa.codec.decode import stated_format
from avqa.errors import AvqaError
from avqa.experiment.packetize import packetize
from avqa.inputs.opening import Inputs
from avqa.network.capture.flows import Flow
from avqa.network.capture.story import facts
from avqa.results.document import command_document
from avqa.results.tables import Columns, packet_columns
from avqa.results.types import count_packets, describe_stream, describe_video
from avqa.settings.groups import Settings
from avqa.support.files import StrPath


@dataclass(frozen=True)
class Inspection:
    document: dict[str, Any]
    rows: Columns | None


def inspect(name: StrPath, listing: str | None, settings: Settings, inputs: Inputs) -> Inspection:
    """A summary, and if `listing` asks for them, the pictures, units or packets."""
    parts: dict[str, object] = {}
    rows, label = None, os.fspath(name)
    captured = inputs.capture(label)
    if captured:
        parts["flows"] = [{"flow": n, **facts(flow)} for n, flow in enumerate(captured.flows)]
        parts["skipped"] = captured.skipped.facts()
        if listing == "packets":
            rows = _arrivals(captured.choose(settings.input.flow, inputs.monitor))
    try:
        coded = inputs.open_stream(label)
    except AvqaError as error:
        if not captured or (listing and rows is None):
            raise
        inputs.monitor.warn(str(error))  # The flows are still worth showing.
        return Inspection(command_document("inspect", settings, inputs.monitor, **parts), rows)
    stream = coded.stream
    format = stated_format(stream, settings.input.fps)
    parts |= {
        "source": describe_video(label, format),
        "stream": describe_stream(stream, format),
        "frames": {"source": stream.frame_count},
        "structure": _structure(stream),
    }
    if not captured:
        packets = packetize(coded, settings.packets, inputs.scratch, fps=settings.input.fps)
        none_lost = np.zeros(len(packets), bool)
        parts["packets"] = count_packets(packets, none_lost)
        if listing == "packets":
            rows = {k: v for k, v in packet_columns(packets, none_lost).items() if k != "lost"}
    if listing in ("pictures", "units"):
        rows = _pictures(stream) if listing == "pictures" else _units(stream)
    return Inspection(command_document("inspect", settings, inputs.monitor, **parts), rows)


def _structure(stream: Stream) -> dict[str, object]:
    pictures, units = stream.pictures, stream.units
    sizes = stream.nal_bytes[stream.is_slice]
    frames = stream.frames
    return {
        "pictures": len(pictures),
        "key_frames": int(frames["is_key"].sum()),
        "frame_types": _tally(frames["type"].astype(str)),
        "structures": _tally(pictures["structure"].astype(str)),
        "opening": b"".join(frames["type"][:40]).decode(),
        "nal_units": len(units),
        "nal_types": _tally(units["type"]),
        "slices": len(sizes),
        "largest_slice_bytes": int(sizes.max()),
        "unreadable_slices": int((units["role"] == Role.UNREADABLE).sum()),
    }


def _tally(values: Any) -> dict[str, int]:
    return {str(key): count for key, count in sorted(Counter(values.tolist()).items())}


def _pictures(stream: Stream) -> Columns:
    pictures, owners = stream.pictures, stream.units["picture"]
    return {
        "picture": np.arange(len(pictures)),
        "frame": pictures["frame"],
        "type": pictures["type"],
        "key": pictures["is_key"].astype(np.uint8),
        "reference": pictures["is_reference"].astype(np.uint8),
        "structure": pictures["structure"],
        "order_count": pictures["order"],
        "slices": np.bincount(owners[stream.is_slice], minlength=len(pictures)),
        "bytes": np.add.reduceat(stream.units["size"], pictures["first_unit"]),
    }


def _units(stream: Stream) -> Columns:
    units = stream.units
    return {
        "unit": np.arange(len(units)),
        "picture": units["picture"],
        "frame": stream.pictures["frame"][units["picture"]],
        "nal_type": units["type"],
        "role": np.array([role.name.lower() for role in Role], "S")[units["role"]],
        "offset": units["start"],
        "bytes": stream.nal_bytes,
        "slice_type": units["slice_type"],
        "first_block": units["first_block"],
        "blocks": units["blocks"],
    }


def _arrivals(flows: list[Flow]) -> Columns:
    rows = np.concatenate([flow.rows for flow in flows]) if len(flows) > 1 else flows[0].rows
    columns = {
        "packet": np.arange(len(rows)),
        "time_s": (rows["time_s"] - rows["time_s"][0]).round(6),
        "payload_bytes": rows["bytes"],
    }
    if flows[0].ssrc is None:
        return columns
    return columns | {key: rows[key] for key in ("sequence", "timestamp", "payload_type")}
