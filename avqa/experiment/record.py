"""What a run leaves behind: its result, its files and its page."""

import numpy as np

from avqa.align.freeze_file import write_freeze_file
from avqa.codec.mux import write_bare
from avqa.experiment.deliver import Delivery
from avqa.experiment.loss_free import LossFree
from avqa.experiment.lost_areas import lost_areas
from avqa.experiment.packetize import write_ts
from avqa.experiment.scorer import Scorer
from avqa.experiment.transmission import Transmission
from avqa.experiment.trial import Trial
from avqa.metrics.worst import WorstFrames
from avqa.results import tables
from avqa.results.delivery import fate_columns
from avqa.results.folder import FRAMES, FREEZE, PACKETS, STREAMS, VIDEO, ResultFolder
from avqa.results.page_details import PageDetails, Reporter
from avqa.results.requirements import NO_GATE, Gate
from avqa.results.types import RunResult, count_packets, describe_stream, describe_video
from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.groups import Settings
from avqa.support.monitor import Monitor


class RunRecord:
    def __init__(
        self,
        folder: ResultFolder,
        command: str,
        save_video: bool,
        reporter: Reporter | None,
        gate: Gate = NO_GATE,
    ) -> None:
        self._gate = gate
        self._folder, self._command, self._reporter = folder, command, reporter
        self._video_path = folder.stage / VIDEO if save_video else None
        self._worst = WorstFrames() if reporter else None

    def scorer(self, sent: Transmission, metrics: tuple[str, ...], fill: str) -> Scorer:
        """One that also keeps what the files and the page need of the frames."""
        return Scorer(
            sent, metrics, LossFree(sent, metrics, fill), True, self._worst, self._video_path
        )

    def finish(
        self,
        sent: Transmission,
        delivery: Delivery,
        trial: Trial,
        stamp_share: float | None,
        settings: Settings,
        monitor: Monitor,
    ) -> RunResult:
        used = settings.changed(
            align=sent.alignment.method,
            stamp=sent.stamp if sent.encoding else settings.alignment.stamp,
            fill=settings.alignment.filling,
            receiver="conceal" if delivery.decodable is None else "freeze",
        )
        result = RunResult(
            settings=used.to_dict(COMMAND_SETTINGS["run"]),
            source=describe_video(sent.source.name, sent.source.format),
            stream=describe_stream(sent.stream, sent.coded_format, stamp_share),
            packets=count_packets(sent.packets, delivery.lost, delivery.reduction),
            delivery=trial.delivery,
            concealment=trial.concealment,
            alignment=sent.alignment,
            frames=trial.frames,
            scores=trial.scores,
            playback=trial.playback,
            timing=trial.timing,
            notes=monitor.notes,
            warnings=monitor.warnings,
        )
        result = self._gate.judged(result)
        folder, lost = self._folder, delivery.lost
        if folder.is_kept:
            _write_streams(folder, sent, delivery)
        if self._reporter and self._worst:
            areas, keys = lost_areas(sent, lost), sent.key_frames
            details = PageDetails(
                self._command, sent.scored_area, self._worst, areas, keys, delivery.timeline
            )
            result.files.extend(self._reporter.write(result, details, folder))
        if folder.is_kept:
            _write_tables(folder, sent, delivery, result)
        result.files[:0] = folder.publish(result.to_dict())
        return result


def _write_streams(folder: ResultFolder, sent: Transmission, delivery: Delivery) -> None:
    packets, nothing = sent.packets, np.zeros_like(delivery.lost)
    before, after = map(folder.add, STREAMS[sent.stream.codec])
    write_bare(before, sent.stream.codec, sent.coded_format, sent.stream.access_units())
    write_bare(after, sent.stream.codec, sent.coded_format, delivery.received(packets))
    if packets.transport == "ts":
        for name, mask in zip(STREAMS["ts"], (nothing, delivery.lost), strict=True):
            write_ts(folder.add(name), packets, mask, sent.coded_format.fps)


def _write_tables(
    folder: ResultFolder, sent: Transmission, delivery: Delivery, result: RunResult
) -> None:
    packets, lost, first = sent.packets, delivery.lost, sent.first_frame
    by_frame = tables.transmission_columns(packets, lost, sent.span)
    by_packet = tables.packet_columns(packets, lost, first)
    if delivery.timeline and (timed := result.delivery):
        by_frame = {**by_frame, "whole_s": timed.whole_s, "shown_s": timed.shown_s}
        by_packet = {**by_packet, **fate_columns(delivery.timeline)}
    if result.concealment:
        by_frame = {**by_frame, "concealed": result.concealment.shares}
    tables.write_csv(folder.add(FRAMES), tables.frame_columns(result, by_frame))
    tables.write_csv(folder.add(PACKETS), by_packet)
    write_freeze_file(folder.add(FREEZE), result.frames.missing)
