"""`avqa view`, with VideoMeter's switches beside our own."""

import json
from contextlib import ExitStack
from typing import Annotated, Any

import typer

from avqa.cli.console import monitored, say
from avqa.cli.options import Json, takes_settings
from avqa.errors import AvqaError
from avqa.settings import values
from avqa.settings.groups import Settings
from avqa.settings.parsing import parsed
from avqa.support.monitor import Monitor

_VIDEOMETER_FPS = 25


def _file(name: str, help: str) -> Any:
    return typer.Option(name, metavar="FILE", help=help)


@takes_settings
def view(
    inputs: Annotated[
        list[str] | None,
        typer.Argument(metavar="DIR | A [B [C]]", help="A result folder, or up to three videos."),
    ] = None,
    *,
    source: Annotated[str | None, _file("--source", "The folder's source, if moved.")] = None,
    first: Annotated[
        int, typer.Option("-s", "--first", metavar="N", help="The first frame, from 0.")
    ] = 0,
    last: Annotated[
        int | None, typer.Option("-e", "--last", metavar="N", help="The last frame.")
    ] = None,
    rate: Annotated[
        str | None, typer.Option("-fps", "--rate", metavar="RATE", help="Frames a second to play.")
    ] = None,
    loop: Annotated[bool, typer.Option("-l", "--loop", help="Play in a loop.")] = False,
    no_diff: Annotated[bool, typer.Option("-nodiff", help="No difference pictures.")] = False,
    quiet: Annotated[bool, typer.Option("-quiet", help="No figures under the pictures.")] = False,
    f1: Annotated[str | None, _file("-f1", "VideoMeter's form: A, in QCIF if raw.")] = None,
    f2: Annotated[str | None, _file("-f2", "B.")] = None,
    f3: Annotated[str | None, _file("-f3", "C.")] = None,
    fr2: Annotated[str | None, _file("-fr2", "The freeze file of B.")] = None,
    fr3: Annotated[str | None, _file("-fr3", "The freeze file of C.")] = None,
    cif: Annotated[bool, typer.Option("-CIF", help="Raw files are 352x288.")] = False,
    psnr: Annotated[
        bool, typer.Option("-PSNR", help="With -f1: plot the last 20 PSNRs; overrides -nodiff.")
    ] = False,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 is any free port.")
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Open no browser.")] = False,
    as_json: Json = False,
    settings: Settings,
) -> None:
    """Play a result, or up to three videos, in step in the browser."""
    from avqa.features.view import server
    from avqa.features.view.app import Playing
    from avqa.features.view.opening import open_tracks

    if f1 and f3 and not f2:  # VideoMeter allows that.
        f2, f3, fr2, fr3 = f3, None, fr3, fr2
    names = _names(inputs or [], [f1, f2, f3], [fr2, fr3], settings)
    if cif and settings.input.size:
        raise AvqaError("-CIF and --size contradict each other; give one")
    fps = parsed("rate", rate, values.frame_rate) or (_VIDEOMETER_FPS if f1 else None)
    size = "cif" if cif else "qcif" if f1 and not settings.input.size else None
    with ExitStack() as stack:
        listener = stack.enter_context(server.listen(host, port))
        with monitored() as monitor:
            track_set = stack.enter_context(
                open_tracks(names, [fr2, fr3], source, size, settings, monitor)
            )
            last = _last_frame(first, last, track_set.count, monitor)
            if listener.getsockname()[0] not in ("127.0.0.1", "::1"):
                monitor.warn(f"--host {host}: whoever can reach that address can watch")
        playing = Playing(
            first,
            last,
            float(fps or track_set.format.fps),
            loop,
            differences=psnr or not no_diff,
            history=psnr or not f1,
            info=not quiet,
            autoplay=bool(f1),
        )
        address = server.address_of(listener)
        told = json.dumps({"url": address}) if as_json else f"Viewing at {address} (Ctrl-C stops)"
        print(told, flush=True)
        if not no_browser:
            _open_browser(address)
        warnings = monitor.warnings
        server.serve(
            listener, host, track_set, playing, warnings, lambda text: say("warning", text)
        )


def _names(
    inputs: list[str], switches: list[str | None], frozen: list[str | None], settings: Settings
) -> list[str]:
    if inputs and any(switches):
        raise AvqaError(f"{inputs[0]}: name the videos either with -f1, -f2 and -f3, or without")
    if any(switches) and not switches[0]:
        raise AvqaError("-f2 and -f3 are compared with -f1; give that too")
    names = inputs or [name for name in switches if name]
    if not 1 <= len(names) <= 3:
        raise AvqaError("name a result folder, or one to three videos")
    if any(frozen[len(names) - 1 :]):
        raise AvqaError("-fr2 and -fr3 are the freeze files of a second and a third video")
    if (method := settings.alignment.align) and any(frozen):
        raise AvqaError(f"a freeze file and --align {method} contradict each other")
    return names


def _last_frame(first: int, last: int | None, count: int, monitor: Monitor) -> int:
    if not 0 <= first < count:
        raise AvqaError(f"--first {first}: the frames are numbered 0 to {count - 1}")
    if last is not None and last < first:
        raise AvqaError(f"--last {last} comes before the first frame, {first}")
    if last is not None and last >= count:
        monitor.note(f"--last {last}: the last frame is {count - 1}")
    return count - 1 if last is None else min(last, count - 1)


def _open_browser(address: str) -> None:
    import threading
    import webbrowser

    # A browser in the terminal would not return, and the page would never be served.
    threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
