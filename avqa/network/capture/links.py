"""From the frames of a link to the IP packets in them."""

from collections.abc import Callable
from typing import Any

import dpkt


def _bare_ip(frame: bytes) -> Any:
    return (dpkt.ip6.IP6 if frame[0] >> 4 == 6 else dpkt.ip.IP)(frame)


# For each link type, the way from a frame to its IP packet.
LINKS: dict[int, Callable[[bytes], Any]] = {
    1: lambda frame: dpkt.ethernet.Ethernet(frame).data,
    113: lambda frame: dpkt.ethernet.Ethernet(bytes(12) + frame[14:]).data,  # Linux cooked
    276: lambda frame: dpkt.ethernet.Ethernet(bytes(12) + frame[:2] + frame[20:]).data,
    **dict.fromkeys((0, 108), lambda frame: _bare_ip(frame[4:])),  # BSD loopback
    **dict.fromkeys((12, 14, 101, 228, 229), _bare_ip),
}


def is_fragment(ip: Any) -> bool:
    if isinstance(ip, dpkt.ip.IP):
        return bool(ip.mf or ip.offset)
    return isinstance(ip, dpkt.ip6.IP6) and dpkt.ip.IP_PROTO_FRAGMENT in ip.extension_hdrs
