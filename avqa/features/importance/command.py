"""`avqa importance`: each packet's features and predictions, and the truth if asked for."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from avqa.codec.decode import stated_format
from avqa.dropping.router import Appraiser, open_model, predictions
from avqa.experiment.deliver import packetize
from avqa.experiment.stages import Document, report
from avqa.features.importance.fit import FOLDS, fit, rank_correlation
from avqa.features.importance.single_losses import measure
from avqa.inputs.opening import Workspace
from avqa.network.packets import Packets, as_frames
from avqa.results import types as results
from avqa.results.tables import Columns
from avqa.support.files import finished_file


class Appraisal(NamedTuple):
    packets: Packets
    columns: Columns
    document: Document


def appraise(
    space: Workspace, name: str, *, by: str, measured: bool, fitted: Path | None
) -> Appraisal:
    """A row is `by` packet or by frame. A model is fitted and saved if `fitted` names a file."""
    model, coded = open_model(space), space.open_stream(name)
    packets = as_frames(coded.stream) if by == "frame" else packetize(space, coded)
    stream, appraiser = packets.stream, Appraiser(space, "importance")
    features = appraiser.features(packets)
    appraiser.warn_of_range(stream, "thesis_vqm and the visibilities were", space.monitor)
    columns = {
        **({"packet": np.arange(len(packets))} if by == "packet" else {}),
        "frame": packets.of_picture("frame"),
        "type": packets.of_picture("type"),
        "bytes": packets.table["bytes"],
        **predictions(appraiser, packets, features, model),
    }
    parts: dict[str, Any] = {}
    with ExitStack() as files:
        partial = fitted and files.enter_context(
            finished_file(fitted, [name, space.settings.model])
        )
        if measured or fitted:
            vqm, mse = measure(space, packets, range(len(packets))).T
            columns |= {"measured_vqm": vqm, "measured_mse": mse}
            rivals = ("predicted_vqm", "thesis_vqm", "bytes")
            parts["rank_correlation"] = {k: rank_correlation(columns[k], vqm) for k in rivals}
        if partial:
            done = fit(features, vqm)
            facts = {
                key: round(value, 4) for key, value in done._asdict().items() if key != "model"
            }
            partial.write_text(done.model.to_json(fit=facts | {"folds": FOLDS}), encoding="utf-8")
            parts["fit"] = facts | {"file": str(fitted), "terms": len(done.model.terms) - 1}
    format, main = stated_format(stream, space.settings.fps), "measured" if parts else "predicted"
    by_type = {
        type.decode(): float(columns[f"{main}_vqm"][columns["type"] == type].mean())
        for type in (b"I", b"P", b"B")
        if type in columns["type"]
    }
    document = report(
        space,
        "importance",
        source=results.describe_video(name, format),
        stream=results.describe_stream(stream, format),
        by=by,
        count=len(packets),
        mean_vqm={main: by_type},
        **parts,
    )
    order = np.argsort(columns["frame"]) if by == "frame" else slice(None)
    rounded = {k: v.round(6) if v.dtype.kind == "f" else v for k, v in (columns | features).items()}
    shown = Packets(stream, packets.table[order])
    return Appraisal(shown, {key: values[order] for key, values in rounded.items()}, document)
