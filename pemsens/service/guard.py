"""Turns away requests from other sites, without the token, or too large."""

import secrets
from urllib.parse import urlsplit

from fastapi import HTTPException
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pemsens.service.settings import Settings, is_loopback

PUBLIC_PATHS = ("/", "/health", "/static/page.js", "/static/page.css")
SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings):
        self.app, self.settings = app, settings
        self.most_bytes = settings.limits.upload_mib * 2**20
        self.too_large = (
            f"The request is over the upload limit of {settings.limits.upload_mib} MiB."
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self.most_bytes:
                raise HTTPException(413, self.too_large)
            return message

        async def secured(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(SECURITY_HEADERS)
            await send(message)

        refusal = self._refusal(scope["path"], Headers(scope=scope))
        if refusal:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            await JSONResponse({"detail": refusal[1]}, refusal[0], challenge)(
                scope, receive, secured
            )
        else:
            await self.app(scope, counted, secured)

    def _refusal(self, path: str, headers: Headers) -> tuple[int, str] | None:
        host, token = headers.get("host", ""), self.settings.token
        # A site can point its own name at 127.0.0.1, but cannot change the Host that it then sends.
        if not token and not is_loopback(_host_name(host)):
            return 403, "Without a token, this service answers only to localhost."
        foreign_origin = "origin" in headers and headers["origin"].partition("://")[2] != host
        foreign_site = headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
        if foreign_origin or (foreign_site and path != "/"):
            return 403, "Requests from other web sites are refused."
        scheme, _, given = headers.get("authorization", "").partition(" ")
        offered = given.encode("latin-1") if scheme.lower() == "bearer" else b""
        if (
            token
            and path not in PUBLIC_PATHS
            and not secrets.compare_digest(offered, token.encode())
        ):
            return 401, "This service needs its token: send Authorization: Bearer TOKEN."
        length = headers.get("content-length", "0")
        if length.isdecimal() and int(length) > self.most_bytes:
            return 413, self.too_large
        return None


def _host_name(host: str) -> str:
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
