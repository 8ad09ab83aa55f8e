"""Starts the service."""

import contextlib
import socket
from collections.abc import Callable

import python_multipart  # noqa: F401 (a missing extra shows now, not at the first upload)
import uvicorn

from pemsens.errors import InputError
from pemsens.service.routes import create_app
from pemsens.service.settings import Settings


def serve_forever(settings: Settings, announce: Callable[[str], None]) -> None:
    app, six = create_app(settings), ":" in settings.host
    try:
        family = socket.AF_INET6 if six else socket.AF_INET
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {settings.host}, port {settings.port}: {error.strerror}."
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply waits 40 ms
    host, limits = f"[{settings.host}]" if six else settings.host, settings.limits
    announce(
        f"Serving http://{host}:{listener.getsockname()[1]}/ with its data in {settings.data}."
        f" Limits: {limits.seconds:g} s and {limits.memory_mib} MiB a job, {limits.upload_mib} MiB"
        f" a request, {limits.queue} waiting jobs."
    )
    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=3)
    with contextlib.suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])
