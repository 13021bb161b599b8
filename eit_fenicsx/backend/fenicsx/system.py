"""The parts of the weak form as one linear system: where its entries lie, and their values."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.fenicsx.contacts import ContactTerms
from eit_fenicsx.backend.fenicsx.equations import Equations
from eit_fenicsx.backend.fenicsx.forms import lagrange


class System:
    """The linear system. Each rank holds its own potentials' rows, and the last the electrodes'."""

    def __init__(self, equations: Equations, contacts: ContactTerms) -> None:
        grid = self.grid = equations.grid
        self._comm, self._dofs = grid.comm, grid.potentials.dofmap.index_map
        self._count, self._owner = len(grid.sides), grid.comm.size - 1
        self._body, self._contacts = equations.body, contacts
        is_owner = self._comm.rank == self._owner
        self.sizes = self._sizes(self._dofs)

        # The currents e_k − e_L, one a row.
        currents = np.eye(self._count - 1, self._count) - np.eye(self._count)[-1]
        body = csr_array((self._count - 1, self._dofs.size_local))
        self.currents = hstack([body, csr_array(currents)], format="csr") if is_owner else body

    def positions(self) -> Integers:
        """List the global row and column of each entry, (2, entries). Some repeat, and add up."""
        return np.hstack([self._body.positions(), self._contacts.positions()])

    def entries(self, body: Numbers, z: Numbers) -> Numbers:
        """List the matrix entries, in the order of `positions`."""
        return np.concatenate([body, self._contacts.entries(z)])

    def from_first_order(self) -> tuple[tuple[int, int], Integers, Floats] | None:
        """Build the interpolation from P1 unknowns: their `sizes`, its positions and its values."""
        fine, linear = self.grid.potentials, self.grid.space(lagrange(self.grid.dim, 1))
        if linear is fine:
            return None
        points, coarse = fine.element.basix_element.points, linear.dofmap.index_map
        firsts = np.unique(fine.dofmap.list, return_index=True)[1][: self._dofs.size_local]
        cell, node = np.divmod(firsts, len(points))
        weights = linear.element.basix_element.tabulate(0, points)[0, node, :, 0]
        rows, corner = np.nonzero(weights > 1e-9)
        columns = coarse.local_to_global(linear.dofmap.list[cell[rows], corner])
        own = np.arange(self.sizes[0] - self._dofs.size_local)  # the electrodes stay as they are
        positions = np.hstack(
            [
                (self._dofs.local_range[0] + rows, columns),
                (self._dofs.size_global + own, coarse.size_global + own),
            ]
        )
        return self._sizes(coarse), positions, np.append(weights[rows, corner], np.ones(len(own)))

    def split(self, solution: Numbers) -> tuple[Numbers, Numbers]:
        """Split a solution into u at all dofs of this rank's cells, and the electrode voltages."""
        u, U = np.split(solution, [self._dofs.size_local])
        if self._comm.size == 1:
            return np.ascontiguousarray(u), U.copy()
        return self.grid.add_ghosts(u), self._comm.bcast(U, root=self._owner)

    def _sizes(self, dofs: Any) -> tuple[int, int]:
        """Count this rank's rows, and those of all ranks."""
        own = self._count * (self._comm.rank == self._owner)
        return dofs.size_local + own, dofs.size_global + self._count
