"""Keeping the program's signal handling from the native libraries that would take it over."""

import ctypes
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

_SIGACTION_BYTES = 512  # more than a `struct sigaction` takes on any system


@contextmanager
def preserving_signal_handlers() -> Iterator[None]:
    """Put back every signal handler that native code replaces within the block.

    MPI, PETSc and Gmsh each set their own as they start, after which a broken pipe would abort the
    user's program. This asks the C library, since `signal.signal` works in the main thread only
    and knows no handler that was set from C.
    """
    if os.name != "posix":
        yield
        return
    sigaction = ctypes.CDLL(None).sigaction
    saved = {int(n): ctypes.create_string_buffer(_SIGACTION_BYTES) for n in signal.valid_signals()}
    saved = {n: action for n, action in saved.items() if sigaction(n, None, action) == 0}
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)
