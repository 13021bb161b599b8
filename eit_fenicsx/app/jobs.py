"""The queue of jobs. A job is a result from the moment that it is asked for."""

import asyncio
import time
from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.app.background import Background
from eit_fenicsx.app.folder import Item, WorkFolder, write_text
from eit_fenicsx.app.handlers import encode_json
from eit_fenicsx.app.process import run_command
from eit_fenicsx.app.tasks import TASKS, format_command, list_arguments, list_data

UNFINISHED = "queued", "running"
_AT_ONCE = 2  # so that a long job does not hold up a short one
_REFRESH = 0.2  # seconds between reports of progress
_LONGEST = 16_000  # characters: more than any list of one number or two for each electrode
_STOPPED = "The app was stopped before this had finished."


class Jobs:
    """Runs jobs in the order in which they came, and keeps their records."""

    def __init__(self, folder: WorkFolder) -> None:
        self._folder, self._work = folder, Background()
        self._turn = asyncio.Semaphore(_AT_ONCE)
        self._own = set[str]()

    def submit(self, request: dict[str, Any]) -> Item:
        """Queue a checked request."""
        folder, task = self._folder, request["task"]
        list_arguments(folder, request, "0")  # which refuses an item that has gone
        first, *others = (folder.get("data", data)["name"] for data in request["data"])
        name = f"{TASKS[task].title}: {first}" + f" and {len(others)} more" * bool(others)
        arguments = list_arguments(folder, request, id := folder.reserve("results"))
        record = {"name": name, "task": task, "request": request, "files": []}
        record["made_by"] = eit.__version__
        item = folder.save(
            "results", id, **record, command=format_command(arguments), state="queued"
        )
        self._own.add(id)
        self._work.begin(id, self._run(id, arguments))
        return item

    async def cancel(self, id: str, reason: str = "You cancelled this.") -> None:
        """End a job, if it has not ended already."""
        await self._work.cancel(id)
        if self._folder.get("results", id)["state"] in UNFINISHED:
            if id not in self._own:
                raise eit.InputError("Another eit app runs this job. Cancel it on that one's page.")
            self._mark_cancelled(id, reason)

    async def stop(self) -> None:
        """End every job of ours."""
        running = [id for id in self._own if id in self._work]
        await asyncio.gather(*(self.cancel(id, _STOPPED) for id in running))

    def recover(self) -> None:
        """Close the records of jobs that an app left unfinished when it was killed."""
        for item in self._folder.list_items("results"):
            if item["state"] in UNFINISHED:
                self._mark_cancelled(item["id"], _STOPPED)

    def _mark_cancelled(self, id: str, reason: str) -> None:
        for path in self._folder.locate("results", id).glob("*"):
            path.unlink()
        self._folder.save("results", id, state="cancelled", message=reason, progress=None)

    async def _run(self, id: str, arguments: list[str]) -> None:
        async with self._turn:
            started = time.time()
            try:
                self._folder.save("results", id, state="running", started=started)
                ending = await self._follow(id, arguments)
            except OSError as error:
                ending = {"state": "failed", "message": f"It could not run: {error.strerror}."}
            self._folder.save("results", id, **ending, progress=None, seconds=time.time() - started)

    async def _follow(self, id: str, arguments: list[str]) -> dict[str, Any]:
        """Run a command while its progress is recorded. Return the fields that it ends with."""
        folder, latest = self._folder, dict[str, Any]()

        async def report_progress() -> None:
            while True:
                if latest:
                    folder.save("results", id, progress=dict(latest))
                    latest.clear()
                await asyncio.sleep(_REFRESH)

        reporter = asyncio.create_task(report_progress())
        try:
            summary, notes, message = await run_command(arguments, folder.root, latest.update)
        finally:
            reporter.cancel()
        if summary is None:
            return {"state": "failed", "message": folder.shorten(message), "notes": notes}
        own = folder.locate("results", id)
        write_text(own / "summary.json", encode_json(summary))
        files = sorted(path.name for path in own.iterdir())
        # Records go to the page at every change, so long tables stay in the file alone.
        brief = {k: v for k, v in summary.items() if k == "warnings" or len(str(v)) < _LONGEST}
        return {"state": "done", "summary": brief, "notes": notes, "files": files}


def check_unused(folder: WorkFolder, kind: str, id: str) -> None:
    """Refuse to go on if a job that has not ended needs this data item or setup."""
    for job in folder.list_items("results"):
        request = job["request"]
        needed = list_data(request) if kind == "data" else [request.get("setup")]
        if job["state"] in UNFINISHED and id in needed:
            raise eit.InputError(f'"{job["name"]}" still needs this. Wait for it, or cancel it.')
