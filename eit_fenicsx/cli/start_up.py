"""Settings of the process that make a command start quickly. The library itself changes none."""

import gc
import os
import sys
import threading
from importlib.util import LazyLoader, find_spec, module_from_spec

_IMPORTING = 5.0  # seconds, within which a command has loaded what it needs
# SciPy copies every name of NumPy, and so would load these, with unittest and a Fortran parser.
_NUMPY_TOOLS = ("f2py", "testing")


def prepare_process() -> None:
    """Set up the garbage collector, threads, PETSc and the streams, before NumPy is imported."""
    # Imports make many objects and no garbage, so the collector rests until they are over.
    gc.disable()
    rest = threading.Timer(_IMPORTING, gc.enable)
    rest.daemon = True
    rest.start()
    # The matrices here are small, so BLAS threads only get in each other's way, and in MPI's.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # PETSc would report a signal as a crash, in the moment before we take its handlers away.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]


def defer_numpy_tools() -> None:
    """Import NumPy, and let its tools for developers load only once they are used."""
    import numpy

    for name in _NUMPY_TOOLS:
        if name not in vars(numpy) and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
