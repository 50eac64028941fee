"""Listening, and serving until interrupted."""

import errno
import socket
from collections.abc import Callable
from contextlib import closing

import uvicorn

from avqa.errors import AvqaError
from avqa.features.view.app import Playing, make_app, own_hosts_only
from avqa.features.view.frame_cache import FrameCache, disk_budget
from avqa.features.view.tracks import TrackSet


def listen(host: str, port: int) -> socket.socket:
    """Port 0 is any that is free."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise AvqaError(
                f"--port {port}: is in use; choose another, or leave --port out for a free one"
            ) from None
        cause = str(getattr(error, "strerror", None) or error).split(" (while")[0]
        raise AvqaError(f"cannot listen on {host}, port {port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Else answers wait for 40 ms.
    return listener


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


def serve(
    listener: socket.socket,
    host: str,
    track_set: TrackSet,
    playing: Playing,
    warnings: list[str],
    complain: Callable[[str], None],
) -> None:
    span = range(playing.first, playing.last + 1)
    with closing(FrameCache(track_set, span, disk_budget(), complain)) as cache:
        config = uvicorn.Config(
            own_hosts_only(make_app(track_set, cache, playing, warnings), [host]),
            interface="asgi3",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            log_level="error",
            timeout_graceful_shutdown=2,
        )
        uvicorn.Server(config).run([listener])
