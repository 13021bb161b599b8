"""Form compilation into our own cache, safe against other runs and against killed ones."""

import importlib.machinery
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from filelock import FileLock
from mpi4py import MPI

from eit_fenicsx.errors import SolverError
from eit_fenicsx.storage.cache import cache_folder

log = logging.getLogger(__name__)


def compiled[T](build: Callable[[Any, dict[str, Any]], T]) -> T:
    """Call `build(comm, jit_options)`, which compiles or loads one or more UFL objects.

    Each process takes the lock in turn, so no rank ever waits in a collective call for a compiler.
    """
    folder = cache_folder("forms")
    options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O3", "-g0", "-fno-math-errno"]}
    log.info("Preparing the forms")
    with FileLock(folder / "lock"):
        _discard_unfinished(folder)
        try:
            return build(MPI.COMM_SELF, options)
        except Exception as error:  # cffi, setuptools and the loader each raise their own kinds
            raise SolverError(
                f"The finite element forms could not be compiled: {error}. Check that a C "
                "compiler and the Python headers are installed (sudo apt-get install gcc "
                f"python3-dev) and that {folder} has space."
            ) from error


def _discard_unfinished(folder: Path) -> None:
    """FFCx takes a source file without its library to mean that another run is compiling it."""
    suffix = importlib.machinery.EXTENSION_SUFFIXES[0]
    for source in folder.glob("*.c"):
        ready = source.with_suffix(".c.cached")
        if not (ready.exists() and source.with_suffix(suffix).exists()):
            ready.unlink(missing_ok=True)
            source.unlink()
