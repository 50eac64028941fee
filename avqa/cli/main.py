"""The `avqa` command: its subcommands, and how it ends."""

import io
import os
import signal
import sys
from collections.abc import Callable
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from avqa.cli import (
    check,
    compare,
    decode,
    depth,
    diagnose,
    drop,
    encode,
    importance,
    inspect,
    repair,
    run,
    score,
    stamp,
    sweep,
    tune,
    view,
)
from avqa.cli.console import say
from avqa.errors import AvqaError
from avqa.support.startup import start_lean
from avqa.version import __version__

_GROUPS: dict[str, tuple[Callable[..., Any], ...]] = {
    "Start here": (run.run, score.score, sweep.sweep, compare.compare),
    "Look closer": (view.view, diagnose.diagnose, importance.importance, inspect.inspect),
    "Further experiments": (check.check, tune.tune, depth.depth),
    "Single stages": (stamp.stamp, encode.encode, drop.drop, decode.decode, repair.repair),
}


class _Grouped(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, commands in _GROUPS.items():
            names = [command.__name__ for command in commands]
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{n:<10}", self.commands[n].get_short_help_str(70)) for n in names]
                )


# Plain help, as importing rich would double the time that it takes.
app = typer.Typer(
    cls=_Grouped, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

for _command in chain(*_GROUPS.values()):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"avqa {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _avqa(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """What does this video look like after the network has lost some of it?"""


def execute(arguments: list[str]) -> int:
    """Run a command line, and give its exit status."""
    try:
        return int(app(arguments or ["--help"], prog_name="avqa", standalone_mode=False) or 0)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except AvqaError as error:
        say("error", str(error))
    except typer.TyperException as error:
        say("error", getattr(error, "format_message", error.__str__)())
    except BrokenPipeError:  # As in `avqa inspect ... | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:  # A full disk, for one.
        say("error", f"{error.filename or 'cannot go on'}: {error.strerror or error}")
    except MemoryError:
        say("error", "out of memory")
    except Exception as error:  # Python would exit with 1, which means a regression here.
        report_fault(error)
    return 2


def report_fault(error: Exception) -> None:
    if os.environ.get("AVQA_TRACEBACK"):
        import traceback

        traceback.print_exception(error)
    fault = f"{type(error).__name__}: {error}"[:300]
    say("error", f"a fault in avqa ({fault}); AVQA_TRACEBACK=1 shows where")


def main() -> None:
    """The entry point."""
    start_lean()
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows gives a pipe a narrow encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Containers are stopped with SIGTERM. As an interrupt, it lets partial files be removed.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    status = execute(sys.argv[1:])
    if status == 130:
        say("error", "interrupted")
    sys.exit(status)
