"""The parts of the weak form as one PETSc matrix, which is kept and refilled."""

import numpy as np
from dolfinx import la
from dolfinx.fem.petsc import assemble_matrix, create_matrix
from mpi4py import MPI
from petsc4py import PETSc

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.backend.fenicsx.equations import Block, Equations


class System:
    """Each rank holds the rows of its own potentials, and one rank then the L electrodes' rows."""

    def __init__(self, equations: Equations) -> None:
        grid = equations.grid
        self._comm, self._dofs = grid.comm, grid.potentials.dofmap.index_map
        self._count = len(grid.sides)
        is_owner = grid.electrodes.dofmap.index_map.size_local > 0
        self._owner = self._comm.allreduce(self._comm.rank * is_owner, op=MPI.MAX)
        first_electrode = self._comm.bcast(self._dofs.local_range[1], root=self._owner)

        self._z, self._contact_forms = equations.z, equations.contacts()
        self._contacts = create_matrix(self._contact_forms, kind="mpi")
        self._contact_values: tuple[bytes, Floats] = (b"", np.empty(0))
        starts, columns, values = self._assemble_contacts()
        # DOLFINx couples every U_k to every cell on any electrode. Dropping those zeros keeps the
        # factor sparse and lets multigrid see which unknowns are neighbours.
        self._kept = values != 0
        rows = np.repeat(np.arange(*self._contacts.owner_range), np.diff(starts))
        body = equations.body.positions()
        body += self._count * (body >= first_electrode)
        positions = np.hstack([body, [rows[self._kept], columns[self._kept]]])

        self.matrix = PETSc.Mat().create(self._comm)
        self.matrix.setSizes(self._contacts.sizes)
        self.matrix.setType(PETSc.Mat.Type.AIJ)
        self.matrix.setPreallocationCOO(*positions.astype(PETSc.IntType))
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

        # The currents e_k − e_L, one a column.
        self.currents = np.zeros((self.matrix.local_size[0], self._count - 1), order="F")
        if is_owner:
            self.currents[-self._count :] = np.eye(self._count, self._count - 1)
            self.currents[-1] = -1
        self._ghosted = la.vector(self._dofs, bs=self._count - 1)

    def assemble(self, body: Block, z: Floats) -> None:
        """Refill the matrix. The contact terms are assembled again only if z has changed."""
        if self._contact_values[0] != z.tobytes():
            self._z.x.array[:] = z
            self._contact_values = z.tobytes(), self._assemble_contacts()[2][self._kept]
        self.matrix.setValuesCOO(np.concatenate([body.assemble(), self._contact_values[1]]))

    def split(self, solution: Floats) -> tuple[Floats, Floats]:
        """The potentials at all dofs of this rank's cells, and the electrode voltages."""
        u = self._ghosted.array.reshape(-1, self._count - 1)
        u[: self._dofs.size_local] = solution[: self._dofs.size_local]
        self._ghosted.scatter_forward()
        return u, self._comm.bcast(solution[self._dofs.size_local :], root=self._owner)

    def _assemble_contacts(self) -> tuple[Integers, Integers, Floats]:
        """This rank's rows of the electrode integrals, in CSR form."""
        self._contacts.zeroEntries()
        assemble_matrix(self._contacts, self._contact_forms).assemble()
        return self._contacts.getValuesCSR()
