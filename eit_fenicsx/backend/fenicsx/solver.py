"""Krylov iterations for one current after another, under a Cholesky factor or any PETSc has."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats
from eit_fenicsx.backend.fenicsx.krylov import PREFIX, Krylov

PRECONDITIONERS: dict[str, dict[str, Any]] = {
    "cholesky": {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
    "gamg": {"pc_type": "gamg", "pc_gamg_threshold": 0.02},
}
_ROUNDING = 4 * float(np.finfo(float).eps)


class Solver:
    """A solver for one matrix whose values change. PETSc keeps the symbolic factorisation."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        loads: csr_array,
        defaults: Mapping[str, Any],
        given: Mapping[str, Any],
    ) -> None:
        """Set up for the right-hand sides in the rows of `loads`, over this rank's unknowns."""
        self._matrix, self._loads = matrix, loads
        self._krylov = Krylov(matrix, defaults, given)
        ksp = self._ksp = self._krylov.ksp
        self.is_direct = ksp.pc.type in ("cholesky", "lu")
        ksp.setInitialGuessNonzero(self.is_direct and ksp.type != "preonly")
        self._stops_at_rounding = self.is_direct and not self._krylov.has_stated_tolerance
        self._has_options = bool(given or PETSc.Options(PREFIX).getAll())
        self.iterations = 0  # the most that any column of the last solve took

    def precondition_with(self, matrix: PETSc.Mat) -> None:
        """Build the preconditioner from another matrix than the system's."""
        matrix.setOptionsPrefix(PREFIX)
        self._ksp.setOperators(self._matrix, matrix)

    def solve(self, is_right: Callable[[Floats], bool] | None = None) -> Floats:
        """Solve for each right-hand side, and give this rank's rows of the solutions as columns.

        Unless the user has set options, a factor's solutions that `is_right` accepts are final.
        """
        x, pc = np.zeros(self._loads.shape).T, self._ksp.pc
        self.iterations = 0
        with self._krylov.use_options():
            self._ksp.setUp()
            pc.setUp()  # which the former leaves out when only the values are new
            if self.is_direct and not pc.getFailedReason():
                self._apply_factor(x)
                if is_right and not self._has_options and is_right(x):
                    return x
                if self._stops_at_rounding:
                    self._ksp.atol = self._rounding_error(x[:, 0])
            self.iterations = max(map(self._iterate, range(x.shape[1]), x.T))
        return x

    def _apply_factor(self, x: Floats) -> None:
        """Solve for all columns in one pass over the factor. The iteration then only confirms."""
        comm, pc = self._matrix.comm, self._ksp.pc
        size = (self._matrix.sizes[0], (PETSc.DECIDE, x.shape[1]))
        X = PETSc.Mat().createDense(size, array=x, comm=comm)
        if comm.size == 1 and pc.getFactorSolverType() == "mumps":
            pc.getFactorMatrix().matSolve(self._sparse_loads, X)
        else:
            B = PETSc.Mat().createDense(size, array=self._loads.toarray().T, comm=comm)
            pc.matApply(B, X)
            B.destroy()
        X.destroy()

    def _rounding_error(self, x: Floats) -> float:
        """Estimate a residual's rounding error, which good contacts lift past the tolerance."""
        terms = self._matrix.getDiagonal(self._krylov.x)
        terms.array *= x
        return _ROUNDING * float(terms.norm())

    @cached_property
    def _sparse_loads(self) -> PETSc.Mat:
        """The loads as a sparse matrix, with which MUMPS skips most of the forward substitution."""
        b, comm = self._loads, self._matrix.comm
        parts = b.indptr.astype(PETSc.IntType), b.indices.astype(PETSc.IntType), b.data
        return PETSc.Mat().createTranspose(PETSc.Mat().createAIJ(b.shape, csr=parts, comm=comm))

    def _iterate(self, k: int, x: Floats) -> int:
        krylov, loads = self._krylov, self._loads
        entries = slice(loads.indptr[k], loads.indptr[k + 1])
        b = np.zeros(len(x))
        b[loads.indices[entries]] = loads.data[entries]
        return krylov.iterate_on(b, x)
