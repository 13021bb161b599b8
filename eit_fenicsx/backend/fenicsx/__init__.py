"""The FEniCSx backend: UFL states the model, DOLFINx assembles it and PETSc solves it."""

import os
from importlib import import_module
from importlib.util import find_spec

# Where the wheel supplies MPI, UCX otherwise probes for network hardware and can fail to start.
if find_spec("dolfinx_solver"):
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")
    import_module("dolfinx_solver")
import_module("mpi4py.MPI")  # before any library that links against MPI

from eit_fenicsx.backend.fenicsx.backend import FenicsxBackend  # noqa: E402

__all__ = ["FenicsxBackend"]
