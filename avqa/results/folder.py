"""The folder that -o names, whose files appear together."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from avqa.codec.registry import all_codecs
from avqa.errors import AvqaError
from avqa.results.tables import Columns, write_csv
from avqa.support.files import StrPath, refuse_overwrite, scratch_folder, staging

RESULT, REPORT, IMPORTANCE = "result.json", "report.html", "importance.csv"
FRAMES, PACKETS, FREEZE, VIDEO = "frames.csv", "packets.csv", "freeze.txt", "repaired.y4m"
_SUFFIXES = {codec.name: codec.suffixes[0] for codec in all_codecs()} | {"ts": ".ts"}
STREAMS = {kind: (f"sent{suffix}", f"received{suffix}") for kind, suffix in _SUFFIXES.items()}
_ALL = (RESULT, REPORT, IMPORTANCE, FRAMES, PACKETS, FREEZE, VIDEO, *chain(*STREAMS.values()))


@dataclass(frozen=True)
class ResultFolder:
    """Files are written under `stage`, and appear in `folder` together, result.json last."""

    folder: Path
    stage: Path
    is_kept: bool
    """False where the user named no folder."""
    _names: list[str]
    _keep: list[Path]

    def add(self, name: str) -> Path:
        """Where to write one more file."""
        refuse_overwrite([self.folder / name], self._keep)
        self._names.append(name)
        return self.stage / name

    def publish(self, result: Mapping[str, Any], *tables: tuple[str, Columns]) -> list[Path]:
        """Write the tables and result.json, replace any earlier result, and give the new files."""
        if not self.is_kept:
            return []
        for name, columns in tables:
            write_csv(self.add(name), columns)
        document = {**result, "files": self._names}
        text = json.dumps(document, indent=2, allow_nan=False)
        (self.stage / RESULT).write_text(text + "\n", encoding="utf-8")
        stale = [self.folder / name for name in self._earlier_files()]
        # From here until the last move, the folder has no result.json and so looks unfinished.
        (self.folder / RESULT).unlink(missing_ok=True)
        for path in stale:
            if path.is_file() and not any(path.samefile(kept) for kept in self._keep):
                path.unlink()
        for name in (*self._names, RESULT):
            (self.stage / name).replace(self.folder / name)
        return [self.folder / name for name in (RESULT, *self._names)]

    def _earlier_files(self) -> list[str]:
        try:
            listed = json.loads((self.folder / RESULT).read_bytes())["files"]
            return [name for name in _ALL if name in listed]
        except (OSError, ValueError, LookupError, TypeError):
            return []


@contextmanager
def result_folder(
    output: StrPath | None, names: list[str], inputs: Iterable[StrPath | None], command: str = ""
) -> Iterator[ResultFolder]:
    """A folder that is to hold result.json and the files `names`, none of which is an input.

    A `command` that studies the files of a run must not replace that run.
    """
    with ExitStack() as stack:
        folder = stack.enter_context(scratch_folder()) if output is None else Path(output)
        if command and (folder / FREEZE).exists() and (folder / RESULT).exists():
            raise AvqaError(
                f"{folder}: holds a result that {command} would replace; choose another -o"
            )
        keep = [Path(name) for name in inputs if name is not None and Path(name).exists()]
        refuse_overwrite([folder / name for name in (RESULT, *names)], keep)
        stage = stack.enter_context(staging(folder))
        yield ResultFolder(folder, stage, output is not None, names, keep)
