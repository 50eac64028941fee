"""study.db: every trial that a folder has seen. docs/sweeps.md describes its tables."""

import io
import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.features.study.orders import Outcome
from avqa.features.study.plan import Planned, fingerprint

DATABASE = "study.db"
FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"avqa")
_SCHEMA = f"""
BEGIN;
CREATE TABLE cases (key TEXT PRIMARY KEY, clip TEXT, settings TEXT, versions TEXT);
CREATE TABLE encodings (key TEXT PRIMARY KEY, sha256 TEXT, notes TEXT, warnings TEXT);
CREATE TABLE trials (
    id INTEGER PRIMARY KEY, case_key TEXT, seed INTEGER, error TEXT, numbers TEXT, warnings TEXT,
    UNIQUE (case_key, seed)
);
CREATE TABLE frames (trial_id INTEGER PRIMARY KEY, scores BLOB);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Store:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._db = database
        self.is_new = database.execute("SELECT 1 FROM trials").fetchone() is None

    def finished_seeds(self, key: str) -> set[int]:
        """Failed trials do not count, so they are tried again."""
        query = "SELECT seed FROM trials WHERE case_key = ? AND error = ''"
        return {seed for (seed,) in self._db.execute(query, [key])}

    def outcomes(self, key: str) -> dict[int, Outcome]:
        """A case's trials by seed, without their frames."""
        query = "SELECT seed, error, numbers, warnings FROM trials WHERE case_key = ?"
        return {
            seed: Outcome(error, json.loads(numbers), warnings=json.loads(warnings))
            for seed, error, numbers, warnings in self._db.execute(query, [key])
        }

    def columns(self, key: str) -> list[str]:
        """The names of the numbers that a case's trials have."""
        query = "SELECT numbers FROM trials WHERE case_key = ? AND error = '' LIMIT 1"
        return [name for (text,) in self._db.execute(query, [key]) for name in json.loads(text)]

    def frames(self, key: str, seed: int) -> NDArray[Any] | None:
        query = (
            "SELECT scores FROM frames JOIN trials ON id = trial_id WHERE case_key = ? AND seed = ?"
        )
        row = self._db.execute(query, [key, seed]).fetchone()
        return np.load(io.BytesIO(zlib.decompress(row[0]))) if row else None

    def add_trial(self, planned: Planned, seed: int, outcome: Outcome) -> None:
        """Commit one trial, in the place of a failed try."""
        case = planned.case
        about = _text(case.clip), json.dumps(case.given), json.dumps(fingerprint())
        content = _text(outcome.error), json.dumps(outcome.row), json.dumps(outcome.warnings)
        with self._db:
            self._db.execute(
                "INSERT OR IGNORE INTO cases VALUES (?, ?, ?, ?)", (planned.key, *about)
            )
            row = self._db.execute(
                "REPLACE INTO trials VALUES (NULL, ?, ?, ?, ?, ?)", (planned.key, seed, *content)
            )
            if outcome.frames:
                self._db.execute(
                    "INSERT INTO frames VALUES (?, ?)", (row.lastrowid, outcome.frames)
                )

    def encoding(self, key: str) -> tuple[str, Outcome] | None:
        """The digest of its file, and what was said when it was made."""
        query = "SELECT sha256, notes, warnings FROM encodings WHERE key = ?"
        row = self._db.execute(query, [key]).fetchone()
        return row and (row[0], Outcome(notes=json.loads(row[1]), warnings=json.loads(row[2])))

    def add_encoding(self, key: str, digest: str, outcome: Outcome) -> None:
        said = json.dumps(outcome.notes), json.dumps(outcome.warnings)
        with self._db:
            self._db.execute("REPLACE INTO encodings VALUES (?, ?, ?, ?)", (key, digest, *said))

    def files(self) -> dict[str, int]:
        """The checksum of each file that the last sweep wrote. Older folders do not say."""
        self._db.execute("CREATE TABLE IF NOT EXISTS files (name TEXT PRIMARY KEY, crc32 INTEGER)")
        return dict(self._db.execute("SELECT name, crc32 FROM files"))

    def add_files(self, checks: dict[str, int]) -> None:
        with self._db:
            self._db.executemany("REPLACE INTO files VALUES (?, ?)", checks.items())


def recorded_checksum(path: Path, name: str) -> int | None:
    """That of a file which the last sweep wrote, if the database says. It is only read."""
    address = f"{path.absolute().as_uri()}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
        for (check,) in database.execute("SELECT crc32 FROM files WHERE name = ?", [name]):
            return int(check)
    return None


def _text(text: str) -> str:
    """SQLite refuses the surrogates that stand for undecodable bytes in a file's name."""
    return text.encode(errors="backslashreplace").decode()


@contextmanager
def open_store(path: Path | None, *, writable: bool) -> Iterator[Store]:
    """The database. If it is absent and not `writable`, an empty one stands in for it."""
    is_real = writable or (path and path.exists())
    try:
        with closing(
            sqlite3.connect(path.absolute() if path and is_real else ":memory:", timeout=30)
        ) as database:
            if database.execute("SELECT 1 FROM sqlite_master").fetchone() is None:
                database.executescript(_SCHEMA)
            _check_format(database, path)
            if writable:
                # A commit then survives kill -9 at the cost of a write, with no wait for the disk.
                database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            try:
                yield Store(database)
            finally:
                if writable:
                    with suppress(sqlite3.Error):  # Leaves one file, unless a reader has it open.
                        database.executescript(
                            "PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE;"
                        )
    except sqlite3.OperationalError as error:
        raise AvqaError(
            f"{path}: {error}; finished trials are kept, so mend that and run again"
        ) from None
    except sqlite3.DatabaseError as error:
        raise AvqaError(f"{path}: {error}; move it away, or choose another -o") from None


def _check_format(database: sqlite3.Connection, path: Path | None) -> None:
    if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise AvqaError(f"{path}: is not a database of avqa's; choose another -o")
    if (format := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
        raise AvqaError(f"{path}: has format {format}, from a newer avqa; this one reads {FORMAT}")
