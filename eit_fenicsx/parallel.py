"""Running under `mpirun`: finding the ranks, and ending them all when one fails."""

import functools
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NoReturn

from eit_fenicsx.errors import InputError

# Set by MPICH's, Open MPI's and Slurm's launchers. Without one, MPI need not even be started.
_LAUNCHED = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


@functools.cache
def mpi() -> Any:
    """The module `mpi4py.MPI`, which must be loaded before any library that links against MPI."""
    # Where the wheel supplies MPI, UCX otherwise probes for network hardware and can fail to start.
    if find_spec("dolfinx_solver"):
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")
        import_module("dolfinx_solver")
    MPI = import_module("mpi4py.MPI")
    if MPI.COMM_WORLD.size > 1:  # an exception that a script does not catch must end every rank
        previous = sys.excepthook
        sys.excepthook = lambda *error: end_all(lambda: previous(*error), 1)
    return MPI


def world() -> Any:
    """The communicator of all ranks, or None in a single process."""
    if not any(name in os.environ for name in _LAUNCHED) and "mpi4py.MPI" not in sys.modules:
        return None
    if not find_spec("mpi4py"):
        raise InputError(
            'Running under mpirun needs mpi4py. Install it with `pip install ".[fenicsx]"` in the '
            "project's folder, or run without mpirun."
        )
    return mpi().COMM_WORLD if mpi().COMM_WORLD.size > 1 else None


def alone() -> Any:
    """The `comm` for a model that this rank solves by itself."""
    return None if world() is None else mpi().COMM_SELF


def is_first_rank() -> bool:
    """Whether this process is the one that prints and writes."""
    return (comm := world()) is None or bool(comm.rank == 0)


def end_all(report: Callable[[], object], code: int) -> NoReturn:
    """Report a failure once and exit, taking along the ranks that would wait for this one forever.

    Higher ranks wait longer, so where several fail alike only the lowest gets to speak.
    """
    comm = None
    with suppress(InputError):
        comm = world()
    if comm is None:
        report()
        sys.exit(code)
    time.sleep(comm.rank and min(1.5 + 0.5 * comm.rank, 20))
    report()
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.1)  # for the launcher to pass the message on
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
    comm.Abort(code)
    os._exit(code)
