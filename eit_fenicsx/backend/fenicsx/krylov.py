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
    """CG, unless the `defaults` or the user say otherwise."""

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
            with self._database():
                solver.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"PETSc refused an option: {_cause(error)}. Correct it.") from error

    @contextmanager
    def working(self) -> Iterator[None]:
        """What sets up or solves belongs in here."""
        try:
            with self._database():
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
        """The same in these contiguous arrays."""
        self.b.placeArray(b)
        self.x.placeArray(x)
        try:
            return self.iterate()
        finally:
            self.b.resetArray()
            self.x.resetArray()

    @contextmanager
    def _database(self) -> Iterator[None]:
        """PETSc reads options from one global table, also during set-up, so ours visit it briefly.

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
    """The last line of PETSc's report; the rest is its call stack."""
    return re.sub(r"^\[\d+\]\s*", "", str(error).strip().splitlines()[-1]).rstrip(".")
