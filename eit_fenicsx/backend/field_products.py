"""Products with the Jacobian by cells, straight from the potentials, for either backend.

The transfer resistances change by uᵀ(−∂A)u. So a product costs one sparse matrix and a few passes
over the potentials u, however many values the protocol has.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array, csr_array

from eit_fenicsx.arrays import Booleans, Floats, Integers, Numbers
from eit_fenicsx.problem.acquisition.patterns import read_values
from eit_fenicsx.problem.acquisition.protocol import Protocol, coefficients

# Arrays of about so many entries stay in the CPU's cache.
_CACHED = 1 << 16
# So many columns of a Jacobian, or rows of the potentials, are worked on at a time.
_COLUMNS, _ROWS = 128, 8192


class CellFields(NamedTuple):
    """The potentials of the currents e_k − e_L in this rank's cells, and −∂A/∂σ of those cells."""

    u: Numbers  # (dofs, L − 1)
    cells: Integers
    dofs: Integers  # (cells, modes, n): rows of u
    dA: Numbers  # (cells, modes, n, n)
    total: int  # of the cells on all ranks
    comm: Any = None  # of the ranks that share them


class Assembly(NamedTuple):
    """The map from the cells' σ to −A's entries on and above its diagonal, which is halved."""

    rows: Integers  # of each entry, in rising order
    columns: Integers
    from_cells: csc_array  # (entries, this rank's cells)

    @classmethod
    def of(cls, fields: CellFields) -> Self:
        (i, j), size = np.triu_indices(fields.dofs.shape[2]), np.int64(len(fields.u))
        a, b = fields.dofs[..., i], fields.dofs[..., j]
        keys, places = np.unique(size * np.minimum(a, b) + np.maximum(a, b), return_inverse=True)
        values = fields.dA[..., i, j] / (1 + (i == j))
        starts = a.shape[1] * len(i) * np.arange(len(a) + 1)
        from_cells = csc_array((values.ravel(), places.ravel(), starts), (len(keys), len(a)))
        return cls(keys // size, keys % size, from_cells)


class FieldProducts:
    """The derivatives (N, cells) of a protocol's values by each cell's σ, which are never formed.

    Under MPI calls are collective, and every rank gets the whole answer.
    """

    def __init__(
        self, fields: CellFields, protocol: Protocol, assembly: Assembly | None = None
    ) -> None:
        """Set up. The `assembly` of other fields on the same mesh saves making it again."""
        self._fields, self._protocol = fields, protocol
        self._drives, self._measures = coefficients(protocol)
        self._picked = protocol.pairs[:, 0] * len(self._measures) + protocol.pairs[:, 1]
        self.assembly = assembly or Assembly.of(fields)
        self.dtype = np.result_type(fields.u, fields.dA)

    def under(self, protocol: Protocol) -> Self:
        """Make the products for another protocol, from the same fields."""
        return type(self)(self._fields, protocol, self.assembly)

    def times(self, change: Numbers) -> Numbers:
        """Multiply J by a change (cells,) of σ."""
        (rows, columns, from_cells), u = self.assembly, self._fields.u
        half = csr_array((from_cells @ change[self._fields.cells], (rows, columns)), 2 * (len(u),))
        matrix, power = half + half.T, np.zeros(2 * u.shape[1:], np.result_type(u, half.dtype))
        for start in range(0, len(u), _ROWS):
            power += u[start : start + _ROWS].T @ (matrix[start : start + _ROWS] @ u)
        return read_values(self._protocol, self._sum_ranks(power))

    def transposed_times(self, weights: Numbers) -> Numbers:
        """Multiply Jᵀ by `weights` (N,)."""
        (rows, columns, from_cells), u = self.assembly, self._fields.u
        table = np.zeros((len(self._drives), len(self._measures)), weights.dtype)
        np.add.at(table.reshape(-1), self._picked, weights)
        # The adjoint solutions are combinations of the forward ones, so nothing is solved here.
        mix = self._drives.T @ table @ self._measures
        entries, step = np.empty(len(rows), np.result_type(u, mix)), 1 + _CACHED // u.shape[1]
        for first in range(0, len(u), _ROWS):
            adjoint = u[first : first + _ROWS] @ (mix + mix.T)
            begin, end = np.searchsorted(rows, [first, first + _ROWS])
            for start in range(begin, end, step):
                some = slice(start, min(start + step, end))
                ends = adjoint.take(rows[some] - first, axis=0), u.take(columns[some], axis=0)
                entries[some] = np.einsum("ek,ek->e", *ends)
        return self._gather_cells(from_cells.T @ entries)

    def by_groups(self, groups: Integers, scale: Numbers) -> Iterator[Numbers]:
        """Yield rows (some groups, N) of derivatives, as each group's σ changes by its `scale`.

        `groups` numbers the group of each cell, from 0 and without gaps.
        """
        u, cells, dofs, dA, *_ = self._fields
        count, order = groups.max() + 1, np.argsort(groups[cells], kind="stable")
        members = np.split(order, np.searchsorted(groups[cells][order], np.arange(1, count)))
        for start in range(0, count, _COLUMNS):
            batch = members[start : start + _COLUMNS]
            J = np.zeros((len(batch), len(self._picked)), np.result_type(self.dtype, scale))
            for row, own in zip(J, batch, strict=True):
                local = u[dofs[own]]
                flux = (scale[cells[own], None, None, None] * dA[own]) @ local
                left, right = (part.reshape(-1, u.shape[1]) for part in (local, flux))
                table = np.linalg.multi_dot([self._drives, left.T, right, self._measures.T])
                row[:] = table.take(self._picked)
            yield self._sum_ranks(J)

    def sum_squares(self, is_used: Booleans) -> Floats:
        """Sum |J|² over the values that a mask (N,) picks, for each cell."""
        u, cells, dofs, dA, *_ = self._fields
        counts = np.bincount(self._picked, is_used, len(self._drives) * len(self._measures))
        squares, step = np.empty(len(cells)), 1 + 4 * _CACHED // len(counts)
        for start in range(0, len(cells), step):
            local = u[dofs[some := slice(start, start + step)]]
            left, right = (p.reshape(len(p), -1, u.shape[1]) for p in (local, dA[some] @ local))
            tables = (left @ self._drives.T).mT @ (right @ self._measures.T)
            squares[some] = (tables * tables.conj()).real.reshape(len(local), -1) @ counts
        return self._gather_cells(squares)

    def _gather_cells(self, own: Numbers) -> Numbers:
        whole = np.zeros(self._fields.total, own.dtype)
        whole[self._fields.cells] = own
        return self._sum_ranks(whole)

    def _sum_ranks(self, share: Numbers) -> Numbers:
        if (comm := self._fields.comm) is None or comm.size == 1:
            return share
        total = np.empty_like(share)
        comm.Allreduce(share, total)
        return total
