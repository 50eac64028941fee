"""Has GStreamer resend every ninth packet of s.ts, into sent.rtp. It needs the system's Python."""

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402

Gst.init(None)
pipeline = Gst.parse_launch(
    "filesrc location=s.ts ! tsdemux ! h264parse ! rtph264pay mtu=400 ssrc=1 seqnum-offset=65500 "
    "! identity "
    '! rtprtxsend name=sender max-size-packets=0 payload-type-map="map,96=(uint)97" '
    "! rtpstreampay ! filesink location=sent.rtp"
)
sender = pipeline.get_by_name("sender")


def ask(pad, info):
    number = int.from_bytes(info.get_buffer().extract_dup(2, 2), "big")
    if number % 9 == 0 and number != 0:
        text = f"GstRTPRetransmissionRequest,seqnum=(uint){number - 3},ssrc=(uint)1"
        request = Gst.Event.new_custom(
            Gst.EventType.CUSTOM_UPSTREAM, Gst.Structure.from_string(text)[0]
        )
        sender.get_static_pad("src").send_event(request)
    return Gst.PadProbeReturn.OK


sender.get_static_pad("sink").add_probe(Gst.PadProbeType.BUFFER, ask)
pipeline.set_state(Gst.State.PLAYING)
message = pipeline.get_bus().timed_pop_filtered(
    60 * Gst.SECOND, Gst.MessageType.EOS | Gst.MessageType.ERROR
)
pipeline.set_state(Gst.State.NULL)
raise SystemExit(message is None or message.type != Gst.MessageType.EOS)
