"""Taking the video out of an MPEG program stream, as GB/T 28181 cameras send it over RTP."""

import re
from array import array
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from avqa.bitstream.annexb import START_CODE
from avqa.bitstream.index import Marks
from avqa.bitstream.payloads import Tally
from avqa.codec.interface import Codec
from avqa.codec.registry import nal_codecs
from avqa.errors import AvqaError
from avqa.network.ts.pes import in_seconds, pes_header

PACK_START = re.compile(rb"\x00\x00\x01\xba[\x44-\x7f]")
_ANY_START = re.compile(rb"\x00\x00\x01[\xb9-\xff]")  # No NAL unit starts so.
_UNIT_START = re.compile(rb"\x00?\x00\x00\x01[\x00-\x7f]")
_END, _PACK, _VIDEO = 0xB9, 0xBA, range(0xE0, 0xF0)
_HEAD_BYTES, _MOST_HELD_BYTES = 1 << 20, 1 << 17


def demux_program(
    payloads: Iterable[tuple[int, bytes]], name: str, file: BinaryIO, skipped: Tally
) -> tuple[Codec, Marks]:
    """Write the first video's elementary stream. Its clock starts at 0."""
    video, expected = _Video(file, skipped), None
    for number, payload in payloads:
        if expected not in (None, number):
            video.read(is_cut=True)
            video.gaps.append(file.tell())
        video.data += payload
        video.read(is_cut=False)
        expected = number + 1
    video.read(is_cut=True)
    times_s = in_seconds(np.array(video.ticks))
    hidden, gaps = np.zeros(len(times_s), bool), tuple(video.gaps)
    marks = Marks(np.array(video.offsets), times_s - times_s[:1], hidden, gaps, True)
    return _codec_of(bytes(video.head), name), marks


def _codec_of(head: bytes, name: str) -> Codec:
    """Many muxers write no stream map, so it goes by the units."""
    units = [unit for unit in head.split(START_CODE)[1:] if len(unit) > 2]
    ranked = sorted(nal_codecs(), key=lambda codec: -codec.payload.header_bytes)
    fitting = (c for c in ranked if c.payload.recognises(units, is_named=False))
    second = 4 + int.from_bytes(head[:4])
    if 5 < second < len(head) - 4 and head[0] == head[second] == 0 and head[:3] != START_CODE:
        raise AvqaError(
            f"{name}: its program stream holds NAL units as MP4 stores them, which leaves the "
            "parameter sets behind, so nothing can be decoded; the sender needs FFmpeg's "
            "-bsf:v h264_mp4toannexb or hevc_mp4toannexb"
        )
    if codec := next(fitting, None):
        return codec
    if b"\0\0\1\xb3" in head:
        raise AvqaError(
            f"{name}: its program stream holds MPEG-1 or -2 video, which avqa does not read"
        )
    raise AvqaError(
        f"{name}: its program stream holds no {' or '.join(c.title for c in nal_codecs())}"
    )


class _Video:
    def __init__(self, file: BinaryIO, skipped: Tally) -> None:
        self.data, self.head, self.gaps = bytearray(), bytearray(), list[int]()
        self.offsets, self.ticks = array("q"), array("d")
        self._file, self._skipped = file, skipped
        self._id: int | None = None
        self._goes_on = False  # Whether the bytes before the next header follow on the video's.

    def read(self, *, is_cut: bool) -> None:
        """Use up what is whole of `data`, or all of it if it `is_cut`."""
        data = self.data
        while match := _ANY_START.search(data):
            self._pass_on(match.start())
            size = 4 if data[3] == _END else 6 + int.from_bytes(data[4:6])
            if data[3] == _PACK:
                size = 14 + (int.from_bytes(data[13:14]) & 7)
            is_open = data[3] in _VIDEO and size == 6  # It states no length.
            if is_open:
                size = 9 + int.from_bytes(data[8:9])
            if len(data) < max(size, 6) and not is_cut:
                return
            self._take(bytes(data[:size]))
            self._goes_on = is_open and data[3] == self._id
            del data[:size]
        if is_cut or len(data) > _MOST_HELD_BYTES:
            self._pass_on(len(data) - 3 * (not is_cut))
            self._goes_on &= not is_cut

    def _pass_on(self, count: int) -> None:
        """Bytes whose header is lost are video from their first NAL unit on."""
        if count:
            match = _UNIT_START.search(self.data, 0, count)
            start = 0 if self._goes_on else match.start() if match else count
            self._skipped["byte", "of the program stream whose header was lost"] += start
            self._write(bytes(self.data[start:count]))
            self._goes_on = start < count
            del self.data[:count]

    def _take(self, packet: bytes) -> None:
        if packet[3] not in _VIDEO:
            return
        self._id = self._id or packet[3]
        if packet[3] != self._id:
            self._skipped["PES packet", "of further videos"] += 1
        elif header := pes_header(packet):
            if not np.isnan(header.ticks):
                self.offsets.append(self._file.tell())
                self.ticks.append(header.ticks)
            self._write(packet[header.length :])

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self.head += data[: _HEAD_BYTES - len(self.head)]
