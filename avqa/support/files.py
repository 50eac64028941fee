"""Opening inputs, and writing outputs so that none looks finished before it is."""

import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from avqa.errors import AvqaError

StrPath = str | os.PathLike[str]

STANDARD_INPUT = "-"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder that lasts as long as the block."""
    with tempfile.TemporaryDirectory(prefix="avqa-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def new_file(scratch: Path, suffix: str) -> Path:
    """An empty file in a scratch folder."""
    handle, name = tempfile.mkstemp(suffix, dir=scratch)
    os.close(handle)
    return Path(name)


def local_file(name: str, path: Path, scratch: Path, *, may_be_empty: bool = False) -> Path:
    """A regular file with the content of `path`, which the user calls `name`.

    Inputs are read more than once, so standard input and pipes are copied to `scratch`.
    """
    try:
        if name == STANDARD_INPUT:
            if sys.stdin is None or sys.stdin.isatty():
                raise AvqaError("-: nothing is piped to standard input")
            path = _copy_of(sys.stdin.fileno(), scratch)
        elif stat.S_ISFIFO(path.stat().st_mode):
            with path.open("rb", buffering=0) as pipe:
                path = _copy_of(pipe.fileno(), scratch)
        elif not path.is_file():
            raise AvqaError(f"{name}: is {'a folder, ' if path.is_dir() else ''}not a file")
        with path.open("rb") as file:
            if not (file.read(1) or may_be_empty):
                raise AvqaError(f"{name}: the file is empty")
    except FileNotFoundError:
        hint = "; avqa reads local files only" if "://" in name else ""
        raise AvqaError(f"{name}: no such file{hint}") from None
    except OSError as error:
        raise AvqaError(f"{name}: {error.strerror}") from None
    return path


def _copy_of(descriptor: int, scratch: Path) -> Path:
    handle, name = tempfile.mkstemp(dir=scratch)
    with os.fdopen(handle, "wb") as copy, os.fdopen(descriptor, "rb", closefd=False) as pipe:
        shutil.copyfileobj(pipe, copy, 1 << 20)
    return Path(name)


def refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[StrPath | None]) -> None:
    """Raise if an output is an input under any name, or is something other than a file."""
    sources = [Path(name) for name in inputs if name is not None and Path(name).exists()]
    for output in outputs:
        if not output.exists():
            continue
        if any(output.samefile(source) for source in sources):
            raise AvqaError(f"{output}: is an input and would be overwritten; choose another -o")
        if not output.is_file():
            raise AvqaError(f"{output}: exists and is not a file; choose another -o")


def make_folder(folder: Path) -> None:
    """Make sure that `folder` exists and can be written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise AvqaError(f"{folder}: is a file, but a folder is needed here") from None
    except OSError as error:
        raise AvqaError(f"{folder}: cannot write there: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise AvqaError(f"{folder}: cannot write there")


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`, in which files grow until they are moved into place."""
    is_new = not folder.exists()
    make_folder(folder)
    stage = Path(tempfile.mkdtemp(prefix=".avqa-partial-", dir=folder))
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # Succeeds only if nothing was finished.


@contextmanager
def finished_file(path: Path, inputs: Iterable[StrPath | None]) -> Iterator[Path]:
    """A path to write to, which becomes `path` only if the block ends without an exception."""
    refuse_overwrite([path], inputs)
    with staging(path.parent) as stage:
        partial = stage / "output.partial"
        yield partial
        partial.replace(path)
