"""What kind each lost picture was, from its timestamp and the next header that arrives."""

from itertools import accumulate

from avqa.bitstream.mend.mender import Gap, Numbering
from avqa.bitstream.syntax import PictureHeader


class Timeline:
    """Follows how order counts go with frame numbers."""

    def __init__(self, step: int) -> None:
        self._step = step
        self._last: tuple[int, int] | None = None  # A frame, and its order count.
        self._arrived: tuple[int, int] | None = None
        self._top = -1
        self._has_disposables = False

    def add(self, frame: int, header: PictureHeader, *, is_stand_in: bool) -> None:
        """Take in the next picture."""
        if header.restarts_order:
            self._arrived = None
        if not is_stand_in:
            if self._arrived and frame != self._arrived[0]:
                step, rest = divmod(header.order - self._arrived[1], frame - self._arrived[0])
                self._step = step if step > 0 and not rest else self._step
            self._arrived = frame, header.order
            self._has_disposables |= not header.is_reference
        self._last, self._top = (frame, header.order), max(self._top, frame)

    def gaps(self, frames: list[int], following: Numbering | None, its_frame: int) -> list[Gap]:
        """For lost `frames` in decoding order, which come just before the `following` picture."""
        if following and following.restarts:
            following = None
        key = self._key(frames, following, its_frame) if following else None
        earlier, later = (frames, []) if key is None else (frames[:key], frames[key:])
        result = self._run(earlier, self._last, self._top, None if later else following, 0)
        if later:
            assert following
            wanted = (following.frame_num or 0) % following.frame_num_modulus
            since_key = following._replace(absent=wanted, kept=frozenset())
            result += self._run(later, None, -1, since_key, 1)
        return result

    def _key(self, frames: list[int], following: Numbering, its_frame: int) -> int | None:
        """Which of the lost frames restarted the numbering, if the following one says any did."""
        frame_num, modulus = following.frame_num, following.frame_num_modulus

        def fits(anchor: tuple[int, int], absent: int, lost: int) -> bool:
            if following.order is None:
                is_exact = (lost - absent) % modulus == 0
                return absent <= lost and (is_exact or self._has_disposables)
            expected = anchor[1] + self._step * (its_frame - anchor[0])
            return absent <= lost and (following.order - expected) % following.modulus == 0

        if self._last and fits(self._last, following.absent * (frame_num is not None), len(frames)):
            return None
        for index in reversed(range(len(frames))):
            since = 1 if frame_num is None else frame_num or modulus
            if fits((frames[index], 0), since, len(frames) - index):
                return index
        return None

    def _run(
        self,
        frames: list[int],
        anchor: tuple[int, int] | None,
        top: int,
        following: Numbering | None,
        keys: int,
    ) -> list[Gap]:
        """Without an `anchor`, the first is a key frame."""
        if not frames:
            return []
        start, order = anchor or (frames[0], 0)
        orders = [order + self._step * (frame - start) for frame in frames]
        tops = list(accumulate(frames, max, initial=top))
        leads = [frame > before for frame, before in zip(frames, tops, strict=False)]
        references = {index for index, is_ahead in enumerate(leads) if is_ahead}
        if following and following.frame_num is None:
            references |= {index for index, each in enumerate(orders) if each in following.kept}
        elif following:
            # A B frame that is a reference comes right after the frame that leads its group.
            def rank(index: int) -> tuple[bool, bool, int]:
                return not leads[index], index > 0 and not leads[index - 1], -index

            counts = range(following.absent, len(frames) + 1, following.frame_num_modulus)
            count = min(counts, key=lambda n: abs(n - len(references)), default=len(frames))
            ranked = sorted(range(keys, len(frames)), key=rank)
            references = set(ranked[: max(count - keys, 0)])
        return [
            Gap(frame, orders[index], is_key, is_key or index in references)
            for index, frame in enumerate(frames)
            for is_key in [anchor is None and index == 0]
        ]
