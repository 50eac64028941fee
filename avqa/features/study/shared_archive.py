"""One archive for each encoding, made by the first worker on a machine that needs it."""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from avqa.experiment.archive import Archive
from avqa.experiment.loss_free import LossFree
from avqa.experiment.transmission import Transmission
from avqa.support.locking import locked
from avqa.support.monitor import Monitor

_MOST_BYTES = 8 << 30
_SHARE_OF_FREE_DISK = 0.25


@contextmanager
def shared_archive(
    path: Path, sent: Transmission, metrics: tuple[str, ...], fill: str, monitor: Monitor
) -> Iterator[Archive | None]:
    """The archive at `path`, or None if it would take too much of the disk."""

    def wait() -> None:
        monitor.report("Waiting", 0, None)
        time.sleep(0.01)

    archive, partial = None, path.with_suffix(".partial")
    with locked(path.with_suffix(".lock"), wait):
        size = sent.count * 2.1 * sent.source.format.frame_bytes
        budget = min(_MOST_BYTES, _SHARE_OF_FREE_DISK * shutil.disk_usage(path.parent).free)
        if not path.exists() and size <= budget:
            with suppress(OSError):  # The disk is fuller than it seemed.
                LossFree(sent, metrics, fill).write_archive(partial, monitor)
                partial.replace(path)
            partial.unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            archive = Archive(path, sent)
    try:
        yield archive
    finally:
        # A worker moves on only when the encoding has no trial left. Others keep their mapping.
        _remove_unused(path)


_mapped: set[Path] = set()


def _remove_unused(path: Path) -> None:
    """Windows keeps a file while anybody maps it, so that one is tried again with the next."""
    _mapped.add(path)
    for each in list(_mapped):
        with suppress(OSError):
            each.unlink(missing_ok=True)
            _mapped.remove(each)
