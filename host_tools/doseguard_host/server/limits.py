"""What holds for every request and answer, whatever its route."""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_FORM_BYTES = 2**20
MAX_SEGMENT_BYTES = 4 * 2**20
MAX_FILE_BYTES = 100 * 2**20

_LARGER_BODIES = (
    (re.compile(r"/api/v1/journals/[^/]+/segments"), MAX_SEGMENT_BYTES),
    (re.compile(r"/people/\d+/files|/devices/\d+/journal"), MAX_FILE_BYTES),
)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


class Limits:
    """Refuses a body that is too large without reading it, and adds the protective headers."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        path, headers = scope["path"], Headers(scope=scope)
        limit = next(
            (n for pattern, n in _LARGER_BODIES if pattern.fullmatch(path)), MAX_FORM_BYTES
        )
        too_large = f"the request is larger than the limit of {limit >> 20} MiB"
        received = 0

        async def counting_receive() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise HTTPException(413, too_large)
            return message

        async def protected_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                answer = MutableHeaders(scope=message)
                answer.update(_HEADERS)
                answer["Cache-Control"] = "no-cache" if path.startswith("/static/") else "no-store"
            await send(message)

        app = self._app
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length[:20]) > limit:
            app = JSONResponse({"detail": too_large}, 413)
        elif headers.get("content-encoding", "identity") != "identity":
            app = JSONResponse({"detail": "a request may not have a Content-Encoding"}, 415)
        await app(scope, counting_receive, protected_send)
