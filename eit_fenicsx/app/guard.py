"""Who may talk to the app. Every request passes here before any route sees it.

The page's address carries the token as `/?token=TOKEN`, and all that the page loads lies under
`/TOKEN/`. There is no cookie, since a browser would send it to every other port of this machine.
"""

import secrets
from typing import Any
from urllib.parse import parse_qs

from tornado.httputil import HTTPHeaders, HTTPMessageDelegate, HTTPServerRequest
from tornado.web import Application, OutputTransform, RequestHandler, stream_request_body

ADDRESS = "127.0.0.1"
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob: data:; "
    "connect-src 'self'; frame-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)


class GuardedApplication(Application):
    """Routes that are reached only with the token, at our own address, and from our own page."""

    def __init__(self, routes: list[Any], port: int, **settings: Any) -> None:
        # The usual log would print addresses, which hold the token and the names of files.
        super().__init__(routes, transforms=[_Headers], log_function=lambda _: None, **settings)
        self.token = self.settings["token"] = secrets.token_hex(24)
        self.address = f"http://{ADDRESS}:{port}/?token={self.token}"
        self._origin = f"http://{ADDRESS}:{port}"
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in (ADDRESS, "localhost")}
        self._ticket: str | None = None

    def issue_ticket(self) -> str:
        """Make an address that leads to the page once. Other users can read a browser's command."""
        self._ticket = secrets.token_hex(24)
        return f"{self._origin}/?ticket={self._ticket}"

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> Any:
        host = request.headers.get("Host", "").lower()
        if host not in self._hosts:
            return self._refuse(request, "The app answers only at its own address.")
        if request.headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
            return self._refuse(request, "The app answers only its own page.")
        query = {name: values[0] for name, values in parse_qs(request.query).items()}
        if request.path == "/" and self._ticket and _is_same(query.get("ticket"), self._ticket):
            self._ticket = None
            return self.get_handler_delegate(request, _Redirection, {"address": self.address})
        first, _, rest = request.path[1:].partition("/")
        if _is_same(first, self.token):
            request.path = f"/{rest}"
        elif not _is_same(query.get("token"), self.token):
            return self._refuse(request, "Open the whole address that eit app printed.")
        return super().find_handler(request, **kwargs)

    def _refuse(self, request: HTTPServerRequest, reason: str) -> HTTPMessageDelegate:
        return self.get_handler_delegate(request, _Refusal, {"reason": reason})


def _is_same(given: str | None, secret: str) -> bool:
    return secrets.compare_digest((given or "").encode(errors="replace"), secret.encode())


@stream_request_body  # so that it answers before any body is read
class _Refusal(RequestHandler):
    def initialize(self, reason: str) -> None:
        self.reason = reason

    def prepare(self) -> None:
        self.send_error(403)

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(f"Refused. {self.reason}\n")

    def data_received(self, chunk: bytes) -> None:
        pass


class _Redirection(RequestHandler):
    def initialize(self, address: str) -> None:
        self.address = address

    def get(self) -> None:
        self.redirect(self.address)


class _Headers(OutputTransform):
    """Put the content policy on every answer, unless its route has set one of its own."""

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(_HEADERS)
        headers.setdefault("Content-Security-Policy", _POLICY)
        return status_code, headers, chunk
