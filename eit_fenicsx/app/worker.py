"""Processes that call the library for the server, which so keeps answering and cannot crash."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import eit_fenicsx as eit


class Worker:
    """One process, which starts at its first call and keeps its modules' state between calls."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None

    async def call[T](self, function: Callable[..., T], *arguments: Any) -> T:
        """Call a module's function there, after those that were asked for earlier."""
        pool = self._pool = self._pool or ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _prepare_process
        )
        try:
            return await asyncio.wrap_future(pool.submit(function, *arguments))
        except BrokenProcessPool:
            if self._pool is pool:
                self._pool = None
            raise eit.SolverError(
                "The computation stopped, perhaps for want of memory. Try again, or a smaller case."
            ) from None

    def end(self) -> None:
        """End the process, and with it the calls that are under way. The next starts another."""
        pool, self._pool = self._pool, None
        # Python has no public way to do this before 3.14.
        for process in list(pool._processes.values()) if pool else ():
            process.kill()


def end_workers() -> None:
    """End every worker at once, whatever it is doing."""
    for process in multiprocessing.active_children():
        process.kill()


def _prepare_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server
    threading.Thread(target=_end_with_server, daemon=True).start()


def _end_with_server() -> None:
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(1)
