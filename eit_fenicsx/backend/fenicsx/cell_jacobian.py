"""The Jacobian by each cell's σ: as an array, or as products that never form one."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.fenicsx.equations import Equations

# Cells are taken in batches of about this many Jacobian entries, which stay in the CPU's cache.
_BATCH = 1 << 17
# On up to so many triangles of first order, BLAS spends more on being called than on its work.
_FEW = 20_000


class CellMatrices(NamedTuple):
    """This rank's cells in the user's order, their dofs, and −∂A/∂σ_c, which never changes."""

    cells: Integers
    dofs: Integers  # (cells, modes, n): rows of a solution
    dA: Numbers  # (cells, modes, n, n)
    total: int  # of the cells on all ranks
    comm: MPI.Comm
    # For those triangles: G such that dA = −GᵀG in each, which needs one call less. It has two rows
    # a cell, as a constant potential drives no current.
    root: csr_array | None

    @classmethod
    def of(cls, equations: Equations, direction: float | Floats = 1.0) -> "CellMatrices":
        """Assemble the matrices for a scalar σ, or for a change of a tensor in this `direction`."""
        grid = equations.grid
        order = np.argsort(grid.cells)
        dofs = grid.potentials.dofmap.list[order].astype(np.intp)
        dA, root = equations.cell_derivatives(direction)[order], None
        is_plain = not (equations.forms.elements.is_tensor or equations.forms.elements.is_long)
        if is_plain and dofs.shape[1] == 3 and 0 < len(dofs) <= _FEW:
            with suppress(np.linalg.LinAlgError):  # a sliver's may be singular in rounding
                rows = np.linalg.cholesky(dA[:, 0, 1:, 1:]).mT @ [[-1, 1, 0], [-1, 0, 1]]
                starts = np.arange(0, rows.size + 1, 3)
                root = csr_array((rows.ravel(), dofs.repeat(2, axis=0).ravel(), starts))
                root.eliminate_zeros()
        by_mode = dofs[:, None] + grid.dof_count * np.arange(equations.modes)[:, None]
        return cls(grid.cells[order], by_mode, -dA, grid.total_cells, grid.comm, root)


class CellJacobian:
    """The Jacobian by cells, from the potentials of the drives and readings, and their `pairs`.

    It holds those, so it outlives the backend's next solve.
    """

    def __init__(
        self, matrices: CellMatrices, driven: Numbers, adjoint: Numbers, pairs: Integers
    ) -> None:
        self._matrices, self._driven, self._adjoint = matrices, driven, adjoint
        self._picked = np.ravel_multi_index(tuple(pairs.T), (driven.shape[1], adjoint.shape[1]))
        self.shape = len(pairs), matrices.total

    def array(self) -> Numbers:
        J = np.empty((len(self._matrices.cells), self.shape[0]), self._driven.dtype)
        every = self._driven.shape[1], self._adjoint.shape[1]
        is_whole = np.array_equal(self._picked, np.arange(np.prod(every)))
        for batch, left, right in self._factors():
            if is_whole:
                np.matmul(left, right, out=J[batch].reshape(-1, *every))
            else:
                J[batch] = self._rows(left, right)
        return self._gather_rows(J).T

    def times(self, columns: Floats) -> Numbers:
        """Multiply J by `columns` (cells, k)."""
        own = columns[self._matrices.cells]
        total = np.zeros((self.shape[0], columns.shape[1]), self._driven.dtype)
        for batch, left, right in self._factors():
            total += self._rows(left, right).T @ own[batch]
        self._matrices.comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def transposed_times(self, columns: Floats) -> Numbers:
        """Multiply Jᵀ by `columns` (N, k)."""
        own = np.empty((len(self._matrices.cells), columns.shape[1]), self._driven.dtype)
        for batch, left, right in self._factors():
            own[batch] = self._rows(left, right) @ columns
        return self._gather_rows(own)

    def _factors(self) -> Iterator[tuple[slice, Numbers, Numbers]]:
        """Yield batches of cells, with two matrices whose product has every drive and reading."""
        _, dofs, dA, *_, root = self._matrices
        step = max(1, _BATCH // (self._driven.shape[1] * self._adjoint.shape[1]))
        batches = [slice(start, start + step) for start in range(0, len(dofs), step)]
        if root is not None:
            left, right = (
                (root @ u).reshape(len(dofs), 2, -1) for u in (-self._driven, self._adjoint)
            )
            yield from ((batch, left[batch].mT, right[batch]) for batch in batches)
            return
        for batch in batches:
            left = self._driven.take(dofs[batch].reshape(len(dofs[batch]), -1), axis=0)
            right = dA[batch] @ self._adjoint.take(dofs[batch], axis=0)
            yield batch, left.mT, right.reshape(*left.shape[:2], -1)

    def _rows(self, left: Numbers, right: Numbers) -> Numbers:
        return (left @ right).reshape(len(left), -1).take(self._picked, axis=1)

    def _gather_rows(self, own: Numbers) -> Numbers:
        cells, _, _, total, comm, _ = self._matrices
        if comm.size == 1:
            return own
        whole = np.zeros((total, own.shape[1]), own.dtype)
        whole[cells] = own
        comm.Allreduce(MPI.IN_PLACE, whole)
        return whole
