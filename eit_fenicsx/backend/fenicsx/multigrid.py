"""A multigrid cycle that acts on many columns at once, so that each matrix is read once for all.

Higher orders are first coarsened to the first. Below that the levels are those of PETSc's GAMG,
the smoothed aggregation of Vaněk, Mandel and Brezina, Computing 56 (1996) 179. The smoother is
Chebyshev's, scaled by the rows' l1 norms as in Baker, Falgout, Kolev and Yang, SIAM J. Sci. Comput.
33 (2011) 2864, which needs no estimate of an eigenvalue. A complex matrix has complex levels, on
the aggregates of its real part.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csc_array, csr_array, vstack
from scipy.sparse.linalg import splu

from eit_fenicsx.arrays import Numbers

# The smoother damps eigenvalues from this share of their bound upward, by a polynomial of degree 2.
# Degrees 1 and 3 took a tenth more work.
_LOWEST = 0.12
_WEIGHTS = 2 / (1 + _LOWEST + (1 - _LOWEST) * np.cos(np.pi * np.array([0.25, 0.75])))


class Rows:
    """This rank's rows of a sparse matrix, to multiply with blocks (this rank's unknowns, k)."""

    def __init__(self, *parts: PETSc.Mat) -> None:
        """Copy the rows from the matrix's real part, and from any imaginary one."""
        self._comm, self.whole = parts[0].comm.tompi4py(), _local(parts)
        self._own = self.whole
        if self._comm.size > 1:
            starts = parts[0].getOwnershipRangesColumn()
            first, end = starts[self._comm.rank : self._comm.rank + 2]
            used = np.unique(self.whole.indices)
            ghosts = used[(used < first) | (used >= end)]
            self._own, self._others = self.whole[:, first:end], self.whole[:, ghosts]
            wanted = np.split(ghosts, np.searchsorted(ghosts, starts[1:-1]))
            offered = self._comm.alltoall(wanted)
            self._sent = np.concatenate(offered) - first
            self._counts = np.array([list(map(len, offered)), list(map(len, wanted))])

    def __matmul__(self, x: Numbers) -> Numbers:
        if np.iscomplexobj(x) and not np.iscomplexobj(self.whole):
            return (self @ x.view(float)).view(complex)
        if self._comm.size == 1:
            return self._own @ x
        sent, received = self._counts * x.shape[1]
        ghosts = np.empty((self._others.shape[1], x.shape[1]), x.dtype)
        self._comm.Alltoallv([x[self._sent], sent], [ghosts, received])
        result = self._own @ x
        result += self._others @ ghosts
        return result


class Transfer(NamedTuple):
    """The interpolation and restriction between a level and the next coarser one."""

    matrix: PETSc.Mat  # the interpolation
    up: Rows
    down: Rows

    @classmethod
    def of(cls, matrix: PETSc.Mat) -> "Transfer":
        return cls(matrix, Rows(matrix), Rows(matrix.transpose(PETSc.Mat())))


class Cycle:
    """A multigrid W-cycle for the matrix with these real and imaginary `parts`."""

    def __init__(self, parts: Sequence[PETSc.Mat], transfers: Sequence[Transfer]) -> None:
        self.matrix, self._comm = Rows(*parts), parts[0].comm.tompi4py()
        first, end = parts[0].getOwnershipRange()
        if not transfers:  # the coarsest level, which every rank solves whole
            self._coarser, self._own = None, slice(first, end)
            self._factor = splu(csc_array(vstack(self._comm.allgather(self.matrix.whole))))
            return
        self._transfer, rows = transfers[0], self.matrix.whole
        self._coarser = Cycle([part.ptap(self._transfer.matrix) for part in parts], transfers[1:])
        norms = np.sign(rows.diagonal(first)) * abs(rows).sum(axis=1)
        self._steps = [(weight / norms)[:, None] for weight in _WEIGHTS]

    def __call__(self, b: Numbers) -> Numbers:
        """Approximate the solution for each column of b by one cycle."""
        if self._coarser is None:
            x = self._factor.solve(np.vstack(self._comm.allgather(b)))
            return np.ascontiguousarray(x[self._own])
        x = self._steps[0] * b
        self._smooth(x, b, self._steps[1:])
        x -= self._transfer.up @ self._coarser.twice(self._transfer.down @ self._excess(x, b))
        self._smooth(x, b, self._steps)
        return x

    def twice(self, b: Numbers) -> Numbers:
        x = self(b)
        return x if self._coarser is None else x - self(self._excess(x, b))

    def _smooth(self, x: Numbers, b: Numbers, steps: Sequence[Numbers]) -> None:
        for step in steps:
            change = self._excess(x, b)
            change *= step
            x -= change

    def _excess(self, x: Numbers, b: Numbers) -> Numbers:
        excess = self.matrix @ x
        excess -= b
        return excess


def _local(parts: Sequence[PETSc.Mat]) -> csr_array:
    shape = parts[0].local_size[0], parts[0].size[1]
    real, *imaginary = (csr_array(part.getValuesCSR()[::-1], shape) for part in parts)
    return real + 1j * imaginary[0] if imaginary else real
