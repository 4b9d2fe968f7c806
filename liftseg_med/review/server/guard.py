"""Which requests are answered. Other users of the computer, and other sites, can reach its port."""

import re
import secrets
import time

from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp

MOST_BYTES = 8_000_000  # of a request: some 500,000 runs of voxels
TICKET_SECONDS = 120  # enough for a browser to start
# With any port, since an ssh tunnel may end at another than ours.
LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Guard(BaseHTTPMiddleware):
    """Every request needs the token. A ticket buys it once, and only soon after the start."""

    def __init__(self, app: ASGIApp, token: str, ticket: str | None) -> None:
        super().__init__(app)
        self._token = token
        self._ticket = ticket
        self._ticket_expires = time.monotonic() + TICKET_SECONDS

    async def dispatch(self, request: Request, call_next: RequestResponseEndpoint) -> Response:
        response = self._own_answer(request) or await call_next(request)
        response.headers.update(HEADERS)
        return response

    def _own_answer(self, request: Request) -> Response | None:
        """None for a request that may pass."""
        headers = request.headers
        host = headers.get("host", "")
        if not LOOPBACK.fullmatch(host):
            return PlainTextResponse("This page answers only as 127.0.0.1 or localhost.", 403)
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("This page answers no other site.", 403)
        if self._redeem(request.query_params.get("ticket", "")):
            return RedirectResponse(f"/?token={self._token}", 303)
        token = headers.get("x-token") or request.query_params.get("token", "")
        if not secrets.compare_digest(token.encode(), self._token.encode()):
            return PlainTextResponse(
                "Open the whole address that `liftseg-med review` printed.", 403
            )
        if "transfer-encoding" in headers:  # which would let a body be of any length
            return PlainTextResponse("State the request's length.", 411)
        if int(headers.get("content-length", 0)) > MOST_BYTES:
            return PlainTextResponse("That is too much at once. Draw it in parts.", 413)
        return None

    def _redeem(self, ticket: str) -> bool:
        if self._ticket is None or time.monotonic() > self._ticket_expires:
            return False
        is_right = secrets.compare_digest(ticket.encode(), self._ticket.encode())
        if is_right:
            self._ticket = None
        return is_right
