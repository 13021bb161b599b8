"""The FEniCSx backend: UFL states the model, DOLFINx assembles it and PETSc solves it."""

from eit_fenicsx.parallel import mpi

mpi()

from eit_fenicsx.backend.fenicsx.backend import FenicsxBackend  # noqa: E402

__all__ = ["FenicsxBackend"]
