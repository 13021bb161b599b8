"""Form compilation into our own cache, safe against other runs and against killed ones."""

import importlib.machinery
import logging
import os
import zlib
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from filelock import FileLock
from mpi4py import MPI

from eit_fenicsx.errors import SolverError
from eit_fenicsx.storage.cache import cache_folder

log = logging.getLogger(__name__)

_sound = defaultdict[Path, set[str]](set)


def compiled[T](build: Callable[[Any, dict[str, Any]], T]) -> T:
    """Call `build(comm, jit_options)`, which compiles or loads one or more UFL objects.

    Each process takes the lock in turn, so no rank ever waits in a collective call for a compiler.
    """
    folder = cache_folder("forms")
    options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O3", "-g0", "-fno-math-errno"]}
    log.info("Preparing the forms")
    with FileLock(folder / "lock"):
        try:
            _discard_unsound(folder)
            code = build(MPI.COMM_SELF, options)
            _discard_unsound(folder)  # which stamps what is new
            return code
        except Exception as error:  # cffi, setuptools and the loader each raise their own kinds
            raise SolverError(
                f"The finite element forms could not be compiled: {error}. Check that a C "
                "compiler and the Python headers are installed (sudo apt-get install gcc "
                f"python3-dev) and that {folder} has space."
            ) from error


def _discard_unsound(folder: Path) -> None:
    """FFCx takes a source file without its library to mean that another run is compiling it.

    A damaged library could crash the process that loads it, so each is held to its checksum.
    Other Pythons share the folder under other names, and look after their own libraries.
    """
    files, ours = os.listdir(folder), importlib.machinery.EXTENSION_SUFFIXES[0]  # noqa: PTH208
    libraries = (name for name in files if name.endswith(Path(ours).suffix))
    theirs = {name.partition(".")[0] + ".c" for name in libraries if not name.endswith(ours)}
    names = {name for name in files if name.endswith(".c")} - theirs
    for source in (folder / name for name in names - _sound[folder]):
        ready, stamp = source.with_suffix(".c.cached"), source.with_suffix(".crc")
        library = source.with_suffix(ours)
        checksum = ready.exists() and library.exists() and b"%d" % zlib.crc32(library.read_bytes())
        if checksum and not stamp.exists():
            stamp.write_bytes(checksum)
        if checksum and stamp.read_bytes() == checksum:
            _sound[folder].add(source.name)
        else:
            for path in (ready, stamp, library, source):
                path.unlink(missing_ok=True)
