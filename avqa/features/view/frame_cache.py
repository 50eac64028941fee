"""Random access to frames that can only be decoded in order, through a ring on disk."""

import shutil
import tempfile
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.features.view.tracks import AGREEMENT_DB, TrackSet
from avqa.metrics import definitions, kernels
from avqa.video.frame import Frame
from avqa.video.raw import write_planes

_MOST_BYTES = 32 << 30


class Progress(NamedTuple):
    scored: int
    """The frames before this one have been compared."""
    position: int
    """The frame that the decoders are at."""
    problem: str | None


def disk_budget() -> int:
    return min(_MOST_BYTES, shutil.disk_usage(tempfile.gettempdir()).free // 2)


class FrameCache:
    """A thread decodes the frames of `span` once, and keeps as many as `budget` bytes hold.

    Where that is not all, it keeps those around the last one asked for, and starts anew to go back.
    """

    def __init__(
        self, track_set: TrackSet, span: range, budget: int, complain: Callable[[str], None]
    ) -> None:
        self._tracks, self._span, self._complain = track_set, span, complain
        self._size = track_set.format.frame_bytes * len(track_set.tracks)
        self._held = np.full(max(2, min(len(span), budget // self._size)), -1)
        self._file = tempfile.TemporaryFile(prefix="avqa-")  # noqa: SIM115
        self._changed, self._at_file = threading.Condition(), threading.Lock()
        self._window = range(span.start, span.start + len(self._held))
        self._wanted = self._scored = self._position = span.start
        self._problem: str | None = None
        self._is_over = False
        self.psnr: NDArray[np.float64] = np.full((track_set.count, len(track_set.pairs)), np.nan)
        """By frame and pair: as recorded, or NaN, until the frame has been compared."""
        for index, pair in enumerate(track_set.pairs):
            self.psnr[:, index] = track_set.recorded.get(pair, np.nan)
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def progress(self) -> Progress:
        return Progress(self._scored, self._position, self._problem)

    def read(self, number: int, patience_s: float) -> bytes | None:
        """The planes of every track, end to end. None if they take longer to decode."""
        slot = number % len(self._held)
        with self._changed:
            start = max(self._span.start, number - len(self._held) // 4)
            start = max(self._span.start, min(start, self._span.stop - len(self._held)))
            self._wanted, self._window = number, range(start, start + len(self._held))
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._held[slot] == number or self._is_over, patience_s)
            if self._held[slot] == number:
                with self._at_file:
                    self._file.seek(slot * self._size)
                    return self._file.read(self._size)
        if self._is_over:
            raise AvqaError(self._problem or "the viewer has stopped")
        return None

    def close(self) -> None:
        self._stop()
        self._thread.join()
        self._file.close()

    def _stop(self) -> None:
        with self._changed:
            self._is_over = True
            self._changed.notify_all()

    def _work(self) -> None:
        try:
            while not self._is_over:
                self._one_pass()
        except (AvqaError, OSError, ValueError) as error:  # A file has changed, or a disk is full.
            self._report(f"cannot go on from frame {self._position}: {error}")
        finally:
            self._stop()

    def _one_pass(self) -> None:
        self._position = 0
        frames = self._tracks.frames()
        while self._goes_on():
            number, pictures = self._position, next(frames, None)
            if pictures is None:
                raise AvqaError("one of the videos ends there")
            if number == self._scored:
                self._score(number, pictures)
            self._keep(number, pictures)
            self._position += 1

    def _goes_on(self) -> bool:
        """Wait until there is reason to decode the next frame, or to start anew."""

        def must_end() -> bool:
            is_held = self._held[self._wanted % len(self._held)] == self._wanted
            return self._is_over or (self._wanted < self._position and not is_held)

        def has_work() -> bool:
            # While it plays, the decoders stay just ahead, or they would have to start anew.
            is_idle = self._wanted == self._span.start and self._scored < self._span.stop
            return self._position < (self._span if is_idle else self._window).stop

        with self._changed:
            self._changed.wait_for(lambda: must_end() or has_work())
            return not must_end()

    def _score(self, number: int, pictures: tuple[Frame, ...]) -> None:
        errors = [kernels.mse(pictures[a].luma, pictures[b].luma) for a, b in self._tracks.pairs]
        found = definitions.psnr(np.array(errors), self._tracks.format.bits)
        if not self._problem and (np.abs(found - self.psnr[number]) > AGREEMENT_DB).any():
            self._report(
                f"frame {number} scores otherwise than in frames.csv: an input has changed, or "
                "another version of PyAV made the folder. The viewer scores what it shows"
            )
        self.psnr[number] = found
        self._scored += 1

    def _keep(self, number: int, pictures: tuple[Frame, ...]) -> None:
        slot = number % len(self._held)
        with self._changed:
            if number not in self._window or self._held[slot] == number:
                return
            self._held[slot] = -1
        with self._at_file:
            self._file.seek(slot * self._size)
            for picture in pictures:
                write_planes(self._file, picture)
            self._file.flush()
        with self._changed:
            self._held[slot] = number
            self._changed.notify_all()

    def _report(self, problem: str) -> None:
        self._problem = problem
        self._complain(problem)
