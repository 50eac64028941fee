"""HEVC's lists of reference pictures (8.3.4), which it names by their order counts (8.3.2)."""

from avqa.bitstream.bits import BitReader, MalformedError
from avqa.bitstream.mend.hevc import HevcMender


class HevcReferences(HevcMender):
    """See `reading.ReferenceParser`."""

    def __init__(self) -> None:
        super().__init__()
        self._pictures: dict[int, int] = {}  # By order count.
        self._order = 0

    def references(self, unit: bytes, picture: int, *, starts: bool) -> set[int]:
        _, type, header = self.read_slice(unit, must_start=starts)
        self._order, bits = header.order if header else self._order, BitReader(unit[2:256])
        try:
            shared, _, kept = self._read_shared(unit, self._order, bits)
        except MalformedError:
            if header:
                raise
            return set()  # A dependent segment has the lists of the one before.
        if header:
            held = {} if header.restarts_order else self._pictures
            self._pictures = {order: held[order] for order in kept if order in held}
            self._pictures[header.order] = picture
        if type == "I":
            return set()
        listed = self._listed(bits, type, shared.pps_id, [order for order in kept if kept[order]])
        return {self._pictures[order] for order in listed if order in self._pictures}

    def _listed(self, bits: BitReader, type: str, pps_id: int, usable: list[int]) -> list[int]:
        """Of the `usable` pictures, which come nearest first: those before, then those after."""
        sps, sequence, _, tools = self._sets(pps_id)
        if sequence.long_term is not None:  # Their places in the lists are not worked out.
            return usable
        bits.u(sequence.has_sao * (1 + (sps.geometry.chroma != "gray")))
        lengths = tools.list_lengths[: "IPB".index(type)]
        if bits.flag():
            lengths = tuple(bits.ue(14) + 1 for _ in lengths)
        later_first, listed = sorted(usable, key=lambda order: order < self._order), []
        for initial, length in zip((usable, later_first), lengths, strict=False):
            if tools.has_list_changes and len(usable) > 1 and bits.flag():
                width = (len(usable) - 1).bit_length()
                listed += [initial[bits.u(width) % len(usable)] for _ in range(length)]
            else:
                listed += initial[:length]
        return listed
