"""Encoding to a stream whose structure is exactly what was asked for."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain, compress, count, islice, takewhile

import av
from av.video.frame import PictureType

from avqa.codec.encoder import CodedPicture, coded_picture, open_encoder
from avqa.codec.encoding import Encoding
from avqa.codec.registry import codec_named
from avqa.support.cores import in_parallel, thread_count
from avqa.support.monitor import Monitor
from avqa.video.convert import at_levels
from avqa.video.frame import Frame, Video, VideoFormat, flat_frame
from avqa.video.geometry import padded_to_even
from avqa.video.pyav import export

_PIECE_FRAMES, _MOST_HELD_BYTES = 30, 300 << 20


def encodable(video: Video, monitor: Monitor) -> Video:
    """A YUV or grey `video` at a size and a depth that the encoder takes."""
    format = video.format
    if format.bits not in (8, 10):
        monitor.note(f"{video.name}: its {format.bits} bits are encoded as 10")
        video = at_levels(video, 10, format.full_range)
    if format.width % 2 or format.height % 2:
        video = padded_to_even(video)
        monitor.note(f"{video.name}: {format.size} is encoded padded to {video.format.size}")
    if format.scan != "p":
        monitor.note(f"{video.name}: is interlaced; each pair of fields is encoded as one frame")
    return video


def encode(
    frames: Iterable[Frame],
    format: VideoFormat,
    encoding: Encoding,
    monitor: Monitor,
    is_key: Callable[[int], bool] | None = None,
) -> Iterator[CodedPicture]:
    """The coded pictures, in decoding order. A frame for which `is_key` holds starts a GOP."""
    if encoding.mode_choice:
        from avqa.codec.modes.choice import encode_choosing  # It imports kernels.

        return encode_choosing(frames, format, encoding, monitor, is_key)
    lead_in = codec_named(encoding.codec).lead_in
    length = encoding.gop * -(-_PIECE_FRAMES // encoding.gop)
    held = _MOST_HELD_BYTES // (length * format.frame_bytes)
    if is_key or held < 3 or not lead_in or lead_in(encoding, 0) is None:
        return _encoded(open_encoder(format, encoding, monitor), frames, format, encoding, is_key)
    return _in_pieces(iter(frames), format, encoding, monitor, length, held)


def _in_pieces(
    frames: Iterator[Frame],
    format: VideoFormat,
    encoding: Encoding,
    monitor: Monitor,
    length: int,
    most_held: int,
) -> Iterator[CodedPicture]:
    """Each `length` frames get an encoder of their own, however many can work side by side."""
    lead_in, threads = codec_named(encoding.codec).lead_in, thread_count()
    blank, is_wanted = flat_frame(format, white=False), True

    def pieces() -> Iterator[Iterator[CodedPicture]]:
        for index, first in enumerate(frames):
            keys = lead_in(encoding, index * length) if lead_in else None
            assert keys is not None
            own: Iterator[Frame] = chain([first], islice(frames, length - 1))
            own = chain([blank] * len(keys), _read_now(own) if threads > 1 else own)
            is_key = frozenset(compress(count(), [*keys, True])).__contains__
            encoder = open_encoder(format, encoding, monitor)
            yield islice(_encoded(encoder, own, format, encoding, is_key), len(keys), None)

    def finished(piece: Iterator[CodedPicture]) -> list[CodedPicture]:
        return list(takewhile(lambda _: is_wanted, piece))

    with closing(in_parallel(finished, pieces(), min(threads + 1, most_held))) as done:
        try:
            yield from chain.from_iterable(done)
        finally:
            is_wanted = False


def _read_now(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Each is held only until it is taken."""
    held = deque(frames)
    return (held.popleft() for _ in range(len(held)))


def _encoded(
    encoder: av.VideoCodecContext,
    frames: Iterable[Frame],
    format: VideoFormat,
    encoding: Encoding,
    is_key: Callable[[int], bool] | None,
) -> Iterator[CodedPicture]:
    kind, place = codec_named(encoding.codec).encoder, 0
    for number, frame in enumerate(frames):
        picture = export(frame, format)
        picture.pts = number
        if (is_key and is_key(number)) or (place == encoding.gop and not kind.counts_gops):
            picture.pict_type, place = PictureType.I, 0
        for data, qp in map(coded_picture, encoder.encode(picture)):
            yield CodedPicture(kind.finished(data, place, encoding), qp)
        place += 1
    yield from map(coded_picture, encoder.encode(None))
