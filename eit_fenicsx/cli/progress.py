"""Progress on standard error, from the library's log."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from eit_fenicsx import parallel
from eit_fenicsx.cli.flags import with_flags

# Where there is no terminal to redraw, a line is printed at most this often, in seconds, and once.
# The app, which shows them as they come, asks for every line.
_INTERVAL = -1.0 if os.environ.get("EIT_ALL_PROGRESS") else 5.0


def print_line(text: str, stream: TextIO) -> None:
    """Print a line. If the reader has gone, as after `| head`, the command goes on in silence."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        discard(stream)


def discard(stream: TextIO) -> None:
    """Send all that is written to this stream from now on to the null device."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._last = time.monotonic()
        self._printed = set[str]()
        self._spinner: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        message = with_flags(record.getMessage())
        done, total = getattr(record, "progress", (0, 0))
        line = f"{message}: {done} of {total}" if total else message
        if record.levelno >= logging.WARNING:
            self.clear()
            print_line(f"Note: {message}", sys.stderr)
        elif sys.stderr.isatty():
            from rich.columns import Columns
            from rich.console import Console
            from rich.progress_bar import ProgressBar
            from rich.text import Text

            self._spinner = self._spinner or Console(stderr=True).status("")
            bar = [ProgressBar(total, done, width=30)] * bool(total)
            self._spinner.update(Columns([Text(message), *bar]))
            self._spinner.start()
        elif time.monotonic() - self._last > _INTERVAL and line not in self._printed:
            self._last = time.monotonic()
            self._printed.add(line)
            print_line(f"{line} ...", sys.stderr)

    def clear(self) -> None:
        if self._spinner:
            self._spinner.stop()


_handler = _Progress()
clear_progress = _handler.clear


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the library's log within the block: as a spinner on a terminal, or else as lines."""
    log = logging.getLogger("eit_fenicsx")
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(_handler if parallel.is_first_rank() else logging.NullHandler())
    try:
        yield
    finally:
        clear_progress()
