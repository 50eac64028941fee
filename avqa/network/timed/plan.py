"""All that decides a delivery in time, besides the packets and the losses."""

from dataclasses import dataclass

from avqa.network import rtp
from avqa.network.timed.clock import MILLISECOND, NEVER
from avqa.network.timed.route import Route
from avqa.network.timed.schemes import Scheme


@dataclass(frozen=True)
class Plan:
    route: Route
    deadline: int = NEVER
    fec: Scheme | None = None
    resends: int = 0
    """How often a packet is asked for at most."""
    request_tick: int = 20 * MILLISECOND
    """The period of the timer that repeats requests."""
    key_frame_wait: int = NEVER
    pacing: float | None = None
    """The pacer's rate over the stream's mean."""
    pacer_rate: int | None = None
    """In its place, where the stream is encoded while it is sent."""
    has_numbers: bool = True
    """Whether the transport's own packets do."""
    own_header_bytes: int = 0
    """Of a protocol that carries them and numbers them, as SRT does."""
    resend_bytes: int = 2
    """By how much a resend is longer: RTX starts with the original's number."""

    @property
    def header_bytes(self) -> int:
        """What each packet gets in addition. It is RTP's if only repair or reordering need one."""
        needs_numbers = not self.has_numbers and (self.fec or self.resends or self.route.jitter)
        return self.own_header_bytes or (rtp.HEADER_BYTES if needs_numbers else 0)
