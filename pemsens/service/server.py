"""Starts the service."""

import contextlib
import socket
from collections.abc import Callable
from types import FrameType

import python_multipart  # noqa: F401 (a missing extra shows at the start, not at the first upload)
import uvicorn

from pemsens.errors import InputError
from pemsens.service.routes import create_app
from pemsens.service.settings import Settings

SHUTDOWN_SECONDS = 3  # for open requests to end, within the command line's grace period


def serve_forever(settings: Settings, announce: Callable[[str], None]) -> None:
    """Serve until interrupted. `announce` is given the address and the limits, once listening."""
    app = create_app(settings)
    listener = _listen(settings.host, settings.port)
    host = f"[{settings.host}]" if listener.family == socket.AF_INET6 else settings.host
    port = listener.getsockname()[1]  # the system chooses it for --port 0
    limits = settings.limits
    announce(
        f"Serving http://{host}:{port}/ with its data in {settings.data}."
        f" Limits: {limits.seconds:g} s and {limits.memory_mib} MiB a job, {limits.upload_mib} MiB"
        f" a request, {limits.queue} waiting jobs."
    )
    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=SHUTDOWN_SECONDS)
    supervisor = app.state.service.supervisor

    class Server(uvicorn.Server):
        """A server that tells the supervisor of a signal to stop."""

        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            supervisor.begin_stopping()  # at once, and not after the open requests have ended
            super().handle_exit(sig, frame)

    try:
        with contextlib.suppress(KeyboardInterrupt):
            Server(config).run([listener])
    finally:  # after a signal that uvicorn does not handle, such as SIGHUP
        supervisor.stop()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply waits 40 ms
    return listener
