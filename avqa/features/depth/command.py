"""A loss experiment on a texture video and its depth video, each in a stream of its own."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from avqa.codec.analysis import analysed
from avqa.codec.encode import encodable
from avqa.codec.registry import codec_named
from avqa.conceal.methods import Concealer
from avqa.conceal.search import Shifts
from avqa.errors import AvqaError
from avqa.experiment.decoding import Whole
from avqa.experiment.deliver import network_files, open_network
from avqa.experiment.lost_areas import lost_areas
from avqa.experiment.record import RunRecord
from avqa.experiment.send import encode_to, send
from avqa.experiment.stamp_cost import stamp_share
from avqa.experiment.transmission import Transmission
from avqa.experiment.trial import run_trial
from avqa.features.depth import sharing
from avqa.features.depth.concealment import Arrived, DepthMethod, TextureMethod
from avqa.inputs.opening import Inputs, check_length
from avqa.metrics.comparison import check_metrics
from avqa.network.packets import Mask
from avqa.results.document import Document, document, plain
from avqa.results.folder import VIDEO, result_folder
from avqa.results.page_details import Reporter
from avqa.results.types import AlignmentFacts, RunResult
from avqa.settings import values
from avqa.settings.command_line import repeating_command
from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.groups import Settings
from avqa.settings.parsing import parsed
from avqa.support.files import new_file
from avqa.support.monitor import Monitor, plural
from avqa.video.depth import Levels, as_8_bits, survey
from avqa.video.frame import Video

STREAMS = ("texture", "depth")
_USUAL = {"aligned": "average", "offset": "median", "shared": "shared"}
_APART = 1 << 32  # Between the streams' seeds, so that no two runs share a pattern of losses.
_UNNAMED: dict[str, Any] = {"drop_frames": (), "drop_packets": ()}
_LOSSLESS = _UNNAMED | {"loss": 0.0, "burst": None, "netem": None, "loss_trace": None}
_ALIGNMENT = AlignmentFacts("timestamp", "stamps would disturb the shared motion")


@dataclass(frozen=True)
class Scheme:
    scheme: str
    conceal_intra: str
    block: int
    depth_qp: int
    lose_in: str

    @classmethod
    def of(
        cls, scheme: object, conceal_intra: object, block: object, depth_qp: object, lose_in: object
    ) -> Self:
        """From the flags, as text or as Python values."""
        name = parsed("scheme", scheme, values.choice(*_USUAL))
        how = parsed("conceal_intra", conceal_intra, values.choice("copy", *_USUAL.values()))
        if how == "shared" and name != "shared":
            raise AvqaError(
                f"--conceal-intra shared needs vectors that --scheme {name} does not send"
            )
        return cls(
            name,
            how or _USUAL[name],
            int(parsed("block", block, values.choice("16", "8"))),
            parsed("depth_qp", depth_qp, values.integer(0, 51)),
            parsed("lose_in", lose_in, values.choice("both", *STREAMS)),
        )


class _Half(NamedTuple):
    """What each of the two streams has for itself."""

    settings: Settings
    monitor: Monitor


def depth(
    names: tuple[str, str],
    output: Path,
    scheme: Scheme,
    settings: Settings,
    inputs: Inputs,
    *,
    save_video: bool,
    reporter: Reporter | None,
) -> tuple[Document, list[RunResult]]:
    """Write a run's files for each stream, in a folder each. Gives the summary and both results."""
    check_metrics(settings.metrics)
    if scheme.scheme != "aligned" and settings.encoding.gop < 2:
        raise AvqaError(f"--scheme {scheme.scheme} needs --gop 2 or more")
    command = repeating_command("depth", names, settings, **vars(scheme), output="DIR")
    monitor, concealment = inputs.monitor, settings.concealment
    others = Concealer(concealment.conceal if concealment.is_in_loop else "median")
    halves = [_Half(own, Monitor(monitor.progress)) for own in _own(settings, scheme)]
    networks = [open_network(h.settings, replace(inputs, monitor=h.monitor)) for h in halves]
    read = [*names, *network_files(settings.network, inputs)]
    with ExitStack() as stack:
        top = stack.enter_context(result_folder(output, [], read, "depth", monitor))
        folders = [
            stack.enter_context(
                result_folder(output / name, [VIDEO] * save_video, read, "run", half.monitor)
            )
            for name, half in zip(STREAMS, halves, strict=True)
        ]
        texture, grey, found = _open(names, inputs)
        first = send(texture, halves[0].settings, inputs.scratch, halves[0].monitor)
        second, added = _send_depth(grey, first, scheme, halves[1], inputs.scratch)
        sent = replace(first, alignment=_ALIGNMENT), replace(second, alignment=_ALIGNMENT)
        deliveries = [
            networks[k].deliver(sent[k].packets, sent[k].coded_format.fps, halves[k].monitor)
            for k in range(2)
        ]
        methods, both = _methods(sent, [each.lost for each in deliveries], scheme, others), []
        for k, (own, its) in enumerate(halves):
            its.repeat(monitor.notes, monitor.warnings)
            own = own.changed(conceal=methods[k])
            record = RunRecord(folders[k], command, save_video, reporter)
            decoding, fill = Whole(sent[k], own.concealment), own.alignment.filling
            scorer = record.scorer(sent[k], own.metrics, fill)
            trial = run_trial(deliveries[k], decoding, fill, scorer, its)
            both.append(
                record.finish(sent[k], deliveries[k], trial, stamp_share(sent[k], its), own, its)
            )
        for result in both:
            monitor.repeat(result.notes, result.warnings)
        monitor.repeat(others.notes(), ())
        if count := methods[0].unshared:
            monitor.warn(
                f"the shared vectors of {plural(count, 'I frame')} were lost; the median stood in"
            )
        total = sum(result.stream.bytes for result in both)
        summary = document(
            settings=settings.to_dict(COMMAND_SETTINGS["depth"]) | plain(scheme),
            levels=found,
            bitrate=sum(result.stream.bitrate for result in both),
            shared={"bytes": added, "overhead": added / (total - added)},
            **{name: result.to_dict() for name, result in zip(STREAMS, both, strict=True)},
            notes=monitor.notes,
            warnings=monitor.warnings,
        )
        top.publish(summary)
    return summary, both


