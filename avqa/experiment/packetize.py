"""From a coded stream to the packets of a transport, and those as a file."""

from dataclasses import replace
from fractions import Fraction
from itertools import compress
from pathlib import Path

import numpy as np

from avqa.codec.decode import stated_format
from avqa.codec.mux import write_stream
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.experiment.deliver import Delivery
from avqa.inputs.streams import Coded, open_ts
from avqa.network.capture.files import write_capture
from avqa.network.packets import Mask, Packets, as_nal_units
from avqa.network.rtp import as_rtp
from avqa.network.timed.arrivals import arrivals
from avqa.network.ts.packets import as_ts
from avqa.settings.groups import PacketSettings
from avqa.support.files import new_file
from avqa.support.monitor import Monitor


def packetize(
    coded: Coded,
    settings: PacketSettings,
    scratch: Path,
    *,
    fps: Fraction | None,
    with_headers: bool = False,
) -> Packets:
    """The packets of the settings' transport. A stream that came as TS is sent as that TS.

    `fps` is for a stream that states none, and `with_headers` makes packets of bare parameter sets.
    """
    stream = coded.stream
    codec_named(stream.codec).check(settings.transport, None, is_in_loop=False)
    if settings.transport == "nal":
        return as_nal_units(stream, with_headers=with_headers)
    if settings.transport == "rtp":
        return as_rtp(stream, settings.mtu)
    if coded.ts is None:
        muxed = new_file(scratch, ".ts")
        write_stream(muxed, ".ts", stream, stated_format(stream, fps), stream.access_units())
        found = open_ts(muxed, stream.name, None, scratch, Monitor())
        if isinstance(found, Path) or len(found.stream.pictures) != len(stream.pictures):
            raise AvqaError(f"{stream.name}: FFmpeg could not put it into a transport stream")
        coded, pictures = found, found.stream.pictures
        # The muxer may have added delimiters, which moves the units but not the pictures.
        for column in ("frame", "is_hidden"):
            pictures[column] = stream.pictures[column]
        stream = replace(coded.stream, fps=stream.fps, display_matrix=stream.display_matrix)
    assert coded.ts
    return as_ts(stream, coded.ts, settings.mtu)


def write_ts(path: Path, packets: Packets, lost: Mask, fps: Fraction) -> None:
    """The datagrams that arrive, end to end."""
    with path.open("wb") as file:
        file.writelines(compress(packets.datagrams(fps), ~lost))


def write_pcap(path: Path, packets: Packets, delivery: Delivery, fps: Fraction) -> None:
    """The datagrams that arrive, with their times. Without a clock, those are their frames'."""
    if delivery.timeline:
        write_capture(path, arrivals(delivery.timeline))
        return
    stream, kept = packets.stream, ~delivery.lost
    sent_before = np.cumsum(~stream.pictures["is_second_field"]) - 1
    times_s = sent_before[stream.units["picture"][packets.table["first_unit"][kept]]] / float(fps)
    write_capture(path, zip(times_s.tolist(), compress(packets.datagrams(fps), kept), strict=True))
