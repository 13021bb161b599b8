"""A PETSc Krylov solver with its options: ours, those of PETSC_OPTIONS, and the caller's."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError, SolverError

PREFIX = "eit_"
_CG = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_rtol": 1e-10, "ksp_max_it": 500}
_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}


class Krylov:
    """A PETSc Krylov solver: CG, unless the `defaults` or the user say otherwise."""

    def __init__(
        self, matrix: PETSc.Mat, defaults: Mapping[str, Any], given: Mapping[str, Any]
    ) -> None:
        self._defaults, self._given = _CG | dict(defaults), dict(given)
        PETSc.garbage_cleanup(matrix.comm)  # under MPI, dropped solvers are freed only by this
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(PREFIX)
        matrix.setOptionsPrefix(PREFIX)
        self.ksp.setOperators(matrix)
        self.configure(self.ksp)
        self.x, self.b = matrix.createVecs()

    @property
    def has_stated_tolerance(self) -> bool:
        stated = *self._given, *PETSc.Options(PREFIX).getAll()
        return "ksp_rtol" in stated or "ksp_atol" in stated

    def configure(self, solver: PETSc.KSP | PETSc.PC) -> None:
        try:
            with self._use_our_options():
                solver.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"PETSc refused an option: {_cause(error)}. Correct it.") from error

    @contextmanager
    def use_options(self) -> Iterator[None]:
        """Put our options in force for a set-up or a solve, and explain a failure of PETSc."""
        try:
            with self._use_our_options():
                yield
        except PETSc.Error as error:
            raise SolverError(f"PETSc failed: {_cause(error)}. Check its options.") from error

    def iterate(self) -> int:
        """Solve for `x` from `b`, and count the iterations."""
        self.ksp.solve(self.b, self.x)
        if self.ksp.reason <= 0:
            raise SolverError(
                f"The linear solver did not converge: {_REASONS[self.ksp.reason]} after "
                f"{self.ksp.its} iterations. Check the conductivities and contact impedances, use "
                "the Cholesky preconditioner, or raise the PETSc option ksp_max_it."
            )
        return self.ksp.its

    def iterate_on(self, b: Floats, x: Floats) -> int:
        """Solve for x from b in these contiguous arrays, and count the iterations."""
        self.b.placeArray(b)
        self.x.placeArray(x)
        try:
            return self.iterate()
        finally:
            self.b.resetArray()
            self.x.resetArray()

    @contextmanager
    def _use_our_options(self) -> Iterator[None]:
        """Put our options into PETSc's global table, and restore that afterwards.

        Entries that are already there, from PETSC_OPTIONS, outrank our defaults.
        """
        table = PETSc.Options(PREFIX)
        entries = {k: v for k, v in self._defaults.items() if k not in table} | self._given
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
    """Take the cause from PETSc's report, which is its last line. The rest is the call stack."""
    return re.sub(r"^\[\d+\]\s*", "", str(error).strip().splitlines()[-1]).rstrip(".")
