"""MUMPS's Cholesky factor of any positive definite matrix, for others than the backend to use."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array, sparray

from eit_fenicsx.arrays import Floats


def factorise_with_mumps(
    matrix: sparray, comm: MPI.Comm = MPI.COMM_SELF
) -> Callable[[Floats], Floats]:
    """Factorise a matrix, and return a function that solves for (n, k) columns.

    The ranks of `comm` share the factor. Each gives the whole matrix, and gets the whole answer.
    """
    size = matrix.shape[0]
    first, end = size * (comm.rank + np.arange(2)) // comm.size
    rows, sizes = csr_array(matrix)[first:end].sorted_indices(), (end - first, size)
    parts = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    A = PETSc.Mat().createAIJ((sizes, sizes), csr=parts, comm=comm)
    A.setOption(PETSc.Mat.Option.SPD, True)
    pc = PETSc.PC().create(comm)
    pc.setOperators(A)
    pc.setType(PETSc.PC.Type.CHOLESKY)
    pc.setFactorSolverType(PETSc.Mat.SolverType.MUMPS)
    pc.setUp()

    def solve(columns: Floats) -> Floats:
        b, shape = np.asfortranarray(columns[first:end]), (sizes, (PETSc.DECIDE, columns.shape[1]))
        x = np.empty_like(b)
        B, X = (PETSc.Mat().createDense(shape, array=a, comm=comm) for a in (b, x))
        pc.matApply(B, X)
        B.destroy()
        X.destroy()
        return x if comm.size == 1 else np.vstack(comm.allgather(x))

    return solve
