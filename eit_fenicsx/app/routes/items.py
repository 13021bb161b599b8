"""The items of the work folder: their list as it changes, and their files."""

import asyncio
from pathlib import Path
from typing import Any

from tornado.web import HTTPError

from eit_fenicsx.app.folder import KINDS, WorkFolder
from eit_fenicsx.app.handlers import Route, Socket

_SHOWN = {".png": "image/png", ".gif": "image/gif", ".json": "application/json"}
# A report is our own page, with its script inside. The sandbox keeps it apart from the app.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads allow-modals; default-src 'none'; "
    "script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src blob: data:; "
    "frame-ancestors 'self'"
)


def describe_folder(folder: WorkFolder) -> dict[str, Any]:
    """List every item, for the page's store."""
    items = {kind: folder.list_items(kind) for kind in KINDS}
    return items | {"folder": str(folder.root), "revision": folder.revision}


class ItemsRoute(Route):
    def get(self) -> None:
        self.send_json(describe_folder(self.folder))


class ChangesRoute(Socket):
    """Sends the list when it opens, and again after any changes."""

    def open(self, *args: str, **kwargs: str) -> None:
        self.changed = asyncio.Event()
        self.folder.listeners.append(self.changed.set)
        self.sender = asyncio.create_task(self.keep_sending())

    async def keep_sending(self) -> None:
        while True:
            self.changed.clear()
            await self.send(describe_folder(self.folder))
            await self.changed.wait()

    def on_close(self) -> None:
        if hasattr(self, "sender"):
            self.folder.listeners.remove(self.changed.set)
            self.sender.cancel()


class FileRoute(Route):
    async def get(self, kind: str, id: str, name: str) -> None:
        """Send a file. Only a result's pictures and report are shown, and the rest is saved."""
        files = {path.name: path for path in self.folder.locate(kind, id).glob("*")}
        if name not in files or not files[name].is_file():
            raise HTTPError(404)
        ending, is_shown = Path(name).suffix, kind == "results" and not self.request.query
        if is_shown and ending == ".html":
            self.set_header("Content-Security-Policy", _REPORT_POLICY)
            await self.send_file(files[name], "text/html; charset=utf-8")
        elif is_shown and ending in _SHOWN:
            await self.send_file(files[name], _SHOWN[ending])
        else:
            self.offer_download(name)
            await self.send_file(files[name])


ROUTES = [
    (r"/api/items", ItemsRoute),
    (r"/api/changes", ChangesRoute),
    (r"/files/(data|setups|results)/(\d+)/([^/]+)", FileRoute),
]
