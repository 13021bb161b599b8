"""Ending a command on Ctrl-C, SIGTERM or a hang-up: clean up, say what was written, exit 130."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from types import TracebackType
from typing import Any, NoReturn, Self

EXIT_CODE = 130
_GRACE = 2.0  # seconds that a command has to unwind by itself


def list_ending_signals() -> list[int]:
    """List the signals that end a command. One that is ignored, as under nohup, stays so."""
    known = (getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n))
    return [number for number in known if signal.getsignal(number) != signal.SIG_IGN]


class Interruption:
    """A block in which each of those signals raises `KeyboardInterrupt`, and ends the process.

    The exception alone is not enough. A library may swallow it or turn it into another, and native
    code may not return to Python for minutes. So the signal is also remembered, and a thread ends
    the process if the block has not ended soon after.
    """

    def __init__(self) -> None:
        self.is_signalled = False
        # The command replaces this once it has something to clean up or to report.
        self.report: Callable[[], object] = lambda: print(
            "Error: Interrupted. Nothing was written.", file=sys.stderr
        )
        self._ending = threading.Lock()

    def __enter__(self) -> Self:
        self._signals = list_ending_signals()
        for number in self._signals:
            signal.signal(number, self._raise)
        usual = sys.unraisablehook
        sys.unraisablehook = lambda error: None if self.is_signalled else usual(error)
        if os.name == "posix":
            reader, writer = os.pipe()
            os.set_blocking(writer, False)
            signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
            threading.Thread(target=self._watch, args=(reader,), daemon=True).start()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, _: TracebackType | None) -> None:
        if self.is_signalled or isinstance(error, KeyboardInterrupt):
            self._end()
        for number in self._signals:  # the work is done and reported, so there is none to stop
            signal.signal(number, signal.SIG_IGN if number == signal.SIGINT else signal.SIG_DFL)

    def _raise(self, *_: object) -> None:
        if not self.is_signalled:  # a second signal must not cut the cleaning up short
            self.is_signalled = True
            raise KeyboardInterrupt

    def _watch(self, wakeups: int) -> None:
        while os.read(wakeups, 1)[0] not in self._signals:
            pass
        time.sleep(_GRACE)
        self._end()

    def _end(self) -> NoReturn:
        """Exit at once, since an orderly exit would wait for threads that are still compiling."""
        self._ending.acquire()
        try:
            self.report()
            with suppress(OSError):
                sys.stderr.flush()
        finally:
            os._exit(EXIT_CODE)
