"""What every route and socket builds on: JSON in and out, and failures as messages."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tornado.iostream import StreamClosedError
from tornado.web import HTTPError, RequestHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler

import eit_fenicsx as eit
from eit_fenicsx.app.folder import WorkFolder

_UNEXPECTED = "The app failed unexpectedly. The terminal in which it runs says why."
_EXPECTED = eit.InputError, eit.SolverError, OSError
_PIECE = 1 << 20  # bytes of a file that are sent at a time


def encode_json(value: Any) -> str:
    """Write JSON, with arrays as lists, and null for a number that is not finite."""

    def make_plain(part: Any) -> Any:
        if hasattr(part, "tolist"):
            part = part.tolist()
        if isinstance(part, dict):
            return {key: make_plain(item) for key, item in part.items()}
        if isinstance(part, list | tuple):
            return [make_plain(item) for item in part]
        return None if isinstance(part, float) and not math.isfinite(part) else part

    return json.dumps(make_plain(value), separators=(",", ":"))


def decode_object(text: str | bytes) -> dict[str, Any]:
    """Read a JSON object."""
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(text), dict):
            return value
    raise eit.InputError("The request is not a JSON object. Reload the page.")


class Route(RequestHandler):
    """A route. An `InputError` or a `SolverError` that it raises is shown on the page."""

    @property
    def folder(self) -> WorkFolder:
        return self.settings["folder"]

    def read_json(self) -> dict[str, Any]:
        """Read the request's body."""
        return decode_object(self.request.body)

    def send_json(self, value: Any) -> None:
        self.set_header("Content-Type", "application/json")
        self.finish(encode_json(value))

    def send_bytes(self, content: bytes, content_type: str = "application/octet-stream") -> None:
        self.set_header("Content-Type", content_type)
        self.finish(content)

    def offer_download(self, name: str) -> None:
        """Have the browser save the answer under this name."""
        self.set_header("Content-Disposition", f"attachment; filename*=UTF-8''{quote(name, '')}")

    async def send_file(self, path: Path, content_type: str = "application/octet-stream") -> None:
        """Send a file of any size."""
        with path.open("rb") as stream, suppress(StreamClosedError):
            self.set_header("Content-Type", content_type)
            while piece := stream.read(_PIECE):
                self.write(piece)
                await self.flush()

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        error = kwargs.get("exc_info", (None, None))[1]
        if isinstance(error, _EXPECTED):
            self.set_status(400)
        self.send_json({"error": _describe_failure(error, self.folder)})

    def log_exception(self, typ: Any, value: BaseException | None, tb: Any) -> None:
        if not isinstance(value, (*_EXPECTED, HTTPError)):
            super().log_exception(typ, value, tb)


class Socket(WebSocketHandler, Route):
    """A WebSocket whose messages are JSON objects. A failure in `receive` is sent as `error`."""

    async def receive(self, message: dict[str, Any]) -> None:
        """Act on a message. The next one waits until this has returned."""

    async def on_message(self, message: str | bytes) -> None:
        try:
            await self.receive(decode_object(message))
        except Exception as error:
            self.log_exception(type(error), error, error.__traceback__)
            await self.send({"error": _describe_failure(error, self.folder)})

    async def send(self, message: dict[str, Any] | bytes) -> None:
        """Send JSON or bytes, and wait until they have left. A closed socket takes them quietly."""
        with suppress(WebSocketClosedError):
            if isinstance(message, bytes):
                await self.write_message(message, binary=True)
            else:
                await self.write_message(encode_json(message))


def _describe_failure(error: BaseException | None, folder: WorkFolder) -> str:
    if isinstance(error, HTTPError):
        return error.log_message or "There is nothing at this address. Reload the page."
    if isinstance(error, OSError):
        return f"Cannot use the work folder: {error.strerror}. Check it, and its free space."
    return folder.shorten(str(error)) if isinstance(error, _EXPECTED) else _UNEXPECTED
