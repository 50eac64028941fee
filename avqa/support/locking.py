"""Locks between processes. They are SQLite's, which every system has and a kill -9 releases."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from avqa.errors import AvqaError


@contextmanager
def locked(path: Path, when_taken: Callable[[], None]) -> Iterator[None]:
    """Hold the lock that is the file `path`. Between tries, `when_taken` waits or raises."""
    while (holder := _taken(path)) is None:
        when_taken()
    try:
        yield
    finally:
        try:
            path.unlink(missing_ok=True)
            holder.close()
        except OSError:  # Windows removes only a file that nobody has open.
            holder.close()
            with suppress(OSError):
                path.unlink()


def _taken(path: Path) -> sqlite3.Connection | None:
    try:
        with closing(sqlite3.connect(path.absolute())):  # Creates it.
            opened = path.stat().st_ino
        holder = sqlite3.connect(path.absolute(), timeout=0, check_same_thread=False)
    except FileNotFoundError:
        return _taken(path)
    except sqlite3.Error as error:
        raise AvqaError(f"{path}: cannot lock it: {error}") from None
    try:
        holder.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
    except sqlite3.Error as error:
        holder.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            return None
        raise AvqaError(f"{path}: cannot lock it: {error}") from None
    with suppress(FileNotFoundError):
        if path.stat().st_ino == opened:
            return holder
    holder.close()  # Its last holder has removed it meanwhile.
    return _taken(path)
