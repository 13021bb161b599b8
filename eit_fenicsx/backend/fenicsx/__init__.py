"""The FEniCSx backend: UFL states the model, DOLFINx assembles it and PETSc solves it.

PETSc's CG solves to a relative residual of 1e-10. Under a Cholesky factor it also stops at the
residual's own rounding error, unless the user states a tolerance. Voltages are read from the energy
of the solutions, so their error is the square of the solver's. MUMPS' ordering is kept between
solves, and GAMG's aggregates until parts of the matrix have changed fourfold against others.
Multigrid acts on blocks of 16 currents.

A complex matrix is symmetric, and turned by the middle of its phases it is H + iS with H positive
definite. The one real weak form is assembled for each part, and the real system of twice the size
is solved by an LDLᵀ factor, or by BiCGStab with a complex multigrid cycle. So PETSc need not be
complex, and "auto" turns to multigrid at half as many unknowns.

A factor's solution is accepted without any Krylov iteration if its voltages agree with those from
the energy to 1e-10.
"""

from eit_fenicsx.parallel import mpi
from eit_fenicsx.signals import preserving_signal_handlers

mpi()

with preserving_signal_handlers():  # this import starts PETSc
    from eit_fenicsx.backend.fenicsx.backend import FenicsxBackend

__all__ = ["FenicsxBackend"]
