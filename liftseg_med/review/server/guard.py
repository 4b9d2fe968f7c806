"""Which requests are answered. Other users of the computer, and other sites, can reach its port."""

import re
import secrets

from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp

MOST_BYTES = 8_000_000  # of a request: a scribble of some 400,000 voxels
# With any port, since an ssh tunnel may end at another than ours.
LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Guard(BaseHTTPMiddleware):
    def __init__(self, app: ASGIApp, token: str) -> None:
        super().__init__(app)
        self._token = token.encode()

    async def dispatch(self, request: Request, call_next: RequestResponseEndpoint) -> Response:
        response = self._refusal(request) or await call_next(request)
        response.headers.update(HEADERS)
        return response

    def _refusal(self, request: Request) -> Response | None:
        headers = request.headers
        host = headers.get("host", "")
        if not LOOPBACK.fullmatch(host):
            return PlainTextResponse("This page answers only as 127.0.0.1 or localhost.", 403)
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("This page answers no other site.", 403)
        token = headers.get("x-token") or request.query_params.get("token", "")
        if not secrets.compare_digest(token.encode(), self._token):
            return PlainTextResponse(
                "Open the whole address that `liftseg-med review` printed.", 403
            )
        if "transfer-encoding" in headers:  # which would let a body be of any length
            return PlainTextResponse("State the request's length.", 411)
        if int(headers.get("content-length", 0)) > MOST_BYTES:
            return PlainTextResponse("That is too much at once. Draw it in parts.", 413)
        return None
