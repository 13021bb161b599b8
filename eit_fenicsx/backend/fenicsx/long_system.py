"""A long body's modes and its electrodes' profiles of current, as one linear system.

With the modes' matrices A, the loads B and the contacts' resistances D = z/area, it is

    A u − B c = B₀ I        the modes, under the electrodes' currents I and further amplitudes c
    −Bᵀu − D c = 0          each electrode has one voltage

That is quasi-definite, so it has an LDLᵀ factor without pivoting (Vanderbei, SIAM J. Optim. 5,
1995). The voltages are B₀ᵀu + D I.
"""

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array, hstack

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.fenicsx.equations import Equations
from eit_fenicsx.backend.fenicsx.matrices import Matrix, find_turn
from eit_fenicsx.backend.long_body.electrodes import LongBody


class LongSystem:
    """Each rank holds the rows of its own dofs, each with its modes, and the last then those of c.

    A solution's u is (modes × this rank's dofs, L − 1), mode by mode. In place of the electrodes'
    voltages it has the amplitudes of their profiles, (L, profiles, L − 1).
    """

    def __init__(self, equations: Equations, long_body: LongBody, areas: Floats) -> None:
        grid = self.grid = equations.grid
        self._comm, self._dofs = grid.comm, grid.potentials.dofmap.index_map
        self._body, self._areas, self._currents = equations.body, areas, long_body.currents
        *_, self._modes, self._profiles = long_body.loads.shape
        self._owner, count = grid.comm.size - 1, len(areas) * (self._profiles - 1)
        self._own = np.arange(count if grid.comm.rank == self._owner else 0)
        self._rows, self._start = (
            self._modes * self._dofs.size_local,
            self._modes * self._dofs.size_global,
        )
        self.sizes = self._rows + len(self._own), self._start + count

        # The loads are few, so each rank gets them all and keeps its own rows.
        whole = np.full((grid.total_cells, grid.potentials.dofmap.list.shape[1]), -1)
        local = grid.dofs_in_gmsh_order
        whole[grid.cells] = self._dofs.local_to_global(local.ravel()).reshape(local.shape)
        under = whole[long_body.cell[:, None], long_body.nodes]
        grid.comm.Allreduce(MPI.IN_PLACE, under, MPI.MAX)
        rows = self._modes * under[..., None, None] + np.arange(self._modes)[:, None]
        columns = self._profiles * long_body.electrode[:, None, None, None] + np.arange(
            self._profiles
        )
        places = tuple(index.ravel() for index in np.broadcast_arrays(rows, columns))
        loads = csr_array(
            (long_body.loads.ravel(), places), (self._start, len(areas) * self._profiles)
        )
        first = self._modes * self._dofs.local_range[0]
        loads, is_uniform = (
            loads[first : first + self._rows],
            np.arange(loads.shape[1]) % self._profiles == 0,
        )
        self._driven = csr_array(loads[:, is_uniform] @ csr_array(self._currents))
        self._coupling, self._first = loads[:, ~is_uniform].tocoo(), first
        unloaded = csr_array((len(areas) - 1, len(self._own)))
        self.currents = hstack([self._driven.T, unloaded], format="csr")

    def positions(self) -> Integers:
        """List the global row and column of each entry, (2, entries). Some repeat, and add up."""
        rows, columns = self._coupling.coords
        across, own = (self._first + rows, self._start + columns), self._start + self._own
        return np.hstack([self._body.positions(), across, across[::-1], (own, own)])

    def solve(
        self, matrix: Matrix, body: Numbers, sigma: Numbers, z: Numbers
    ) -> tuple[Numbers, Numbers]:
        """Solve for u and the amplitudes, with the entries `body` that σ gave."""
        # A complex matrix will be turned. With c turned too, its real part is quasi-definite.
        is_complex = np.iscomplexobj(body) or np.iscomplexobj(z)
        turn = find_turn(self._comm, sigma, z) if is_complex else 1.0
        return self._split(matrix.solve(self._entries(body, z, turn), sigma, z), turn)

    def _entries(self, body: Numbers, z: Numbers, turn: complex) -> Numbers:
        across = -self._coupling.data / turn
        contacts = -(z / self._areas)[self._own // (self._profiles - 1)] / turn**2
        return np.concatenate([body, across, across, contacts])

    def _split(self, solution: Numbers, turn: complex) -> tuple[Numbers, Numbers]:
        """Split a solution into u at all dofs of this rank's cells, and the amplitudes."""
        u, c = np.split(solution, [self._rows])
        columns = solution.shape[1]
        if self._comm.size > 1:
            u, c = self.grid.add_ghosts(u, self._modes), self._comm.bcast(c, root=self._owner)
        by_mode = u.reshape(-1, self._modes, columns).transpose(1, 0, 2).reshape(-1, columns)
        others = c.reshape(len(self._areas), -1, columns) / turn
        return by_mode, np.concatenate([self._currents[:, None], others], axis=1)

    def transfer(self, body: csr_array, z: Numbers, u: Numbers, amplitudes: Numbers) -> Numbers:
        """Compute R from the energy of the solutions, so that its error is the square of theirs."""
        columns, count = u.shape[1], self._dofs.size_local
        owned = (
            u.reshape(self._modes, -1, columns)[:, :count].transpose(1, 0, 2).reshape(-1, columns)
        )
        others = amplitudes[:, 1:].reshape(-1, columns)
        work = (self._driven.T @ owned).T + (self._coupling.T @ owned).T @ others
        total = work + work.T - u.T @ (body @ u)
        self._comm.Allreduce(MPI.IN_PLACE, total)
        return total + np.tensordot(z / self._areas, amplitudes.mT @ amplitudes, 1)
