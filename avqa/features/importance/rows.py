"""The rows of `importance`, some at a time, so that a long stream's never fill the memory."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from avqa.dropping.extractor import FeatureExtractor
from avqa.dropping.models import THESIS_VQM, VISIBILITY, Model, shipped_model
from avqa.network.packets import Packets, as_frames
from avqa.results.tables import Columns, joined

MOST_SHOWN = 200


class Digest(NamedTuple):
    few: Columns
    """Of every row: the type, the VQM as predicted and as measured, and whether it `is_unread`."""
    costliest: Columns
    """`MOST_SHOWN` whole rows."""


class PacketRows:
    """They are computed anew at each reading, from the features that lie on disk."""

    def __init__(
        self, packets: Packets, by: str, extractor: FeatureExtractor, model: Model | None
    ) -> None:
        self._order = np.argsort(packets.of_picture("frame")) if by == "frame" else None
        self.packets = packets
        """In the order of the rows."""
        if self._order is not None:
            self.packets = Packets(packets.stream, packets.table[self._order])
        self._extractor, self._model = extractor, model or shipped_model()
        self._measured: Columns = {}
        # Visibility is that of losing the whole frame, and NaN unless that is a B frame.
        frames = as_frames(packets.stream)
        is_b = frames.of_picture("type") == b"B"
        self._visibilities = {
            f"visibility_{name}": np.where(is_b, extractor.predicted(frames, each.predict), np.nan)
            for name, each in VISIBILITY.items()
        }

    def add_measured(self, columns: Columns) -> None:
        """They are in the order of sending."""
        order = slice(None) if self._order is None else self._order
        self._measured = {name: column[order] for name, column in columns.items()}

    def __iter__(self) -> Iterator[Columns]:
        for rows, features in self._extractor.batches(self.packets):
            own = Packets(self.packets.stream, self.packets.table[rows])
            has_video, has_blocks = features["NAL_num"] > 0, features["Area"] > 0
            columns = {
                **({"packet": np.arange(rows.start, rows.stop)} if self._order is None else {}),
                "frame": own.of_picture("frame"),
                "type": own.of_picture("type"),
                "bytes": own.table["bytes"],
                "predicted_vqm": self._model.predict_vqm(features) * has_blocks,
                "thesis_vqm": THESIS_VQM.predict(features) * has_video,
                **{name: values[own.owners] for name, values in self._visibilities.items()},
                **{name: values[rows] for name, values in self._measured.items()},
                **features,
                "parsed_vqm": shipped_model(is_parsed=True).predict_vqm(features) * has_blocks,
            }
            yield {k: v.round(6) if v.dtype.kind == "f" else v for k, v in columns.items()}

    def digest(self) -> Digest:
        cost, names = "predicted_vqm", ["type", "predicted_vqm"]
        if self._measured:
            cost = "measured_vqm"
            names += [cost, "parsed_vqm", "thesis_vqm", "bytes"]
        few: list[Columns] = []
        costliest: list[Columns] = []
        for batch in self:
            is_unread = (batch["NAL_num"] > 0) & (batch["Area"] == 0)
            few.append({name: batch[name].copy() for name in names} | {"is_unread": is_unread})
            both = joined([*costliest, batch])
            worst = (-both[cost]).argsort(kind="stable")[:MOST_SHOWN]
            costliest = [{name: column[worst] for name, column in both.items()}]
        return Digest(joined(few), costliest[0])
