"""MUMPS's Schur complement of a symmetric matrix on its last unknowns.

petsc4py wraps neither the call that asks for it nor the one that returns it. Both belong to PETSc's
public C interface, and are called through ctypes.
"""

import ctypes
import functools
from typing import Any

import numpy as np
from petsc4py import PETSc

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.backend.fenicsx.matrices import declare_definite, make_matrix
from eit_fenicsx.errors import SolverError

# MUMPS's controls by their numbers, and the values that are used here.
_ORDERING, _SCALING, _SOLVE_WITH_SCHUR = 7, 8, 26
_BY_DIMENSION = {2: 0, 3: 5}  # minimum degree in a plane, and METIS in space
_NONE = _INTERIOR_ONLY = 0


class SchurComplement:
    """D − BᵀA⁻¹B of [[A, B], [Bᵀ, D]], whose values change, in this process alone.

    A must need no pivoting. The ordering and the symbolic factorisation are made once.
    """

    def __init__(self, positions: Integers, size: int, kept: int, dim: int) -> None:
        """Set up for entries at `positions` (2, entries), which may repeat. D is (kept, kept).

        Those below the diagonal are ignored, and may be left out.
        """
        (rows, columns), first, comm = positions, size - kept, PETSc.COMM_SELF
        self._in_upper = np.flatnonzero(rows <= columns)
        self._matrix = make_matrix(comm, (size, size), positions[:, self._in_upper])
        declare_definite(self._matrix)
        self._in_border = np.flatnonzero((rows < first) & (columns >= first))
        border = positions[::-1, self._in_border] - np.array([[first], [0]])
        self._border = make_matrix(comm, (kept, kept), border, (size, size))

        self._pc = PETSc.PC().create(comm)
        self._pc.setOperators(self._matrix)
        self._pc.setType(PETSc.PC.Type.CHOLESKY)
        self._pc.setFactorSolverType(PETSc.Mat.SolverType.MUMPS)
        self._pc.setFactorSetUpSolverType()
        self._factor = self._pc.getFactorMatrix()
        self._factor.setMumpsIcntl(_ORDERING, _BY_DIMENSION[dim])
        self._factor.setMumpsIcntl(_SCALING, _NONE)
        self._kept = np.arange(kept, dtype=PETSc.IntType)
        last = PETSc.IS().createStride(kept, first, 1, comm)
        _call("MatFactorSetSchurIS", self._factor.handle, last.handle)

    def factorise(self, entries: Floats) -> Floats:
        """Factorise A for these `entries`, and return the complement. It is NaN if MUMPS fails."""
        self._entries, S = entries, np.full(2 * self._kept.shape, np.nan)
        self._matrix.setValuesCOO(entries[self._in_upper])
        self._pc.setUp()
        if self._pc.getFailedReason():
            return S
        matrix, status = ctypes.c_void_p(), ctypes.c_int()
        every = len(self._kept), self._kept.ctypes.data
        held = self._factor.handle, ctypes.addressof(matrix)
        _call("MatFactorGetSchurComplement", *held, ctypes.addressof(status))
        _call("MatGetValues", matrix.value, *every, *every, S.ctypes.data)
        _call("MatFactorRestoreSchurComplement", *held, status.value)
        return np.where(S == 0, S.T, S)  # MUMPS fills one triangle

    def solve_border(self) -> Floats:
        """Compute A⁻¹B with the last factor."""
        x = np.empty(self._border.size).T
        X = PETSc.Mat().createDense(x.shape, array=x, comm=PETSc.COMM_SELF)
        self._border.setValuesCOO(self._entries[self._in_border])
        self._factor.setMumpsIcntl(_SOLVE_WITH_SCHUR, _INTERIOR_ONLY)
        self._factor.matSolve(PETSc.Mat().createTranspose(self._border), X)
        return x[: -len(self._kept)]


@functools.cache
def is_available() -> bool:
    """Tell whether this PETSc has MUMPS, and its C functions can be reached."""
    try:
        return PETSc.Sys.hasExternalPackage("mumps") and hasattr(_petsc(), "MatFactorSetSchurIS")
    except OSError:
        return False


@functools.cache
def _petsc() -> Any:
    """Open the PETSc library that petsc4py is linked to, and declare the functions in use."""
    library, pointer = ctypes.CDLL(PETSc.__file__), ctypes.c_void_p
    count = np.ctypeslib.as_ctypes_type(PETSc.IntType)
    for name, kinds in {
        "MatFactorSetSchurIS": [pointer, pointer],
        "MatFactorGetSchurComplement": [pointer, pointer, pointer],
        "MatFactorRestoreSchurComplement": [pointer, pointer, ctypes.c_int],
        "MatGetValues": [pointer, count, pointer, count, pointer, pointer],
    }.items():
        getattr(library, name).argtypes = kinds
    return library


def _call(name: str, *arguments: int | None) -> None:
    if code := getattr(_petsc(), name)(*arguments):
        raise SolverError(f"PETSc failed in {name}, with code {code}. Simulate frames one by one.")
