"""Running under `mpirun`: finding the ranks, and ending them all when one fails."""

import functools
import logging
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NoReturn

from eit_fenicsx.errors import InputError

log = logging.getLogger(__name__)

# What launchers set: MPICH's, Open MPI's, then Slurm's, inside whose jobs the other two also run.
# Without a rank, MPI need not even be started.
_RANK = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
_SIZE = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")
_RANK_ON_NODE = ("MPI_LOCALRANKID", "OMPI_COMM_WORLD_LOCAL_RANK", "SLURM_LOCALID")


@functools.cache
def mpi() -> Any:
    """Start MPI and return `mpi4py.MPI`. Call it before loading a library that uses MPI."""
    from eit_fenicsx.signals import preserving_signal_handlers

    if _has_own_mpich():
        _prepare_mpich()
    with preserving_signal_handlers():
        if find_spec("dolfinx_solver"):
            import_module("dolfinx_solver")
        MPI = import_module("mpi4py.MPI")
    if MPI.COMM_WORLD.size > 1:  # an exception that a script does not catch must end every rank
        previous = sys.excepthook
        sys.excepthook = lambda *error: end_all(lambda: previous(*error), 1)
    return MPI


def world() -> Any:
    """Return the communicator of all ranks, or None in a single process."""
    launched = _count_launched()
    if launched in (None, 1) and not sys.modules.get("mpi4py.MPI"):
        _note_separate_tasks()
        return None
    if not find_spec("mpi4py"):
        if not launched:  # this is rank 0, and any other rank will refuse
            return None
        raise InputError(
            f"Running as one of {launched} processes needs mpi4py. Install it with `pip install "
            '".[fenicsx]"` in the project\'s folder, or start one process.'
        )
    if mpi().COMM_WORLD.size > 1:
        return mpi().COMM_WORLD
    if launched and launched > 1:
        raise _foreign_launcher_error()
    _note_separate_tasks()
    return None


def is_launched() -> bool:
    """Whether an MPI launcher started this process. Unlike `world`, it never starts MPI."""
    return _count_launched() is not None


def rank_on_node() -> int:
    """Return this process's number among those that the launcher started on its node."""
    return _read_number(*_RANK_ON_NODE, *_RANK) or 0


def alone() -> Any:
    """Return the `comm` for a model that this rank solves by itself."""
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


def _read_number(*names: str) -> int | None:
    """Read the first of these environment variables that holds a whole number."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def _count_launched() -> int | None:
    """Count the processes that an MPI launcher started: at least so many, or 0 if unknown.

    Without a launcher it is None.
    """
    if (rank := _read_number(*_RANK)) is None:
        return None
    return max(_read_number(*_SIZE) or 0, rank and rank + 1)


def _has_own_mpich() -> bool:
    """Whether MPI is the MPICH of pip or conda, rather than one that was built for the machine."""
    return Path(sys.prefix, "bin", "hydra_pmi_proxy").exists() or bool(find_spec("dolfinx_solver"))


def _prepare_mpich() -> None:
    """Set the environment so that MPICH does not abort the process as it starts."""
    # It cannot talk to a PMIx launcher, such as Open MPI's. A single process has no need to.
    if "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ:
        if (_count_launched() or 1) > 1:
            raise _foreign_launcher_error()
        for name in [name for name in os.environ if name.startswith("PMIX_")]:
            del os.environ[name]
    # Its UCX probes for network hardware, which can fail. Across nodes, conda's may need that.
    on_node = _read_number("MPI_LOCALNRANKS")
    is_spread = (
        on_node != _count_launched() if on_node else (_read_number("SLURM_STEP_NUM_NODES") or 1) > 1
    )
    if (find_spec("dolfinx_solver") or not is_spread) and "UCX_TLS" not in os.environ:
        os.environ["UCX_TLS"] = "self,sm,tcp"
        # Only that hardware needs UCX's hooks on the allocator, which take half of MPI's start.
        os.environ.setdefault("UCX_MEM_EVENTS", "no")


def _foreign_launcher_error() -> InputError:
    own = Path(sys.prefix, "bin", "mpirun")
    return InputError(
        f"The launcher that started these {_count_launched()} processes belongs to another MPI "
        "than mpi4py's, so each would do all the work and write the same files. Start them with "
        f"{own if own.exists() else 'the mpirun of that library'}, or give srun its --mpi "
        "(pmi2 for MPICH)."
    )


@functools.cache
def _note_separate_tasks() -> None:
    """Warn if srun started several tasks without MPI. They may be meant as separate jobs."""
    if _read_number("SLURM_PROCID") == 1 and _count_launched() is None:
        log.warning(
            "srun started several tasks without MPI, so each works alone. If they are to share "
            "one job and its files, give srun an --mpi (pmi2 for MPICH)."
        )
