"""The folder that -o names, whose files appear together."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from avqa.codec.registry import all_codecs
from avqa.results.aside import checksum, is_report_of, move_aside
from avqa.results.tables import Rows, write_csv
from avqa.support.files import StrPath, refuse_overwrite, scratch_folder, staging
from avqa.support.monitor import Monitor

RESULT, REPORT, IMPORTANCE = "result.json", "report.html", "importance.csv"
FRAMES, PACKETS, FREEZE, VIDEO = "frames.csv", "packets.csv", "freeze.txt", "repaired.y4m"
_SUFFIXES = {codec.name: codec.suffixes[0] for codec in all_codecs()} | {"ts": ".ts"}
STREAMS = {kind: (f"sent{suffix}", f"received{suffix}") for kind, suffix in _SUFFIXES.items()}
_ALL = (
    REPORT,
    IMPORTANCE,
    FRAMES,
    PACKETS,
    FREEZE,
    VIDEO,
    *dict.fromkeys(chain(*STREAMS.values())),
)
_TELLING_KEYS = {
    "run": "packets",
    "score": "scores",
    "diagnose": "verdict",
    "importance": "mean_vqm",
    "depth": "texture",
}
"""The first of these keys that a result.json has tells which command wrote it."""


def is_own_name(path: Path, folder: Path) -> bool:
    """Whether a result in `folder` may need that path."""
    return path.name in (RESULT, *_ALL) and path.parent.resolve() == folder.resolve()


@dataclass(frozen=True)
class ResultFolder:
    """Files are written under `stage`, and appear in `folder` together, result.json last."""

    folder: Path
    stage: Path
    is_kept: bool
    """False where the user named no folder."""
    _names: list[str]
    _keep: list[Path]
    _command: str
    _monitor: Monitor

    def add(self, name: str) -> Path:
        """Where to write one more file."""
        refuse_overwrite([self.folder / name], self._keep)
        self._names.append(name)
        return self.stage / name

    def publish(self, result: Mapping[str, Any], *tables: tuple[str, Rows]) -> list[Path]:
        """Write the tables and result.json, over the command's last. Gives the new files."""
        if not self.is_kept:
            return []
        for name, columns in tables:
            write_csv(self.add(name), columns)
        own = self._own_files()
        move_aside(self.folder, [n for n in (RESULT, *self._names) if n not in own], self._monitor)
        checks = {name: checksum(self.stage / name) for name in self._names}
        notes = {"notes": self._monitor.notes, "files": self._names, "file_crc32": checks}
        text = json.dumps({**result, **notes}, indent=2, allow_nan=False)
        (self.stage / RESULT).write_text(text + "\n", encoding="utf-8")
        # From here until the last move, the folder has no result.json and so looks unfinished.
        for path in (self.folder / name for name in own):
            if not any(path.samefile(kept) for kept in self._keep):
                path.unlink()
        for name in (*self._names, RESULT):
            (self.stage / name).replace(self.folder / name)
        return [self.folder / name for name in (RESULT, *self._names)]

    def _own_files(self) -> list[str]:
        """Those that the same command wrote here earlier, and that nobody has rewritten since."""
        try:
            earlier = json.loads((self.folder / RESULT).read_bytes())
            if next(name for name, key in _TELLING_KEYS.items() if key in earlier) != self._command:
                return []
            listed, checks = set(earlier["files"]), dict(earlier.get("file_crc32", {}))
        except (OSError, ValueError, LookupError, TypeError, StopIteration, RecursionError):
            return []

        def is_own(path: Path) -> bool:
            if path.name in checks:
                return bool(checksum(path) == checks[path.name])
            return path.name != REPORT or is_report_of(path, self._command)

        paths = (self.folder / name for name in _ALL if name in listed)
        return [RESULT, *(path.name for path in paths if path.is_file() and is_own(path))]


@contextmanager
def result_folder(
    output: StrPath | None,
    names: list[str],
    inputs: Iterable[StrPath | None],
    command: str,
    monitor: Monitor,
) -> Iterator[ResultFolder]:
    """A folder for `command`'s result.json and the files `names`, none of which is an input."""
    with ExitStack() as stack:
        folder = stack.enter_context(scratch_folder()) if output is None else Path(output)
        keep = [Path(name) for name in inputs if name is not None and Path(name).exists()]
        refuse_overwrite([folder / name for name in (RESULT, *names)], keep)
        stage = stack.enter_context(staging(folder))
        yield ResultFolder(folder, stage, output is not None, names, keep, command, monitor)
