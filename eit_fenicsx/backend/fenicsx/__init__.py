"""The FEniCSx backend: UFL states the model, DOLFINx assembles it and PETSc solves it."""

from eit_fenicsx.parallel import mpi
from eit_fenicsx.signals import preserving_signal_handlers

mpi()

with preserving_signal_handlers():  # this import starts PETSc
    from eit_fenicsx.backend.fenicsx.backend import FenicsxBackend

__all__ = ["FenicsxBackend"]
