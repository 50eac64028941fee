"""The whole experiment, once."""

from collections.abc import Mapping
from pathlib import Path

from avqa.errors import AvqaError
from avqa.experiment.concealment import check_method
from avqa.experiment.decoding import Whole
from avqa.experiment.deliver import network_files, open_network
from avqa.experiment.key_frames import deliver_answering
from avqa.experiment.record import RunRecord
from avqa.experiment.send import transmit
from avqa.experiment.stamp_cost import stamp_share
from avqa.experiment.trial import run_trial
from avqa.experiment.warm_up import warm_up_steps
from avqa.inputs.opening import open_inputs
from avqa.metrics.comparison import check_metrics
from avqa.results.folder import VIDEO, result_folder
from avqa.results.page_details import Reporter
from avqa.results.requirements import NO_GATE, Gate
from avqa.results.types import RunResult
from avqa.settings.command_line import repeating_command
from avqa.settings.groups import Settings
from avqa.support.cores import beside, meanwhile
from avqa.support.files import StrPath
from avqa.support.monitor import Monitor


def run(
    source: StrPath,
    output: StrPath | None,
    settings: Settings,
    monitor: Monitor,
    *,
    save_video: bool,
    reporter: Reporter | None = None,
    gate: Gate = NO_GATE,
    locations: Mapping[str, Path] | None = None,
) -> RunResult:
    """Take `source` through every stage, and write the result files into `output`, if given."""
    if save_video and output is None:
        raise AvqaError("--save-video needs a folder to save into; give -o")
    check_metrics(settings.metrics)
    check_method(settings.concealment)
    monitor.repeat(settings.notes, ())
    command = repeating_command("run", [source], settings)
    with open_inputs(settings.input, monitor, locations) as inputs:
        network = open_network(settings, inputs)
        read = [source, settings.stream, settings.concealment.mb_pattern]
        read += network_files(settings.network, inputs)
        with (
            result_folder(output, [VIDEO] * save_video, read, "run", monitor) as folder,
            gate.opened(read, output) as gate,
        ):
            record = RunRecord(folder, command, save_video, reporter, gate)

            steps = *warm_up_steps(settings), *(reporter.warm_up_steps if reporter else ())
            with meanwhile(steps):
                planned = transmit(source, settings, inputs)
                sent, delivery = deliver_answering(
                    planned, network, settings.packets.mtu, inputs.scratch, monitor
                )
                decoding, fill = Whole(sent, settings.concealment), settings.alignment.filling
                scorer = record.scorer(sent, settings.metrics, fill)
                with beside(lambda: stamp_share(planned, Monitor())) as weighed:
                    trial, share = run_trial(delivery, decoding, fill, scorer, monitor), weighed()
            return record.finish(sent, delivery, trial, share, settings, monitor)
