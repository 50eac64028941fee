"""Telling what a flow carries, by its payloads and by its session description."""

from typing import NamedTuple

import numpy as np

from avqa.bitstream.framing import AnnexB
from avqa.bitstream.index import Table
from avqa.bitstream.payloads import Tally
from avqa.bitstream.syntax import Role
from avqa.codec.interface import Codec
from avqa.codec.registry import all_codecs
from avqa.network.capture import red
from avqa.network.capture.bare_ts import step_of
from avqa.network.capture.flows import Flow, Store
from avqa.network.capture.other_codecs import STATIC_TYPES, STATIC_VIDEO, other_video
from avqa.network.capture.program_stream import PACK_START
from avqa.network.capture.sdp import Format

_SAMPLE = 200
_LEAST_DYNAMIC = 35
_NO_PICTURES = ("RED", "RTX", "ULPFEC", "FLEXFEC", "FLEXFEC-03", "PARITYFEC")


class Kind(NamedTuple):
    name: str
    content: str | None
    is_video: bool


TS = Kind("ts", "MPEG-TS", True)


def recognise(flow: Flow, store: Store) -> None:
    """Take off RED, and fill in what the flow carries, and in which payload types."""
    rows, types = flow.rows, flow.rows["payload_type"]
    for type in np.unique(types).tolist():
        if _is_red(_sample(rows, type, starts_frame=True), flow.formats.get(type), type, store):
            flow.red_types |= red.unwrap(rows, types == type, store)
    sizes, counts = np.bincount(types, rows["bytes"]), np.bincount(types)
    kinds = {
        type: _kind(list(store.payloads(_sample(rows, type))), flow.formats.get(type), type)
        for type in sorted(np.flatnonzero(counts).tolist(), key=lambda type: -sizes[type])
    }
    # A telephone event or a keep-alive can look like a tiny slice.
    videos = [t for t in kinds if kinds[t].is_video and sizes[t] > 16 * counts[t]]
    main = next((type for type in videos if sizes[type] > sizes.sum() / 10), next(iter(kinds)))
    flow.kind, flow.content, flow.is_video = kinds[main]
    flow.payload_types = [main]
    for type in videos:
        runs = np.count_nonzero(np.diff(types == type, prepend=False, append=False)) // 2
        is_described = type in flow.formats and flow.formats[type].encoding not in _NO_PICTURES
        if (
            type != main
            and kinds[type] == kinds[main]
            and (is_described or counts[type] >= 5 * runs)
        ):
            flow.payload_types.append(type)


def _sample(rows: Table, type: int, *, starts_frame: bool = False) -> Table:
    places = np.flatnonzero((rows["payload_type"] == type) & (rows["bytes"] > 0))
    if starts_frame and len(places):
        places = places[np.concatenate(([True], np.diff(rows["timestamp"][places]) != 0))]
    return rows[places[:_SAMPLE]]


def _is_red(rows: Table, format: Format | None, type: int, store: Store) -> bool:
    """By the first packets of frames: other fragments of H.264 look like H.264 in RED."""
    payloads = list(store.payloads(rows))
    if type < _LEAST_DYNAMIC or not payloads:
        return False
    inner = [(found[-1], p) for p in payloads if (found := red.blocks(p))]
    types = [block.payload_type for block, _ in inner]
    if len(inner) <= 0.8 * len(payloads) or len(set(types)) > 4:
        return False
    if format and format.encoding:
        return format.encoding == "RED"
    main = max(set(types), key=types.count)
    sample = [payload[block.start :] for block, payload in inner if block.payload_type == main]
    is_plain = any(
        sum(map(c.payload.is_unmistakable, payloads)) > len(payloads) / 2 for c in all_codecs()
    )
    return (
        main >= _LEAST_DYNAMIC
        and len(sample) > 1
        and not is_plain
        and _kind(sample, None, main, only_starts=True).is_video
    )


def _kind(
    sample: list[bytes], format: Format | None, type: int, *, only_starts: bool = False
) -> Kind:
    """The payloads go before a description that they contradict."""
    encoding = format.encoding if format else ""
    if step_of(iter(sample)):
        return TS
    if format and format.media == "audio" and encoding:
        return Kind("other", encoding, False)
    is_dynamic = type >= _LEAST_DYNAMIC
    # Those without NAL units go by whole samples, and go first. Of the others, the longer a
    # header, the less likely it is to fit by chance.
    ranked = sorted(
        all_codecs(),
        key=lambda c: (
            c.has_nal_units,
            c.payload.encoding != encoding,
            -c.payload.header_bytes,
        ),
    )
    other = other_video(sample, format) if is_dynamic else None
    for codec in ranked:
        is_named = codec.payload.encoding == encoding
        if other and codec.has_nal_units:
            return Kind("other", other, True)
        fits = (is_dynamic or is_named) and codec.payload.recognises(sample, is_named=is_named)
        if fits and (only_starts or _has_pictures(sample, codec)):
            return Kind(codec.name, codec.title, True)
    if any(PACK_START.search(payload) for payload in sample):
        return Kind("ps", "MPEG-PS", True)
    # Every codec starts its payloads with a header that takes few values.
    firsts = len({payload[0] for payload in sample})
    is_random = firsts > 0.5 * len(sample) > 2
    is_secure = format is not None and format.is_secure and firsts > 0.5 * len(sample)
    if is_secure or (is_random and is_dynamic and (not encoding or _has_header(encoding))):
        return Kind("encrypted", "SRTP" if is_secure else "probably SRTP", False)
    if format and encoding:
        is_video = format.media == "video" and encoding not in _NO_PICTURES
        return Kind("other", f"malformed {encoding}" if _is_ours(encoding) else encoding, is_video)
    return Kind("other", STATIC_TYPES.get(type), type in STATIC_VIDEO)


def _has_pictures(sample: list[bytes], codec: Codec) -> bool:
    """Opus's speech starts like a parameter set or a delimiter."""
    if not isinstance(codec.framing, AnnexB):
        return True
    skipped, role = Tally(), codec.framing.parser().role
    units = codec.payload.unpack(enumerate(sample), {}, skipped)
    return (
        len(sample) < 6
        or any(role(unit)[1] == Role.SLICE for _, unit in units)
        or skipped.total() > 0
    )


def _is_ours(encoding: str) -> bool:
    return any(codec.payload.encoding == encoding for codec in all_codecs())


def _has_header(encoding: str) -> bool:
    return _is_ours(encoding) or encoding == "RED"
