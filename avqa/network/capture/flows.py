"""The flows in a capture, and the video in one of them."""

import struct
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Marks, Table
from avqa.codec.registry import CODEC_NAMES, all_codecs, codec_named, codec_titles
from avqa.errors import AvqaError
from avqa.network import rtp
from avqa.network.capture.files import Datagram, endpoint, read_datagrams
from avqa.network.ts import ts_in
from avqa.support.monitor import Monitor, plural

ROW = np.dtype(
    [
        ("sequence", "<i8"),  # extended past 65535
        ("time_s", "<f8"),
        ("timestamp", "<u4"),
        ("payload_type", "u1"),
        ("offset", "<i8"),  # of the payload in the spool
        ("bytes", "<i4"),
    ]
)
_ROW = struct.Struct("<qdIBqi")
VIDEO_KINDS = (*CODEC_NAMES, "ts")
_SAMPLE = 200


@dataclass
class Flow:
    """The RTP packets of one source on one route, or the bare transport stream on a route."""

    source: str
    destination: str
    ssrc: int | None
    cut: int = 0
    _rows: bytearray = field(default_factory=bytearray)
    _highest: int | None = None
    _votes: dict[int, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    _first_bytes: set[int] = field(default_factory=set)

    def add(self, packet: rtp.RtpPacket, datagram: Datagram, offset: int) -> None:
        highest = packet.sequence if self._highest is None else self._highest
        sequence = highest + (packet.sequence - highest + 2**15) % 2**16 - 2**15
        self._highest, payload = max(highest, sequence), packet.payload
        self._rows += _ROW.pack(
            sequence, datagram.time_s, packet.timestamp, packet.payload_type, offset, len(payload)
        )
        self.cut += datagram.is_cut
        votes = self._votes[packet.payload_type]
        votes["bytes"] += len(payload)
        if payload and votes["all"] < _SAMPLE:
            kinds = [codec.name for codec in all_codecs() if codec.payload.looks_like(payload)]
            votes.update(["all", *(["ts"] if ts_in(payload) else kinds)])
            self._first_bytes.add(payload[0])

    @property
    def rows(self) -> Table:
        """As they arrived."""
        return np.frombuffer(self._rows, ROW)

    @property
    def payload_type(self) -> int:
        """The one with the most bytes. Others, such as error correction, are passed over."""
        return max(self._votes, key=lambda type: self._votes[type]["bytes"])

    @property
    def kind(self) -> str:
        """One of `VIDEO_KINDS`, encrypted or other."""
        votes = self._votes[self.payload_type]
        # The longer a header, the less likely it is to fit by chance.
        codecs = sorted(all_codecs(), key=lambda codec: -codec.payload.header_bytes)
        for kind in ("ts", *(codec.name for codec in codecs if self.payload_type >= 35)):
            if votes[kind] > 0.8 * votes["all"]:
                return kind
        # Every codec starts its payloads with a header that takes few values.
        is_random = len(self._first_bytes) > 0.5 * votes["all"] > 2
        return "encrypted" if is_random and self.payload_type >= 35 else "other"

    def in_order(self) -> Table:
        """Each sequence number's first arrival."""
        return self.rows[np.unique(self.rows["sequence"], return_index=True)[1]]

    def losses(self) -> NDArray[np.bool_]:
        """A flag for each sequence number from the lowest to the highest."""
        sequences = self.rows["sequence"]
        lost = np.ones(np.ptp(sequences) + 1, bool)
        lost[sequences - sequences.min()] = False
        return lost

    def facts(self) -> dict[str, object]:
        rows, arrived = self.rows, len(np.unique(self.rows["sequence"]))
        facts: dict[str, object] = {
            "kind": self.kind,
            "source": self.source,
            "destination": self.destination,
            "packets": len(rows),
            "seconds": round(float(np.ptp(rows["time_s"])), 6),
        }
        if self.ssrc is None:
            return facts
        return facts | {
            "ssrc": f"0x{self.ssrc:08x}",
            "payload_type": self.payload_type,
            "lost": int(np.ptp(rows["sequence"])) + 1 - arrived,
            "duplicates": len(rows) - arrived,
            "reordered": int((rows["sequence"] < np.maximum.accumulate(rows["sequence"])).sum()),
        }


@dataclass(frozen=True)
class Capture:
    name: str
    flows: list[Flow]
    """In the order in which they begin."""
    spool: Path
    """The payloads of all flows."""

    def choose(self, number: int | None, monitor: Monitor) -> Flow:
        """The flow of that number, or else the only one, or the only one with video."""
        videos = [flow for flow in self.flows if flow.kind in VIDEO_KINDS]
        listing = "; ".join(
            f"{index}: {flow.kind}, {flow.source} to {flow.destination}, "
            f"{plural(len(flow.rows), 'packet')}"
            for index, flow in enumerate(self.flows[:12])
        )
        if number is not None:
            if number >= len(self.flows):
                raise AvqaError(f"{self.name}: has no flow {number}, only these: {listing}")
            return self.flows[number]
        if len(self.flows) == 1:
            return self.flows[0]
        if len(videos) != 1:
            raise AvqaError(f"{self.name}: holds several flows; pick one with --flow N: {listing}")
        monitor.note(f"{self.name}: took the only flow with video, out of {listing}")
        return videos[0]

    def write_video(self, flow: Flow, target: Path, monitor: Monitor) -> Marks:
        """Write the flow's transport stream, or its NAL units as Annex B, with their times."""
        self._check(flow, monitor)
        rows = flow.in_order()
        payloads = self._payloads(rows, flow.payload_type)
        numbers, offsets = array("q"), array("q")
        with target.open("wb") as file:
            if flow.kind == "ts":
                file.writelines(ts_in(payload) for _, payload in payloads)
            else:
                for number, unit in codec_named(flow.kind).payload.unpack(payloads):
                    numbers.append(number)
                    offsets.append(file.tell())
                    file.write(b"\0\0\0\1" + unit)
        stamps = rows["timestamp"][np.searchsorted(rows["sequence"], numbers)].astype(np.int64)
        ticks = np.unwrap(stamps, period=2**32)
        is_new = np.diff(ticks, prepend=ticks[:1] - 1) != 0
        # The clock starts at a random value, which says nothing about the source's.
        times_s = (ticks[is_new] - ticks[:1]) / self._clock_hz(ticks, rows["time_s"], monitor)
        after = np.searchsorted(numbers, rows["sequence"][1:][np.diff(rows["sequence"]) > 1])
        gaps = tuple(offsets[index] for index in after.tolist() if index < len(offsets))
        return Marks(np.array(offsets)[is_new], times_s, np.zeros(len(times_s), bool), gaps)

    def _clock_hz(self, ticks: Table, arrivals_s: Table, monitor: Monitor) -> int:
        """The RFCs demand 90 kHz, but some senders count micro- or milliseconds."""
        if len(ticks) and (span_s := np.ptp(arrivals_s)) > 1:
            for hertz in (1000, 1_000_000):
                if abs(np.ptp(ticks) / span_s / hertz - 1) < 0.1:
                    monitor.note(f"{self.name}: its RTP clock runs at {hertz:,} Hz, not 90,000")
                    return hertz
        return rtp.CLOCK_HZ

    def _check(self, flow: Flow, monitor: Monitor) -> None:
        if flow.cut > len(flow.rows) / 4:
            raise AvqaError(f"{self.name}: holds only the start of its packets; capture with -s 0")
        if flow.kind == "encrypted":
            raise AvqaError(
                f"{self.name}: its payload seems encrypted (SRTP); decrypt it, or use its "
                "sequence gaps with --loss-trace"
            )
        if flow.kind not in VIDEO_KINDS:
            raise AvqaError(
                f"{self.name}: payload type {flow.payload_type} holds no "
                f"{', '.join(codec_titles())} or MPEG-TS; it is another codec, or encrypted"
            )
        if flow.cut:
            monitor.warn(f"{self.name}: {plural(flow.cut, 'packet')} cut short count as lost")
        if lost := flow.facts().get("lost"):
            monitor.note(f"{self.name}: lacks {lost:,} RTP packets, by their sequence numbers")

    def _payloads(self, rows: Table, payload_type: int) -> Iterator[tuple[int, bytes]]:
        with self.spool.open("rb") as file:
            for row in rows:
                sequence, _, _, type, offset, size = row.tolist()
                if type != payload_type or not size:
                    yield sequence, b""
                elif offset >= 0:
                    file.seek(offset)
                    yield sequence, file.read(size)


def read_capture(path: Path, name: str, spool: Path, monitor: Monitor) -> Capture:
    """Sort the datagrams into flows. Their payloads go to the file `spool`."""
    flows: dict[tuple[object, ...], Flow] = {}
    previous = None
    with spool.open("wb") as file:
        for datagram in monitor.track(
            "Reading the capture", read_datagrams(path, name, monitor), None
        ):
            if packet := rtp.parse_rtp(datagram.data):
                ssrc: int | None = packet.ssrc
            elif ts_in(datagram.data) and previous != (datagram.route, datagram.data):
                ssrc, previous = None, (datagram.route, datagram.data)
            else:
                continue
            route = datagram.route
            if (flow := flows.get((route, ssrc))) is None:
                flow = flows[route, ssrc] = Flow(endpoint(*route[:2]), endpoint(*route[2:]), ssrc)
            packet = packet or rtp.RtpPacket(33, len(flow.rows) % 2**16, 0, 0, datagram.data)
            flow.add(packet, datagram, -1 if datagram.is_cut else file.tell())
            file.write(packet.payload)
    if real := [flow for flow in flows.values() if _is_plausible(flow)]:
        return Capture(name, real, spool)
    raise AvqaError(f"{name}: holds no RTP and no MPEG-TS over UDP")


def _is_plausible(flow: Flow) -> bool:
    """One UDP datagram in four starts like RTP, but only RTP counts up."""
    steps = np.diff(np.unique(flow.rows["sequence"]))
    return flow.kind == "ts" or (len(steps) > 0 and bool(np.median(steps) <= 10))
