"""Krylov iterations in PETSc, preconditioned by a Cholesky factor or by algebraic multigrid."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError, SolverError

_PREFIX = "eit_"
_CG = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_rtol": 1e-10, "ksp_max_it": 500}
PRECONDITIONERS: dict[str, dict[str, Any]] = {
    "cholesky": {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
    "gamg": {"pc_type": "gamg", "pc_gamg_threshold": 0.02},
}
# In a plane, minimum fill orders as well as MUMPS's own choice, in a tenth of the time.
_PLANE = {"mat_mumps_icntl_7": 2}
# For the real form of a complex system; see `matrices`.
_GMRES = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 250,  # a restart meets the rounding error of good contacts, and stalls
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
    "pc_use_amat": False,
    "mat_mumps_icntl_13": 1,  # ScaLAPACK, unlike MUMPS itself, takes no negative pivot
}
_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}


class Solver:
    """Solves with one matrix whose values change. PETSc keeps the symbolic factorisation."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        b: csr_array,
        dim: int,
        order: int,
        preconditioner: str,
        options: Mapping[str, Any],
        *,
        is_definite: bool = True,
    ) -> None:
        """Each row of `b` is a right-hand side, over this rank's unknowns."""
        given = {key.lstrip("-"): value for key, value in options.items()}
        if preconditioner == "auto":
            # A factor soon needs much memory in 3D, but multigrid is slow on higher orders.
            largest = 400_000 if dim == 2 else 150_000 * min(order, 2)
            by_size = "cholesky" if matrix.size[0] <= largest else "gamg"
            preconditioner = given.get("pc_type", by_size)
        self._given = given
        self._options = _CG | ({} if is_definite else _GMRES)
        self._options |= PRECONDITIONERS.get(preconditioner, {})
        if dim == 2 and preconditioner == "cholesky":
            self._options |= _PLANE
        self._matrix, self._loads = matrix, b
        self.iterations = 0  # the most that any column of the last solve took
        PETSc.garbage_cleanup(matrix.comm)  # under MPI, dropped solvers are freed only by this
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(_PREFIX)
        matrix.setOptionsPrefix(_PREFIX)
        self.ksp.setOperators(matrix)
        try:
            with self._database():
                self.ksp.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"PETSc refused an option: {_cause(error)}. Correct it.") from error
        self.is_direct = self.ksp.pc.type in ("cholesky", "lu")
        self.ksp.setInitialGuessNonzero(self.is_direct and self.ksp.type != "preonly")
        self._x, self._b = matrix.createVecs()

    def precondition_with(self, matrix: PETSc.Mat) -> None:
        """Build the preconditioner from another matrix than the system's."""
        matrix.setOptionsPrefix(_PREFIX)
        self.ksp.setOperators(self._matrix, matrix)

    def solve(self) -> Floats:
        """The solution for each right-hand side as a column, over this rank's rows."""
        x = np.zeros(self._loads.shape).T
        try:
            with self._database():
                self.ksp.setUp()
                self.ksp.pc.setUp()  # which the former leaves out when only the values are new
                if self.is_direct and not self.ksp.pc.getFailedReason():
                    self._apply_factor(x)
                self.iterations = max(map(self._iterate, self._dense_loads, x.T))
        except PETSc.Error as error:
            raise SolverError(f"PETSc failed: {_cause(error)}. Check its options.") from error
        return x

    def _apply_factor(self, x: Floats) -> None:
        """All columns in one pass over the factor. The iteration has then only to confirm."""
        comm, pc = self._matrix.comm, self.ksp.pc
        size = (self._matrix.sizes[0], (PETSc.DECIDE, x.shape[1]))
        X = PETSc.Mat().createDense(size, array=x, comm=comm)
        if comm.size == 1 and pc.getFactorSolverType() == "mumps":
            pc.getFactorMatrix().matSolve(self._sparse_loads, X)
        else:
            B = PETSc.Mat().createDense(size, array=self._dense_loads.T, comm=comm)
            pc.matApply(B, X)
            B.destroy()
        X.destroy()

    @cached_property
    def _dense_loads(self) -> Floats:
        return self._loads.toarray()

    @cached_property
    def _sparse_loads(self) -> PETSc.Mat:
        """Given these, MUMPS skips most of the forward substitution."""
        b, comm = self._loads, self._matrix.comm
        parts = b.indptr.astype(PETSc.IntType), b.indices.astype(PETSc.IntType), b.data
        return PETSc.Mat().createTranspose(PETSc.Mat().createAIJ(b.shape, csr=parts, comm=comm))

    def _iterate(self, b: Floats, x: Floats) -> int:
        self._b.array[:], self._x.array[:] = b, x
        self.ksp.solve(self._b, self._x)
        if self.ksp.reason <= 0:
            raise SolverError(
                f"The linear solver did not converge: {_REASONS[self.ksp.reason]} after "
                f"{self.ksp.its} iterations. Check the conductivities and contact impedances, use "
                "the Cholesky preconditioner, or raise the PETSc option ksp_max_it."
            )
        x[:] = self._x.array_r
        return self.ksp.its

    @contextmanager
    def _database(self) -> Iterator[None]:
        """PETSc reads options from one global table, also during set-up, so ours visit it briefly.

        Entries that are already there, from PETSC_OPTIONS, outrank our defaults.
        """
        table = PETSc.Options(_PREFIX)
        entries = {k: v for k, v in self._options.items() if k not in table} | self._given
        before = {key: table[key] for key in entries if key in table}
        for key, value in entries.items():
            table[key] = value
        try:
            yield
        finally:
            for key in entries:
                del table[key]
            for key, value in before.items():
                table[key] = value


def _cause(error: PETSc.Error) -> str:
    """The last line of PETSc's report; the rest is its call stack."""
    return re.sub(r"^\[\d+\]\s*", "", str(error).strip().splitlines()[-1]).rstrip(".")
