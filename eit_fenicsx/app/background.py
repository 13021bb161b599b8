"""Work on an item that goes on after its request has been answered."""

import asyncio
from collections.abc import Coroutine
from typing import Any


class Background:
    """A set of running tasks, with at most one for each id."""

    def __init__(self) -> None:
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def __contains__(self, id: str) -> bool:
        return id in self._tasks and not self._tasks[id].done()

    def begin(self, id: str, work: Coroutine[Any, Any, None]) -> None:
        self._tasks[id] = asyncio.create_task(work)

    async def cancel(self, id: str) -> None:
        """Cancel any work on this id, and wait until it has ended."""
        if id in self:
            if not self._tasks[id].cancelling():
                self._tasks[id].cancel()
            await asyncio.wait([self._tasks[id]])

    async def cancel_all(self) -> None:
        await asyncio.gather(*map(self.cancel, list(self._tasks)))
