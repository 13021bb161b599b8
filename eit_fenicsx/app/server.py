"""The server: its routes, its socket on the loopback interface, and its start and end."""

import asyncio
import inspect
import pkgutil
import threading
import webbrowser
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import ModuleType

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets

import eit_fenicsx as eit
from eit_fenicsx.app import routes
from eit_fenicsx.app.folder import WorkFolder
from eit_fenicsx.app.guard import ADDRESS, GuardedApplication
from eit_fenicsx.app.scratch import working_within
from eit_fenicsx.app.worker import end_workers

_LARGEST_REQUEST = 1 << 25  # bytes, of anything but an upload


async def serve(
    root: Path,
    port: int,
    stopping: asyncio.Event,
    announce: Callable[[str], object],
    *,
    open_browser: bool,
) -> None:
    """Serve the app until `stopping` is set. Once it is up, `announce` is given its address."""
    try:
        folder = WorkFolder(root)
    except OSError as error:
        raise eit.InputError(
            f"Cannot use {root} as the work folder: {error.strerror}. Give another with --folder."
        ) from error
    try:
        sockets = bind_sockets(port, ADDRESS)
    except OSError as error:
        raise eit.InputError(
            f"Cannot listen on port {port}: {error.strerror}. Use --port 0 for a free one."
        ) from error
    modules = [
        import_module(f"{routes.__name__}.{found.name}")
        for found in pkgutil.iter_modules(routes.__path__)
    ]
    application = GuardedApplication(
        [route for module in modules for route in module.ROUTES],
        sockets[0].getsockname()[1],
        folder=folder,
    )
    server = HTTPServer(application, max_body_size=_LARGEST_REQUEST)
    with working_within(folder) as application.settings["is_alone"]:
        try:
            await _call_hooks(modules, "start", application)
            server.add_sockets(sockets)
            announce(application.address)
            if open_browser:  # which may wait for as long as the browser runs
                ticket = application.issue_ticket()
                threading.Thread(target=webbrowser.open, args=(ticket,), daemon=True).start()
            await stopping.wait()
        finally:
            server.stop()
            await _call_hooks(modules, "stop", application)
            end_workers()


async def _call_hooks(
    modules: list[ModuleType], name: str, application: GuardedApplication
) -> None:
    """Call the function of this name in each module that has one, with the server's settings."""
    for module in modules:
        hook = getattr(module, name, None)
        if hook and inspect.isawaitable(outcome := hook(application.settings)):
            await outcome
