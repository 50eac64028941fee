"""A loss experiment on a texture video and its depth video, each in a stream of its own."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from avqa.bitstream.index import index_stream
from avqa.codec.analysis import analysed
from avqa.codec.encode import encodable
from avqa.conceal.methods import Concealer
from avqa.conceal.search import Shifts
from avqa.errors import AvqaError
from avqa.experiment.deliver import lose, open_channel, trace_files
from avqa.experiment.lost_areas import lost_areas
from avqa.experiment.run import Recording, conclude
from avqa.experiment.send import Transmission, check_length, encode_to, open_source, send
from avqa.features.depth import levels, sharing
from avqa.features.depth.concealment import Arrived, DepthMethod, TextureMethod
from avqa.inputs.opening import Workspace
from avqa.metrics.comparison import check_metrics
from avqa.network.packets import Mask
from avqa.results import tables as outputs
from avqa.results import types as results
from avqa.results.page_details import Reporter
from avqa.results.types import AlignmentFacts, RunResult
from avqa.settings.groups import COMMAND_SETTINGS, Settings
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import Video

STREAMS = ("texture", "depth")
_APART = 1 << 32  # Between the streams' seeds, so that no two runs share a pattern of losses.
_LOSSLESS: dict[str, Any] = {"loss": 0.0, "burst": None, "netem": None, "loss_trace": None}
_UNNAMED: dict[str, Any] = {"drop_frames": (), "drop_packets": ()}


@dataclass(frozen=True)
class Scheme:
    scheme: str
    conceal_intra: str
    block: int
    depth_qp: int
    lose_in: str


def depth(
    space: Workspace,
    names: tuple[str, str],
    output: Path,
    scheme: Scheme,
    *,
    command: str,
    save_video: bool,
    reporter: Reporter | None,
) -> tuple[dict[str, Any], list[RunResult]]:
    """Write a run's files for each stream, in a folder each. Gives the summary and both results."""
    settings, monitor = space.settings, space.monitor
    check_metrics(settings.metrics)
    if scheme.scheme != "aligned" and settings.gop < 2:
        raise AvqaError(f"--scheme {scheme.scheme} needs --gop 2 or more")
    others = Concealer(settings.conceal if settings.conceals_in_loop else "median")
    spaces = [
        replace(space, settings=own, monitor=Monitor(monitor.progress))
        for own in _own(settings, scheme)
    ]
    channels, inputs = list(map(open_channel, spaces)), [*names, *trace_files(space)]
    with ExitStack() as stack:
        top = stack.enter_context(outputs.result_folder(output, [], inputs, "depth"))
        folders = [
            stack.enter_context(
                outputs.result_folder(output / s, [outputs.VIDEO] * save_video, inputs)
            )
            for s in STREAMS
        ]
        texture, grey, found = _open(space, names)
        first = send(spaces[0], texture)
        second, added = _send_depth(spaces[1], grey, first, scheme)
        sent = first, second
        lost = [
            lose(c, t.packets, s.monitor) for c, t, s in zip(channels, sent, spaces, strict=True)
        ]
        methods, both = _methods(sent, lost, scheme, others), []
        for k, own in enumerate(spaces):
            own.monitor.repeat(monitor.notes, monitor.warnings)
            recording = Recording(folders[k], True, save_video, reporter, command)
            facts = AlignmentFacts("timestamp", "stamps would disturb the shared motion")
            own = replace(own, settings=replace(own.settings, conceal=methods[k]))
            both.append(conclude(own, sent[k], facts, channels[k], lost[k], recording))
        for result in both:
            monitor.repeat(result.notes, result.warnings)
        monitor.repeat(others.notes(), ())
        if count := methods[0].unshared:
            monitor.warn(
                f"the shared vectors of {plural(count, 'I frame')} were lost; the median stood in"
            )
        total = sum(result.stream.bytes for result in both)
        document = results.document(
            settings=settings.to_dict(COMMAND_SETTINGS["depth"]) | results.plain(scheme),
            levels=found,
            bitrate=sum(result.stream.bitrate for result in both),
            shared={"bytes": added, "overhead": added / (total - added)},
            **{name: result.to_dict() for name, result in zip(STREAMS, both, strict=True)},
            notes=monitor.notes,
            warnings=monitor.warnings,
        )
        top.publish(document)
    return document, both


def _own(settings: Settings, scheme: Scheme) -> tuple[Settings, Settings]:
    """Those of the texture and of the depth. With one reference, a vector spans one frame."""
    params = ":".join(filter(None, (settings.encoder_params, "ref=1")))
    common = replace(settings, align="timestamp", fill="previous", encoder_params=params)
    grey = replace(common, qp=scheme.depth_qp, crf=None, bitrate=None)
    quiet = _LOSSLESS | _UNNAMED
    if scheme.lose_in == "depth":
        return replace(common, **quiet), grey
    if scheme.lose_in == "texture":
        return common, replace(grey, **quiet)
    return common, replace(grey, seed=settings.seed + _APART, **_UNNAMED)


def _open(space: Workspace, names: tuple[str, str]) -> tuple[Video, Video, levels.Levels]:
    monitor, texture = space.monitor, open_source(space, names[0])
    grey = space.open_video(names[1], texture.format).head(space.settings.frames)
    if grey.format.size != texture.format.size:
        raise AvqaError(
            f"{grey.name} is {grey.format.size} but {texture.name} is {texture.format.size}; "
            "depth needs a value for each pixel of the texture"
        )
    found = levels.survey(
        grey, monitor.track("Reading the depth", grey.frames(), grey.expected_length)
    )
    count = space.length(texture)
    if count != found.frames:
        raise AvqaError(
            f"{grey.name} has {plural(found.frames, 'frame')} but {texture.name} has {count:,}; "
            f"if both start with the same one, give --frames {min(count, found.frames)}"
        )
    check_length(texture, count, space.settings, monitor)
    if found.bits > 8:
        monitor.note(
            f"{grey.name}: values {found.least} to {found.greatest} are scored as 1 to 255"
        )
    grey = levels.as_8_bits(grey, found)
    return texture, replace(grey, format=replace(grey.format, fps=texture.format.fps)), found


def _send_depth(
    space: Workspace, video: Video, texture: Transmission, scheme: Scheme
) -> tuple[Transmission, int]:
    """Its packets, and how many of its bytes are shared vectors."""
    path, added = space.new_file(".es"), 0
    first_gop = None if scheme.scheme == "aligned" else max(1, space.settings.gop // 3)
    encode_to(path, encodable(video, space.monitor), space.settings, space.monitor, first_gop)
    if scheme.scheme == "shared":
        plain, path = index_stream(path, video.name, "h264"), space.new_file(".es")
        pictures = space.monitor.track("Estimating motion", analysed(texture.stream), texture.count)
        added = sharing.write_with(
            path, plain, sharing.messages(texture.stream, pictures, scheme.block)
        )
    return send(space, video, path), added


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
