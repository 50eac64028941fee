"""What the viewer answers. No address names a file, so it can serve nothing else."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from avqa.errors import AvqaError
from avqa.features.view.frame_cache import FrameCache
from avqa.features.view.tracks import TrackSet
from avqa.report.wording import printable
from avqa.video.convert import rgb_matrix

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_PATIENCE_S = 0.4


@dataclass(frozen=True)
class Playing:
    """How the page starts."""

    first: int
    last: int
    rate: float
    loop: bool = False
    differences: bool = True
    history: bool = True
    info: bool = True
    autoplay: bool = False


def make_app(
    track_set: TrackSet, cache: FrameCache, playing: Playing, warnings: list[str]
) -> Starlette:
    described = _describe(track_set) | {"playing": asdict(playing), "warnings": warnings}

    def frame(request: Request) -> Response:
        """The length of a JSON header as four bytes, that header, and the planes."""
        number = request.path_params["number"]
        if not playing.first <= number <= playing.last:
            return _answer(b"no such frame", "text/plain", 404)
        try:
            planes = cache.read(number, _PATIENCE_S)
        except AvqaError as error:
            return _answer(printable(str(error)).encode(), "text/plain", 500)
        if planes is None:
            return _as_json(cache.progress._asdict(), 202)
        lost = track_set.lost.rectangles(number) if track_set.lost else []
        header = json.dumps({"psnr": cache.psnr[number].tolist(), "lost": lost}).encode()
        header += b" " * (-len(header) % 4)  # Typed arrays must be aligned.
        return _answer(len(header).to_bytes(4, "little") + header + planes)

    def scores(request: Request) -> Response:
        """The PSNR of each pair, from this frame on."""
        start, stop = request.path_params["start"], request.path_params["stop"]
        return _answer(cache.psnr[start:stop].astype("<f8").tobytes())

    files = {f"/{path.name}": path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    return Starlette(
        routes=[
            *(_file_route(*each) for each in (files | {"/": files["/index.html"]}).items()),
            Route("/showing", lambda _: _as_json(described)),
            Route("/progress", lambda _: _as_json(cache.progress._asdict())),
            Route("/scores/{start:int}/{stop:int}", scores),
            Route("/frames/{number:int}", frame),
        ]
    )


def _describe(track_set: TrackSet) -> dict[str, Any]:
    format = track_set.format
    return {
        "title": printable(track_set.title),
        "tracks": [
            {"role": role, "name": printable(name), "missing": np.ravel(missing).tolist()}
            for role, name, missing in track_set.tracks
        ],
        "pairs": track_set.pairs,
        "count": track_set.count,
        "fps": float(format.fps),
        "layout": format.pix_fmt,
        "bits": format.bits,
        "shapes": format.shapes,
        "matrix": rgb_matrix(format).tolist(),
        "losses": track_set.lost.frames.tolist() if track_set.lost else None,
        "stays": track_set.stays(),
        "keys": track_set.key_frames.tolist(),
    }


def _file_route(address: str, path: Path) -> Route:
    content = path.read_bytes()
    return Route(address, lambda _: _answer(content, _TYPES[path.suffix]))


def _as_json(value: object, status: int = 200) -> Response:
    return _answer(json.dumps(value).encode(), "application/json", status)


def _answer(body: bytes, kind: str = "application/octet-stream", status: int = 200) -> Response:
    return Response(body, status, _HEADERS, kind)


def own_hosts_only(app: ASGIApp, names: Iterable[str]) -> ASGIApp:
    """Refuse other Host headers, by which a foreign page could read the frames (DNS rebinding).

    The address that a request arrived at counts as ours, since no DNS is involved there.
    """
    known = {"localhost", "127.0.0.1", "::1", *(name.lower() for name in names)}

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        host = dict(scope["headers"]).get(b"host", b"").decode("latin-1").lower()
        name, _, port = host.rpartition(":")
        name = (name if port.isdigit() else host).removeprefix("[").removesuffix("]")
        is_ours = name in known or name == scope["server"][0]
        answer = app if is_ours else PlainTextResponse("This host name is not ours.", 400)
        await answer(scope, receive, send)

    return guarded
