"""`avqa importance`: each packet's features and predictions, and the truth if asked for."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from avqa.codec.decode import stated_format
from avqa.dropping.extractor import FeatureExtractor
from avqa.dropping.router import open_model
from avqa.errors import AvqaError
from avqa.experiment.send import packets_of
from avqa.features.importance.fit import FOLDS, fit, rank_correlation
from avqa.features.importance.rows import Digest, PacketRows
from avqa.features.importance.single_losses import measure
from avqa.inputs.opening import Inputs
from avqa.network.packets import as_frames
from avqa.report.request import ReportRequest
from avqa.results.document import Document, command_document
from avqa.results.folder import IMPORTANCE, result_folder
from avqa.results.types import describe_stream, describe_video
from avqa.settings import values
from avqa.settings.command_line import repeating_command
from avqa.settings.groups import Settings
from avqa.settings.parsing import parsed
from avqa.support.files import StrPath, finished_file
from avqa.support.monitor import plural


class PacketCosts(NamedTuple):
    rows: PacketRows
    digest: Digest
    document: Document


class Question(NamedTuple):
    by: str
    """What a row is: a packet or a frame."""
    measures: bool
    fits: Path | None
    """Where to save a fitted model."""

    @classmethod
    def of(cls, by: object, measure: bool, fit: StrPath | None, settings: Settings) -> Self:
        """From the flags."""
        row = parsed("by", by, values.choice("packet", "frame"))
        if row == "frame" and (transport := settings.packets.transport) != "nal":
            raise AvqaError(f"--by frame has no packets, which contradicts --transport {transport}")
        return cls(
            row, bool(parsed("measure", measure, values.switch) or fit), Path(fit) if fit else None
        )


def importance(
    name: str,
    output: Path | None,
    question: Question,
    request: ReportRequest,
    settings: Settings,
    inputs: Inputs,
) -> tuple[PacketCosts, list[Path]]:
    """The costs, and the files that were written."""
    read = [name, settings.network.router.model]
    with result_folder(output, [], read, "importance", inputs.monitor) as folder:
        found, files = _costs(name, question, settings, inputs), []
        if not request.is_empty:
            from avqa.features.importance.page import write_importance

            own = {"by": question.by, "measure": question.measures}
            command = repeating_command("importance", [name], settings, **own)
            files = write_importance(
                found.rows.packets, *found[1:], command, request.page_in(folder), request.figures
            )
        return found, folder.publish(found.document, (IMPORTANCE, found.rows)) + files


def _costs(name: str, question: Question, settings: Settings, inputs: Inputs) -> PacketCosts:
    (by, measures, fitted), fps, monitor = question, settings.input.fps, inputs.monitor
    model_name = settings.network.router.model
    model, coded = open_model(model_name, inputs), inputs.open_stream(name)
    packets = (
        as_frames(coded.stream) if by == "frame" else packets_of(coded, settings, inputs.scratch)
    )
    stream, extractor = packets.stream, FeatureExtractor("importance", fps, monitor)
    rows = PacketRows(packets, by, extractor, model)
    extractor.warn_of_range(stream, "thesis_vqm and the visibilities were", monitor)
    parts: dict[str, Any] = {}
    with ExitStack() as files:
        partial = fitted and files.enter_context(finished_file(fitted, [name, model_name]))
        if measures:
            vqm, mse = measure(packets, range(len(packets)), fps, inputs.scratch, monitor).T
            rows.add_measured({"measured_vqm": vqm, "measured_mse": mse})
        columns = (digest := rows.digest()).few
        if measures:
            rivals = "predicted_vqm", "parsed_vqm", "thesis_vqm", "bytes"
            truth = columns["measured_vqm"]
            parts["rank_correlation"] = {k: rank_correlation(columns[k], truth) for k in rivals}
        if partial:
            done = fit(extractor.features(packets), vqm)
            facts = {
                key: round(value, 4) for key, value in done._asdict().items() if key != "model"
            }
            partial.write_text(done.model.to_json(fit=facts | {"folds": FOLDS}), encoding="utf-8")
            parts["fit"] = facts | {"file": str(fitted), "terms": len(done.model.terms) - 1}
    format, main = stated_format(stream, fps), "measured" if parts else "predicted"
    types = columns["type"]
    if 0 < (unread := int(columns["is_unread"].sum())) < len(types):
        monitor.warn(
            f"{stream.name}: nothing decodes of {plural(unread, by)}, which the means leave out"
        )
        types = np.where(columns["is_unread"], b"", types)
    by_type = {
        type.decode(): float(columns[f"{main}_vqm"][types == type].mean())
        for type in (b"I", b"P", b"B")
        if type in types
    }
    document = command_document(
        "importance",
        settings,
        monitor,
        source=describe_video(name, format),
        stream=describe_stream(stream, format),
        by=by,
        count=len(packets),
        mean_vqm={main: by_type},
        **parts,
    )
    return PacketCosts(rows, digest, document)
