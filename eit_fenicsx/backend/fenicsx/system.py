"""The parts of the weak form as one linear system: where its entries lie, and their values."""

import numpy as np
from dolfinx import la
from dolfinx.fem.petsc import assemble_matrix, create_matrix
from mpi4py import MPI

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.fenicsx.equations import Equations, linearly


class System:
    """Each rank holds the rows of its own potentials, and one rank then the L electrodes' rows."""

    def __init__(self, equations: Equations) -> None:
        grid = equations.grid
        self._comm, self._dofs = grid.comm, grid.potentials.dofmap.index_map
        self._count = len(grid.sides)
        is_owner = grid.electrodes.dofmap.index_map.size_local > 0
        self._owner = self._comm.allreduce(self._comm.rank * is_owner, op=MPI.MAX)
        self._first_electrode = self._comm.bcast(self._dofs.local_range[1], root=self._owner)

        self._body = equations.body
        self._z, self._contact_forms = equations.z, equations.contacts()
        self._z.x.array[:] = 1.0
        self._contacts = create_matrix(self._contact_forms, kind="mpi")
        self._contact_values: tuple[bytes, Numbers] = (b"", np.empty(0))
        starts, columns, values = self._assemble_contacts()
        # DOLFINx couples every U_k to every cell on any electrode. Dropping those zeros keeps the
        # factor sparse and lets multigrid see which unknowns are neighbours.
        self._kept = values != 0
        rows = np.repeat(np.arange(*self._contacts.owner_range), np.diff(starts))
        self._electrode_positions = [rows[self._kept], columns[self._kept]]
        self.sizes = self._contacts.sizes[0]  # this rank's rows, and all

        # The currents e_k − e_L, one a column.
        self.currents = np.zeros((self.sizes[0], self._count - 1), order="F")
        if is_owner:
            self.currents[-self._count :] = np.eye(self._count, self._count - 1)
            self.currents[-1] = -1
        self._ghosted = la.vector(self._dofs, bs=self._count - 1)

    def positions(self) -> Integers:
        """The global row and column of each entry, (2, entries). Some repeat, and add up."""
        body = self._body.positions()
        body += self._count * (body >= self._first_electrode)
        return np.hstack([body, self._electrode_positions])

    def entries(self, body: Numbers, z: Numbers) -> Numbers:
        """The values at `positions`. The contacts are assembled again only if z has changed."""
        if self._contact_values[0] != z.tobytes():
            with np.errstate(divide="ignore"):  # a part with no admittance has an infinite z
                values = (
                    linearly(lambda admittance: self._contact_entries(1 / admittance), 1 / z)
                    if np.iscomplexobj(z)
                    else self._contact_entries(z)
                )
            self._contact_values = z.tobytes(), values
        return np.concatenate([body, self._contact_values[1]])

    def split(self, solution: Numbers) -> tuple[Numbers, Numbers]:
        """The potentials at all dofs of this rank's cells, and the electrode voltages."""
        u = linearly(self._with_ghosts, solution[: self._dofs.size_local])
        return u, self._comm.bcast(solution[self._dofs.size_local :], root=self._owner)

    def _with_ghosts(self, owned: Floats) -> Floats:
        u = self._ghosted.array.reshape(-1, self._count - 1)
        u[: len(owned)] = owned
        self._ghosted.scatter_forward()
        return u

    def _contact_entries(self, z: Floats) -> Floats:
        self._z.x.array[:] = z
        return self._assemble_contacts()[2][self._kept]

    def _assemble_contacts(self) -> tuple[Integers, Integers, Floats]:
        """This rank's rows of the electrode integrals, in CSR form."""
        self._contacts.zeroEntries()
        assemble_matrix(self._contacts, self._contact_forms).assemble()
        return self._contacts.getValuesCSR()
