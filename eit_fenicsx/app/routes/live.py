"""Watching and recording a live source."""

from typing import Any

from tornado.ioloop import IOLoop

from eit_fenicsx.app.handlers import Route, Socket
from eit_fenicsx.app.live.request import LiveRequest, list_ports
from eit_fenicsx.app.live.session import LiveSession


def start(settings: dict[str, Any]) -> None:
    settings["live"] = LiveSession(settings["folder"])


def stop(settings: dict[str, Any]) -> None:
    settings["live"].stop()


class _LiveRoute(Route):
    @property
    def session(self) -> LiveSession:
        return self.settings["live"]


class PortsRoute(Route):
    def get(self) -> None:
        self.send_json(list_ports())


class SourceRoute(_LiveRoute):
    def get(self) -> None:
        self.send_json(self.session.state)

    def post(self) -> None:
        self.session.start(LiveRequest.read(self.folder, self.read_json()))
        self.send_json({})

    def delete(self) -> None:
        self.session.stop()
        self.send_json({})


class ControlRoute(_LiveRoute):
    async def post(self, control: str) -> None:
        is_on = self.read_json().get("is_on") is True
        if control == "recording":
            await self.session.record(is_on)
        elif control == "lead":
            await self.session.call("loosen_lead", is_on)
        else:
            await self.session.call("renew_reference")
        self.send_json({})


class StateSocket(Socket, _LiveRoute):
    """Answers each message with the latest state once that is new, so no states can queue up."""

    def open(self, *_: str, **__: str) -> None:
        self._body: dict[str, Any] | None = None  # that the page has
        self._is_asked, self._is_new = False, True
        self.session.listeners.add(self._note_change)
        self.set_nodelay(True)

    async def receive(self, message: dict[str, Any]) -> None:
        self._is_asked = True
        self._answer()

    def on_close(self) -> None:
        self.session.listeners.discard(self._note_change)

    def _note_change(self) -> None:
        self._is_new = True
        self._answer()

    def _answer(self) -> None:
        if self._is_asked and self._is_new:
            state, body = self.session.state, self.session.body
            message = state if body is self._body else state | {"body": body}
            self._is_asked, self._is_new, self._body = False, False, body
            IOLoop.current().add_callback(self.send, message)


ROUTES = [
    (r"/api/live", SourceRoute),
    (r"/api/live/ports", PortsRoute),
    (r"/api/live/states", StateSocket),
    (r"/api/live/(recording|reference|lead)", ControlRoute),
]
