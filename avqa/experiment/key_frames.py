"""A trial whose encoder answers the receiver's requests for key frames."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from avqa.bitstream.index import AccessUnit
from avqa.codec.encode import encode
from avqa.codec.mux import write_bare
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.experiment.deliver import Delivery, Network
from avqa.experiment.send import for_encoder, index_encoding
from avqa.experiment.transmission import Transmission
from avqa.network.rtp import as_rtp
from avqa.network.timed.clock import capture_time
from avqa.network.timed.schedule import Schedule
from avqa.support.files import new_file
from avqa.support.monitor import Monitor


def deliver_answering(
    sent: Transmission, network: Network, mtu: int, scratch: Path, monitor: Monitor
) -> tuple[Transmission, Delivery]:
    """What is really sent, and its delivery. That is `sent` itself unless a request changes it."""
    fps, first = sent.coded_format.fps, Monitor(monitor.progress)
    delivery = network.deliver(sent.packets, fps, first, sent.first_frame)
    if not (delivery.timeline and delivery.timeline.log.unanswered):
        monitor.repeat(first.notes, first.warnings)
        return sent, delivery
    planned = delivery.timeline.schedule
    sent = _encoded_live(sent, planned, network, mtu, scratch, monitor)
    network = replace(network, plan=replace(planned.plan, pacer_rate=planned.pacer_rate))
    # With the same packets and the same draws, this repeats the session that the encoder was in.
    delivery = network.deliver(sent.packets, fps, monitor)
    assert delivery.timeline and not delivery.timeline.log.unanswered
    return sent, delivery


def _encoded_live(
    sent: Transmission,
    planned: Schedule,
    network: Network,
    mtu: int,
    scratch: Path,
    monitor: Monitor,
) -> Transmission:
    """Each frame is encoded, packetized and sent before the next is captured."""
    encoding = sent.encoding
    assert encoding
    codec, name, fps = codec_named(encoding.codec), sent.stream.name, planned.fps
    session, index = network.session(planned), codec.framing.indexer(codec.name)
    path, piece, frame, packet = new_file(scratch, ".es"), new_file(scratch, ".es"), 0, 0
    video, referencer = for_encoder(sent.source, sent.stamp, Monitor()), codec.framing.referencer()

    def is_key(number: int) -> bool:
        if number != frame:
            raise AvqaError(
                "--keyframe-request needs each frame to leave the encoder at once, and these "
                f"--encoder-params hold frames back; it needs {codec.encoder.live_parameters}"
            )
        return session.wants_key_frame(capture_time(number, fps))

    def units() -> Iterator[AccessUnit]:
        nonlocal frame, packet
        frames = video.tracked("Encoding on request", monitor)
        for coded in encode(frames, video.format, encoding, monitor, is_key):
            yield (unit := AccessUnit(frame, coded.data, True))
            write_bare(piece, codec.name, video.format, [unit])
            packets = as_rtp(index(piece, name, None), mtu)
            channel = network.channel.for_frame(frame, range(packet, packet + len(packets)))
            schedule = Schedule(packets, planned.plan, fps, frame)
            references = referencer(packets.stream).of_picture
            session.send(*next(schedule.outgoing(channel, channel.named(packets, 0), references)))
            frame, packet = frame + 1, packet + len(packets)

    write_bare(path, codec.name, video.format, units())
    return replace(sent, packets=as_rtp(index_encoding(path, name, encoding, monitor), mtu))
