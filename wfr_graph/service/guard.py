"""What a request must pass before any of it is read: its host, its origin, its token, its size."""

import asyncio
import re
from typing import NamedTuple
from urllib.parse import quote, unquote, unquote_to_bytes

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from wfr_graph.service.answers import refusal
from wfr_graph.service.config import Config, is_loopback
from wfr_graph.service.tokens import Rights, rights_of

_PROBES = {"/health", "/ready"}
_OPEN = {"/", "/openapi.json", *_PROBES}
"""These show no data, so they need no token."""
_IN_A_COLLECTION = re.compile("/v1/collections/([^/]+)")
_UPLOAD = re.compile("/v1/collections/[^/]+/uploads")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d+)?")
_ADDRESS = re.compile(r"[\d.]+|.*:.*")
_SILENCE = 30
"""Seconds for which a body may stall. An upload keeps all others out until it has arrived."""
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class _Limit(NamedTuple):
    """What a body must be. No other site's form can send either kind."""

    kind: str
    size: int
    excess: str
    """What the sender of a larger one is told."""

    def refusal(self, headers: Headers) -> Response | None:
        if (length := int(headers.get("content-length", 0))) > self.size:
            return refusal(413, self.excess, "Content-Length")
        kind = headers.get("content-type", "").partition(";")[0].strip().lower()
        if (length or "transfer-encoding" in headers) and kind != self.kind:
            return refusal(415, f"Send the header Content-Type: {self.kind}.", "Content-Type")
        return None


def _limit_for(path: str, config: Config) -> _Limit:
    if _UPLOAD.fullmatch(path):
        return _Limit(
            "application/octet-stream",
            config.max_upload,
            f"A file is limited to {config.max_upload >> 20:,} MB. Split it.",
        )
    return _Limit(
        "application/json",
        config.max_body,
        f"A body is limited to {config.max_body:,} bytes. Send fewer records at a time.",
    )


class Guard:
    def __init__(self, app: ASGIApp, config: Config) -> None:
        self._app, self._config = app, config

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers, received, more = Headers(scope=scope), 0, True
        steps = scope["raw_path"].split(b"/")
        scope["path"] = "/".join(quote(unquote_to_bytes(step), safe="") for step in steps)
        limit = _limit_for(scope["path"], self._config)

        async def counting() -> Message:
            nonlocal received, more
            try:
                message = await asyncio.wait_for(receive(), _SILENCE if more else None)
            except TimeoutError:
                raise HTTPException(408, "The rest of the request did not arrive.") from None
            if more and message["type"] == "http.disconnect":
                raise HTTPException(400, "The request was broken off.")
            more = message.get("more_body", False)
            received += len(message.get("body", b""))
            if received > limit.size:
                raise HTTPException(413, limit.excess)
            return message

        async def marking(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refused = self._foreign(scope, headers) or self._unknown(scope, headers)
        return await (refused or limit.refusal(headers) or self._app)(scope, counting, marking)

    def _foreign(self, scope: Scope, headers: Headers) -> Response | None:
        """A web page can have its own name resolve to this machine, or just send requests here."""
        config, host = self._config, headers.get("host", "").lower()
        name = found[1] or found[2] if (found := _HOST.fullmatch(host)) else ""
        # Balancers and scrapers give an address as the host. No web page can make that its own.
        probe = scope["path"] in _PROBES or (
            scope["path"] == "/metrics" and (config.has_tokens or _ADDRESS.fullmatch(name))
        )
        checked = (is_loopback(config.host) or config.allowed_hosts) and not probe
        if checked and not (is_loopback(name) or name in map(str.lower, config.allowed_hosts)):
            return refusal(
                403, "The service does not go by this name. Its operator can allow it.", "Host"
            )
        origin = headers.get("origin")
        elsewhere = origin is not None and origin.lower().partition("://")[2] != host
        elsewhere |= headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
        following_a_link = scope["path"] == "/" and headers.get("sec-fetch-dest") == "document"
        if elsewhere and not following_a_link:
            return refusal(403, "Other web pages may not use the service.", "Origin")
        return None

    def _unknown(self, scope: Scope, headers: Headers) -> Response | None:
        config, path = self._config, scope["path"]
        if path in _OPEN:
            return None
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if config.has_tokens and scheme.lower() != "bearer":
            return refusal(401, "Send the header Authorization: Bearer TOKEN.", "Authorization")
        rights = (
            rights_of(given.strip(), config.token, config.read_token)
            if config.has_tokens
            else Rights(may_write=True)
        )
        if isinstance(rights, str):
            return refusal(401, rights, "Authorization")
        scope["rights"] = rights
        # Whatever lies outside its collections is closed to a signed token, present or future.
        within = _IN_A_COLLECTION.match(path)
        listing = path == "/v1/collections"
        if rights.collection is None or listing or (within and rights.cover(unquote(within[1]))):
            return None
        return refusal(403, "This token is not for that.", "Authorization")
