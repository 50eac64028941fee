"""The sender's half of an experiment: stamp, encode, packetize. It is the same for every trial."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from operator import eq
from pathlib import Path

import numpy as np

from avqa.align import stamps
from avqa.bitstream.index import AccessUnit, Stream
from avqa.codec.encode import encodable, encode
from avqa.codec.encoding import Encoding
from avqa.codec.mux import write_bare
from avqa.codec.registry import codec_named
from avqa.experiment.erasures import with_pattern, with_slice_groups
from avqa.experiment.foreign import adopt
from avqa.experiment.packetize import packetize
from avqa.experiment.transmission import Transmission
from avqa.inputs.opening import Inputs, check_length
from avqa.inputs.streams import Coded
from avqa.network.packets import Packets
from avqa.results.types import AlignmentFacts
from avqa.settings.groups import AlignmentSettings, Settings
from avqa.support.files import StrPath, new_file
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import Video


def transmit(
    name: StrPath, settings: Settings, inputs: Inputs, encoded: Path | None = None
) -> Transmission:
    """The packets of the source `name`, or of its --stream. `encoded` is as for `send`."""
    if settings.stream:
        packets = packets_of(inputs.open_stream(settings.stream), settings, inputs.scratch)
        sent = adopt(packets, name, settings.alignment, inputs)
    else:
        sent = send(inputs.open_source(name), settings, inputs.scratch, inputs.monitor, encoded)
    sent = with_decoder(sent, settings)
    sent = with_slice_groups(sent, settings.slice_groups, inputs.monitor)
    return with_pattern(sent, settings.concealment.mb_pattern, inputs)


def with_decoder(sent: Transmission, settings: Settings) -> Transmission:
    codec = codec_named(sent.stream.codec)
    if (
        not settings.concealment.is_steady
        or (settings.network.receiver or codec.receiver) == "freeze"
    ):
        return sent
    codec.check_steady()
    return replace(sent, is_steady=True)


def send(
    source: Video, settings: Settings, scratch: Path, monitor: Monitor, encoded: Path | None = None
) -> Transmission:
    """The packets of `source`. It is encoded unless `encode_source` has already made `encoded`."""
    stamp, alignment = choose_stamp(source, settings.alignment, monitor)
    path, video = encoded or new_file(scratch, ".es"), for_encoder(source, stamp, monitor)
    mean_qp = None if encoded else encode_source(source, settings, path, monitor)[1]
    stream = index_encoding(path, video.name, settings.encoding, monitor)
    packets, count = packets_of(Coded(stream), settings, scratch), stream.frame_count
    source = replace(source.head(count), expected_length=count)
    return Transmission(
        source, count, stamp, alignment, video.format, packets, settings.encoding, mean_qp
    )


def encode_source(
    source: Video, settings: Settings, path: Path, monitor: Monitor
) -> tuple[int, float]:
    """Stamp `source` and encode it into `path`. Gives its frames and mean QP."""
    stamp = choose_stamp(source, settings.alignment, monitor)[0]
    if stamp and settings.encoding.mode_choice:
        monitor.note(
            "the stamp sways --mode-choice, and with it the scores of small pictures; "
            "--align timestamp needs no stamp"
        )
    video = for_encoder(source, stamp, monitor)
    count, mean_qp = encode_to(path, video, settings.encoding, monitor)
    check_length(video, count, settings.input.frames, monitor)
    return count, mean_qp


def packets_of(coded: Coded, settings: Settings, scratch: Path) -> Packets:
    """`packetize`, with what the other stages' settings say about packets."""
    codec = codec_named(coded.stream.codec)
    codec.check(
        settings.packets.transport,
        settings.network.receiver,
        is_in_loop=settings.concealment.is_in_loop,
    )
    fps, with_headers = settings.input.fps, settings.network.lose_headers
    return packetize(coded, settings.packets, scratch, fps=fps, with_headers=with_headers)


def choose_stamp(
    source: Video, settings: AlignmentSettings, monitor: Monitor
) -> tuple[str | None, AlignmentFacts]:
    """The stamp that `source` is to get, if any, and how its pictures will be aligned."""
    if settings.align and settings.align != "stamp":
        return None, AlignmentFacts(settings.align, "as asked")
    if settings.align or settings.stamp:
        return settings.stamp or stamps.DEFAULT, AlignmentFacts("stamp", "as asked")
    if stamps.fits(stamps.DEFAULT, source.format):
        return stamps.DEFAULT, AlignmentFacts("stamp", "the default")
    reason = f"{source.format.size} has no room for a stamp"
    monitor.note(f"{source.name}: {reason}, so it is aligned by timestamp")
    return None, AlignmentFacts("timestamp", reason)


def for_encoder(source: Video, stamp: str | None, monitor: Monitor) -> Video:
    """`source` with its stamp, at a size and a depth that the encoder takes."""
    return encodable(stamps.stamp(source, stamp) if stamp else source, monitor)


def encode_to(
    path: Path, video: Video, encoding: Encoding, monitor: Monitor, first_gop: int | None = None
) -> tuple[int, float]:
    """Encode `video`, which is `encodable`, as a bare stream. Gives its frames and mean QP.

    `first_gop` shortens that GOP.
    """
    qp_sum, count = 0.0, 0

    def units() -> Iterator[AccessUnit]:
        nonlocal qp_sum, count
        frames = video.tracked("Encoding", monitor)
        is_key = None if first_gop is None else partial(eq, first_gop)
        for picture in encode(frames, video.format, encoding, monitor, is_key):
            yield AccessUnit(count, picture.data, True)
            qp_sum, count = qp_sum + picture.qp, count + 1

    write_bare(path, encoding.codec, video.format, units())
    return count, qp_sum / count


def index_encoding(path: Path, name: str, encoding: Encoding, monitor: Monitor) -> Stream:
    """The index of what `encode_to` wrote."""
    stream = codec_named(encoding.codec).index(path, name)
    if encoding.slices.endswith("B"):
        sizes = stream.nal_bytes[stream.is_slice]
        if too_large := int(np.count_nonzero(sizes > int(encoding.slices[:-1]))):
            monitor.warn(
                f"{plural(too_large, 'slice')} exceed --slices {encoding.slices} (the largest has "
                f"{sizes.max():,} bytes): a slice holds at least one macroblock"
            )
    return stream
