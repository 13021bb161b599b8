"""MUMPS's Cholesky factor of any positive definite matrix, for others than the backend to use."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array, sparray

from eit_fenicsx.arrays import Floats


def factorise_with_mumps(matrix: sparray) -> Callable[[Floats], Floats]:
    """Factorise a matrix in this process alone, and return a function that solves for (n, k)."""
    rows, comm = csr_array(matrix).sorted_indices(), PETSc.COMM_SELF
    parts = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    A = PETSc.Mat().createAIJ(rows.shape, csr=parts, comm=comm)
    A.setOption(PETSc.Mat.Option.SPD, True)
    pc = PETSc.PC().create(comm)
    pc.setOperators(A)
    pc.setType(PETSc.PC.Type.CHOLESKY)
    pc.setFactorSolverType(PETSc.Mat.SolverType.MUMPS)
    pc.setUp()

    def solve(columns: Floats) -> Floats:
        b = np.asfortranarray(columns)
        x = np.empty_like(b)
        pc.matApply(*(PETSc.Mat().createDense(b.shape, array=a, comm=comm) for a in (b, x)))
        return x

    return solve