def _own(settings: Settings, scheme: Scheme) -> tuple[Settings, Settings]:
    """Those of the texture and of the depth. With one reference, a vector spans one frame."""
    params = ":".join(filter(None, (settings.encoding.encoder_params, "ref=1")))
    common = settings.changed(align="timestamp", encoder_params=params)
    grey = common.changed(qp=scheme.depth_qp, crf=None, bitrate=None)
    if scheme.lose_in == "depth":
        return common.changed(**_LOSSLESS), grey
    if scheme.lose_in == "texture":
        return common, grey.changed(**_LOSSLESS)
    return common, grey.changed(seed=settings.network.seed + _APART, **_UNNAMED)


def _open(names: tuple[str, str], inputs: Inputs) -> tuple[Video, Video, Levels]:
    monitor, texture = inputs.monitor, inputs.open_source(names[0])
    grey = inputs.open_video(names[1], texture.format).head(inputs.settings.frames)
    if grey.format.size != texture.format.size:
        raise AvqaError(
            f"{grey.name} is {grey.format.size} but {texture.name} is {texture.format.size}; "
            "depth needs a value for each pixel of the texture"
        )
    found = survey(grey, grey.tracked("Reading the depth", monitor))
    count = texture.length(monitor)
    if count != found.frames:
        raise AvqaError(
            f"{grey.name} has {plural(found.frames, 'frame')} but {texture.name} has {count:,}; "
            f"if both start with the same one, give --frames {min(count, found.frames)}"
        )
    check_length(texture, count, inputs.settings.frames, monitor)
    if found.bits > 8:
        monitor.note(
            f"{grey.name}: values {found.least} to {found.greatest} are scored as 1 to 255"
        )
    grey = as_8_bits(grey, found)
    return texture, replace(grey, format=replace(grey.format, fps=texture.format.fps)), found


def _send_depth(
    video: Video, texture: Transmission, scheme: Scheme, half: _Half, scratch: Path
) -> tuple[Transmission, int]:
    """Its packets, and how many of its bytes are shared vectors."""
    (settings, monitor), path, added = half, new_file(scratch, ".es"), 0
    first_gop = None if scheme.scheme == "aligned" else max(1, settings.encoding.gop // 3)
    count, _ = encode_to(path, encodable(video, monitor), settings.encoding, monitor, first_gop)
    check_length(video, count, settings.input.frames, monitor)
    if scheme.scheme == "shared":
        bare = codec_named(settings.encoding.codec).index(path, video.name)
        path = new_file(scratch, ".es")
        pictures = monitor.track("Estimating motion", analysed(texture.stream), texture.count)
        added = sharing.write_with(
            path, bare, sharing.messages(texture.stream, pictures, scheme.block)
        )
    return send(video, settings, scratch, monitor, path), added


def _methods(
    sent: tuple[Transmission, Transmission], lost: list[Mask], scheme: Scheme, others: Concealer
) -> tuple[TextureMethod, DepthMethod]:
    def arrived(k: int) -> Arrived:
        return Arrived(analysed(sent[k].stream), lost_areas(sent[k], lost[k]).macroblocks)

    keys, shared = set(sent[0].key_frames.tolist()), partial(_shared, sent[1], lost[1])
    texture = TextureMethod(scheme.conceal_intra, others, keys, (arrived(0), arrived(1)), shared)
    return texture, DepthMethod(arrived(0))


def _shared(sent: Transmission, lost: Mask, frame: int, shape: tuple[int, ...]) -> Shifts | None:
    """The vectors in that depth frame's SEI, if it arrived."""
    units, gone = sent.stream.units, sent.packets.lost_units(lost)
    # Without a transport it has no packet of its own, and rides with the slice after it.
    gone = np.roll(gone, -1) if sent.packets.transport == "nal" else gone
    own = units[(units["picture"] == frame) & (units["type"] == sharing.SEI) & ~gone]
    with sent.stream.path.open("rb") as file:
        for start, size, start_code in own[["start", "size", "start_code"]].tolist():
            file.seek(start)
            if (found := sharing.unpack(file.read(size)[start_code:], *shape)) is not None:
                return found
    return None
