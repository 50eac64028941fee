"""Asking for a key frame when no clean frame has come for a while: whole, with clean references."""

from array import array
from collections import defaultdict
from collections.abc import Callable

from avqa.network.timed.clock import MILLISECOND, NEVER, Clock
from avqa.network.timed.receiver import Receiver

_KEY_FRAME_GRACE = 200 * MILLISECOND


class KeyFrameWatch:
    def __init__(
        self, wait: int, period: int, clock: Clock, receiver: Receiver, ask: Callable[[], None]
    ) -> None:
        self._clock, self._receiver, self._ask = clock, receiver, ask
        self._period = period
        self._wait = max(wait, 2 * period)  # Before that, no frame is overdue.
        self._frames = array("i")  # By packet, and -1 once it has come.
        self._lacking, self._is_key = array("i"), array("b")  # It lacks packets and references.
        self._dependants = defaultdict[int, list[int]](list)
        self._newest_clean = -1
        self._quiet_until = receiver.transit + self._wait
        self.ends = NEVER
        """No frame is expected after this."""
        self.requests = 0
        clock.timer(self._quiet_until, self._look, None)

    def expect(self, packets: int, is_key: bool, references: tuple[int, ...]) -> None:
        frame, awaited = len(self._lacking), [each for each in references if self._lacking[each]]
        self._frames.extend([frame] * packets)
        self._lacking.append(packets + len(awaited))
        self._is_key.append(is_key)
        for reference in awaited:
            self._dependants[reference].append(frame)

    def take(self, packet: int) -> None:
        now, frame, self._frames[packet] = self._clock.now, self._frames[packet], -1
        if frame < 0 or now > self._receiver.due[packet]:
            return
        if self._is_key[frame] and frame > self._newest_clean:
            self._quiet_until = max(self._quiet_until, now + _KEY_FRAME_GRACE)
        helped = [frame]
        for frame in helped:
            self._lacking[frame] -= 1
            if not self._lacking[frame]:
                helped += self._dependants.pop(frame, ())
                if frame > self._newest_clean:
                    self._newest_clean, self._quiet_until = frame, now + self._wait

    def request(self) -> None:
        """The next one waits until the answer to this could have come."""
        self.requests += 1
        self._ask()
        answered = self._receiver.round_trip + 2 * self._period
        self._quiet_until = self._clock.now + max(self._wait, answered)

    def _look(self, _: object) -> None:
        now = self._clock.now
        if now > self.ends:
            return
        if now >= self._quiet_until:
            self.request()
        # A clean frame can bring the time forward, but not to less than a wait from now.
        self._clock.timer(min(self._quiet_until, now + self._wait), self._look, None)
