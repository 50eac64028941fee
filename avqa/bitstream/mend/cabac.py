"""HEVC's arithmetic encoder (ITU-T H.265, 9.3.2.2 and 9.3.4.3), for a few bins at a time."""

from avqa.bitstream.bits import BitWriter


def _table(text: str) -> bytes:
    return bytes(map(int, text.split()))


# By state: the width of the less probable symbol's interval for each quarter of the range (table
# 9-52), and the state after that symbol (table 9-53).
_WIDTHS = _table("""
128 176 208 240  128 167 197 227  128 158 187 216  123 150 178 205  116 142 169 195  111 135 160 185
105 128 152 175  100 122 144 166  95 116 137 158  90 110 130 150  85 104 123 142  81 99 117 135
77 94 111 128  73 89 105 122  69 85 100 116  66 80 95 110  62 76 90 104  59 72 86 99  56 69 81 94
53 65 77 89  51 62 73 85  48 59 69 80  46 56 66 76  43 53 63 72  41 50 59 69  39 48 56 65
37 45 54 62  35 43 51 59  33 41 48 56  32 39 46 53  30 37 43 50  29 35 41 48  27 33 39 45
26 31 37 43  24 30 35 41  23 28 33 39  22 27 32 37  21 26 30 35  20 24 29 33  19 23 27 31
18 22 26 30  17 21 25 28  16 20 23 27  15 19 22 25  14 18 21 24  14 17 20 23  13 16 19 22
12 15 18 21  12 14 17 20  11 14 16 19  11 13 15 18  10 12 15 17  10 12 14 16  9 11 13 15
9 11 12 14  8 10 12 14  8 9 11 13  7 9 11 12  7 9 10 12  7 8 10 11  6 8 9 11  6 7 9 10  6 7 8 9
""")
_AFTER_SURPRISE = _table("""
0 0 1 2 2 4 4 5 6 7 8 9 9 11 11 12 13 13 15 15 16 16 18 18 19 19 21 21 22 22 23 24 24 25 26 26 27 27
28 29 29 30 30 30 31 32 32 33 33 33 34 34 35 35 35 36 36 36 37 37 37 38 38
""")


class Cabac:
    """The interval's start is one long integer, so no carry needs tracking."""

    def __init__(self, qp: int) -> None:
        self._qp = min(max(qp, 0), 51)
        self._low, self._range, self._shifts = 0, 510, 0
        self._contexts: dict[tuple[str, int], tuple[int, bool]] = {}

    def decision(self, element: str, starts: tuple[int, ...], index: int, value: bool) -> None:
        """A bin in context `index` of a syntax element, whose initial values are `starts`."""
        state, likelier = self._contexts.get((element, index)) or self._initial(starts[index])
        width = _WIDTHS[4 * state + (self._range >> 6 & 3)]
        self._range -= width
        if value == likelier:
            self._contexts[element, index] = min(state + 1, 62), likelier
        else:
            self._low, self._range = self._low + self._range, width
            self._contexts[element, index] = _AFTER_SURPRISE[state], likelier ^ (state == 0)
        self._widen()

    def _initial(self, start: int) -> tuple[int, bool]:
        slope, offset = (start >> 4) * 5 - 45, (start & 15) * 8 - 16
        level = min(max((slope * self._qp >> 4) + offset, 1), 126)
        return (level - 64, True) if level > 63 else (63 - level, False)

    def bypass_zero(self) -> None:
        self._low, self._shifts = self._low << 1, self._shifts + 1

    def go_on(self) -> None:
        """A terminating bin of 0."""
        self._range -= 2
        self._widen()

    def finish(self) -> BitWriter:
        """All the bins and a terminating 1, up to the end of the NAL unit."""
        self._low, self._range = self._low + self._range - 2, 2
        self._widen()
        return BitWriter().u(self._shifts + 1, self._low >> 8).align()

    def _widen(self) -> None:
        shift = 9 - self._range.bit_length()
        self._low, self._range = self._low << shift, self._range << shift
        self._shifts += shift
