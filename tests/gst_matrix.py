"""Sends packets through GStreamer's SMPTE 2022-1 encoder and decoder. It needs the system's Python.

The arguments are the columns, the rows, 1 for row parity, the packets, and the datagrams to lose.
It prints the order of the datagrams, and then the packets that the decoder gave.
"""

import struct
import sys

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402

columns, rows, has_rows, count, *lost = map(int, sys.argv[1:])
CAPS = Gst.init(None) or Gst.Caps.from_string("application/x-rtp,media=video,clock-rate=90000")


def feeding(sink):
    pad = Gst.Pad.new(None, Gst.PadDirection.SRC)
    pad.set_active(True)
    pad.link(sink)
    segment = Gst.Segment()
    segment.init(Gst.Format.TIME)
    for event in (
        Gst.Event.new_stream_start("s"),
        Gst.Event.new_caps(CAPS),
        Gst.Event.new_segment(segment),
    ):
        pad.push_event(event)
    return pad


def collecting(source, into):
    def chain(pad, parent, buffer):
        into.append((source.get_name(), buffer.extract_dup(0, buffer.get_size())))
        return Gst.FlowReturn.OK

    pad = Gst.Pad.new(None, Gst.PadDirection.SINK)
    pad.set_chain_function_full(chain)
    pad.set_event_function_full(lambda *_: True)
    pad.set_active(True)
    source.link(pad)
    return pad


def push(pad, data):
    buffer = Gst.Buffer.new_wrapped(data)
    buffer.pts = buffer.dts = 0
    pad.push(buffer)


encoder = Gst.parse_launch(
    f"rtpst2022-1-fecenc columns={columns} rows={rows} enable-row-fec={has_rows}"
)
decoder, sent, given = Gst.parse_launch("rtpst2022-1-fecdec"), [], []
for element in (encoder, decoder):
    element.set_state(Gst.State.PLAYING)
kept = [collecting(pad, sent) for pad in encoder.srcpads]
kept.append(collecting(decoder.get_static_pad("src"), given))
packets = [
    struct.pack(">BBHII", 0x80, 33, n, n, 0) + n.to_bytes(2, "big") * 20 for n in range(count)
]
into_encoder = feeding(encoder.get_static_pad("sink"))
for packet in packets:
    push(into_encoder, packet)
# It gives a row's parity just before the row's last packet, which a receiver would then restore.
for at in reversed([at for at, (name, _) in enumerate(sent) if name == "fec_1"]):
    sent[at], sent[at + 1] = sent[at + 1], sent[at]
pads = {name: feeding(decoder.request_pad_simple("fec_%u")) for name in ("fec_0", "fec_1")}
pads["src"] = feeding(decoder.get_static_pad("sink"))
for name, data in (each for at, each in enumerate(sent) if at not in lost):
    push(pads[name], data)
print(*(int.from_bytes(data[2:4], "big") if name == "src" else -1 for name, data in sent))
print(*sorted({packets.index(data) for _, data in given}))
