"""Sorting the datagrams of a capture into flows."""

from collections import OrderedDict
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from avqa.network import rtp
from avqa.network.capture import sdp
from avqa.network.capture.flows import CUT, ROW, Flow, bare_row, rtp_row
from avqa.network.capture.ip import Datagram, Route
from avqa.network.capture.skipped import Skipped
from avqa.network.ts.grid import TS_BYTES, step_in, whole_step

NO_MEDIA = "datagram", "with neither RTP nor MPEG-TS"

_MOST_LONE = 1 << 16

Key = tuple[Route, bytes | None, bool]
"""The route, the SSRC unless it is bare TS, and whether it is TCP."""


def sort_into_flows(
    datagrams: Iterable[Datagram], described: list[sdp.Media], file: BinaryIO, skipped: Skipped
) -> list[Flow]:
    """All that may be flows, in the order in which they begin. Their packets go to `file`.

    The session descriptions among the datagrams are added to `described`.
    """
    tables, offset = dict[Key, bytearray](), 0
    # Much that is no RTP starts like it, each time with another SSRC.
    lone = OrderedDict[Key, bytes]()
    key: Key
    for route, time_s, data, is_cut, is_tcp in datagrams:
        is_rtp, key = rtp.is_rtp(data), (route, data[8:12], is_tcp)
        if is_rtp and (table := tables.get(key)):
            table += rtp_row(data, time_s, offset, is_cut)
        elif not is_tcp and _is_bare(data, is_rtp, (bare := (route, None, False)) in tables):
            tables.setdefault(bare, bytearray()).extend(bare_row(len(data), time_s, offset, is_cut))
        elif is_rtp:
            row = rtp_row(data, time_s, offset, is_cut)
            if first := lone.pop(key, None):
                tables[key] = bytearray(first + row)
            else:
                lone[key] = row
            if len(lone) > _MOST_LONE:
                lone.popitem(last=False)
                skipped.harmless[NO_MEDIA] += 1
        else:
            if rtp.is_rtcp(data):
                skipped.harmless["packet", "of RTCP"] += 1
            elif sdp.is_signalling(data):
                sdp.take_in(described, data, route, offset)
            else:
                skipped.harmless[NO_MEDIA] += 1
            continue
        offset += file.write(data)
    flows = [_flow(key, table) for key, table in tables.items()]
    bare_flows = {flow.route: flow for flow in flows if flow.ssrc is None}
    hosts = {flow.route[::2] for flow in flows}
    for key, row in lone.items():
        flow = _flow(key, bytearray(row))
        holds_ts = int(flow.rows["bytes"][0]) in range(TS_BYTES, 2**16, TS_BYTES)
        if (owner := bare_flows.get(flow.route)) and not holds_ts:
            _take_back(owner, flow)
        elif holds_ts or flow.route[::2] in hosts:
            flows.append(flow)
        else:
            skipped.harmless[NO_MEDIA] += 1
    return sorted(flows, key=lambda flow: flow.rows["offset"][0])


def _is_bare(data: bytes, is_rtp: bool, is_route_bare: bool) -> bool:
    """A datagram that starts within a TS packet can start like RTP or RTCP."""
    if not is_route_bare:
        return not is_rtp and step_in(data) is not None
    return not (
        is_rtp and whole_step(data[slice(*rtp.payload_span(data))]) and data[1] & 0x7F == 33
    )


def _flow(key: Key, table: bytearray) -> Flow:
    route, ssrc, is_tcp = key
    return Flow(
        route, None if ssrc is None else int.from_bytes(ssrc), is_tcp, np.frombuffer(table, ROW)
    )


def _take_back(owner: Flow, lone: Flow) -> None:
    """A datagram that was taken for RTP before its route proved to carry bare TS."""
    size, time_s, offset, flags = lone.rows[["size", "time_s", "offset", "flags"]][0].tolist()
    row = np.frombuffer(bare_row(size, time_s, offset, bool(flags & CUT)), ROW)
    owner.rows = np.insert(owner.rows, np.searchsorted(owner.rows["offset"], offset), row)
