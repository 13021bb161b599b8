"""The server's side of the live screen. A source is watched until it is stopped, whatever the pages
do, so that a reload breaks no recording."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.app.folder import WorkFolder
from eit_fenicsx.app.live.request import LiveRequest
from eit_fenicsx.app.tasks import READING
from eit_fenicsx.app.worker import Worker

# Seconds between two states, with and without an open page. More would slow a fast stream down.
_WATCHED, _UNWATCHED = 1 / 32, 0.25
_OF_THE_RIG = "exclude", "scale", "current", "frame-rate"  # options that an analysis needs too
_RECORDING, _REFERENCE = "recording.log", "reference.npy"


def _call_watch(name: str, *arguments: Any) -> Any:
    """Call a function of `watch`, a module that only the worker is to import."""
    return getattr(import_module(f"{__package__}.watch"), name)(*arguments)


class LiveSession:
    """The one source that is being watched. `listeners` are called whenever `state` is new."""

    def __init__(self, folder: WorkFolder) -> None:
        self.state: dict[str, Any] = {"phase": "idle"}
        self.body: dict[str, Any] | None = None  # of the images
        self.listeners: set[Callable[[], object]] = set()
        self._folder, self._worker, self._turn = folder, Worker(), asyncio.Lock()
        self._request: LiveRequest | None = None
        self._task: asyncio.Task[None] | None = None

    def start(self, request: LiveRequest) -> None:
        self.stop()
        self._request, command = request, request.format_command(self._folder)
        self._update(phase="starting", kind=request.kind, name=request.name, command=command)
        self._task = asyncio.create_task(self._follow(request))

    def stop(self) -> None:
        """End the worker, whatever it is doing. A recording is written so as to survive that."""
        if self._task:
            self._task.cancel()
        self._worker.end()
        self._keep_recording()
        self._request = self._task = self.body = None
        self.state = {"saved": self.state.get("saved")}
        self._update(phase="idle")

    async def call(self, name: str, *arguments: Any) -> Any:
        """Call a function of `watch` on the running source."""
        if self.state["phase"] != "running":
            raise eit.InputError("No source is being watched. Start one.")
        return await self._worker.call(_call_watch, name, *arguments)

    async def record(self, is_on: bool) -> None:
        """Begin a recording as a new data item, or end it."""
        async with self._turn:
            if is_on and not self.state.get("recording"):
                await self._begin_recording()
            elif not is_on and self.state.get("recording"):
                await self.call("end_recording")
                self._keep_recording()

    async def _begin_recording(self) -> None:
        folder, request = self._folder, self._request
        if request is None or request.kind == "replay":
            raise eit.InputError("Only a running rig can be recorded. Start one.")
        ids = other, id = folder.reserve("data"), folder.reserve("data")
        paths = folder.locate("data", id) / _RECORDING, folder.locate("data", other) / _REFERENCE
        try:
            has_reference = await self.call("begin_recording", *map(str, paths))
        except BaseException:
            for reserved in ids:
                folder.remove("data", reserved)
            raise
        name = f"{request.name}, {time.strftime('%d %b %H:%M:%S')}"
        reading = {flag: value for flag, value in request.options.items() if flag in READING}
        stated = {flag: value for flag, value in request.options.items() if flag in _OF_THE_RIG}

        def save(item: str, task: str, options: dict[str, str], **fields: str) -> None:
            suggestion = {"task": task, "setup": request.setup, "options": stated | options}
            folder.save("data", item, suggestion=suggestion, **fields)

        if has_reference:
            about = "The mean of the reference frames, from which the live images were changes."
            shown = {"name": f"{name}: reference", "about": about}
            save(other, "calibrate", {}, file=_REFERENCE, state="reading", **shown)
        else:
            folder.remove("data", other)
        options = {"reference": other} if has_reference else {}
        save(id, "image", options, name=name, file=_RECORDING, state="recording")
        folder.save("data", id, about="Recorded live.", reading=reading)
        self._update(recording={"id": id, "since": time.time()}, saved=None)

    def _keep_recording(self) -> None:
        if recording := self.state.get("recording"):
            self._update(recording=None)
            with suppress(eit.InputError):  # the user may have removed it meanwhile
                self._folder.save("data", recording["id"], state="reading")
                self._update(saved=recording["id"])

    async def _follow(self, request: LiveRequest) -> None:
        try:
            await self._worker.call(_call_watch, "start_watching", request)
            while self.state["phase"] in ("starting", "running"):
                due = time.monotonic() + (_WATCHED if self.listeners else _UNWATCHED)
                state = await self._worker.call(_call_watch, "describe_state")
                if "image" in state and self.body is None:
                    self.body = await self._worker.call(_call_watch, "describe_imaged_body")
                self._update(**state)
                await asyncio.sleep(due - time.monotonic())
        except (eit.InputError, eit.SolverError) as error:
            self._update(phase="failed", message=str(error))
        except Exception:
            self._update(phase="failed", message="It failed unexpectedly. The terminal says why.")
            raise
        finally:
            if self._request is request:  # else it has been stopped, and another may be running
                self._worker.end()
                self._keep_recording()

    def _update(self, **changes: Any) -> None:
        if "message" in changes:
            changes["message"] = self._folder.shorten(changes["message"])
        self.state = self.state | changes
        for listener in self.listeners:
            listener()
