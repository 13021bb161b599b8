"""Voltages from L − 1 solves, and every Jacobian from those same solves.

With A x_j = b_j for the currents b_j = e_j − e_L, the transfer resistances are R_ij = b_i·x_j. A is
symmetric, so x_i is also the adjoint solution of reading i, and ∂R_ij/∂p = −x_i·(∂A/∂p) x_j.
A complex A is symmetric too, not Hermitian, so nothing here is conjugated.
"""

import zlib
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.backend.fenicsx.cell_jacobian import CellJacobian, CellMatrices
from eit_fenicsx.backend.fenicsx.contacts import Contacts
from eit_fenicsx.backend.fenicsx.equations import Equations
from eit_fenicsx.backend.fenicsx.fields import CellField, FittedField, StepField
from eit_fenicsx.backend.fenicsx.forms import Elements, forms_for
from eit_fenicsx.backend.fenicsx.grid import Grid, node_order
from eit_fenicsx.backend.fenicsx.matrices import Matrix, matrix_for
from eit_fenicsx.backend.fenicsx.shape_derivative import by_motion
from eit_fenicsx.backend.fenicsx.solver import PRECONDITIONERS
from eit_fenicsx.backend.fenicsx.system import System
from eit_fenicsx.backend.interface import (
    Conductivity,
    Options,
    Problem,
    is_complex,
    state_key,
    values_of,
)
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.motion import Velocity
from eit_fenicsx.parallel import world
from eit_fenicsx.problem.checks import choice
from eit_fenicsx.problem.patterns import read_values
from eit_fenicsx.problem.phantom import Phantom, structure
from eit_fenicsx.problem.protocol import coefficients


class _Solution(NamedTuple):
    key: Hashable
    u: Numbers  # (this rank's dofs, L − 1)
    U: Numbers  # (L, L − 1)
    R: Numbers  # (L − 1, L − 1)


class FenicsxBackend:
    """See `Backend`. Under MPI every call is collective and every rank gets the whole answer."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._comm = options.comm or world() or MPI.COMM_WORLD
        self._check_same_on_all_ranks("meshes", problem.mesh.cells, problem.mesh.nodes)
        self._grid = Grid(problem, self._comm)
        self._shape_fields: dict[Hashable, StepField | FittedField] = {}
        self._system: System | None = None
        self._matrices: dict[bool, Matrix] = {}
        self._last: _Solution | None = None

    @staticmethod
    def check(options: Options) -> None:
        if options.device != "cpu":
            raise InputError("The backend 'fenicsx' runs on the CPU only. For a GPU use 'jax'.")
        choice("preconditioner", options.preconditioner, ["auto", *PRECONDITIONERS])

    def voltages(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        return read_values(self._problem.protocol, self._solve(conductivity, z).R)

    def transfer(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        return self._solve(conductivity, z).R.copy()

    def jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        if not isinstance(conductivity, Phantom):
            return self.cell_jacobian(conductivity, z).array()
        u = self._solve(conductivity, z).u
        return self._read(
            [-_between(u, dA) for dA in self._shape_field(conductivity).derivatives()]
        )

    def cell_jacobian(
        self, sigma: Numbers, z: Numbers, rows: Integers | slice = slice(None)
    ) -> CellJacobian:
        """Of these `rows` of the data, not yet formed."""
        u, protocol = self._solve(sigma, z).u, self._problem.protocol
        driven, adjoint = (u @ c.T for c in coefficients(protocol))
        return CellJacobian(self._cell_matrices, driven, adjoint, protocol.pairs[rows])

    def contact_jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        _, u, U, _ = self._solve(conductivity, z)
        return self._read(-self._contacts.by_impedance(u, U, z))

    def transfer_derivatives(
        self, conductivity: Conductivity, z: Numbers, velocities: Sequence[Velocity]
    ) -> Numbers:
        _, u, U, _ = self._solve(conductivity, z)
        equations, slopes = self._per_cell.equations, None
        if isinstance(conductivity, Phantom) and isinstance(
            field := self._shape_field(conductivity), StepField
        ):
            equations, slopes = field.equations, field.slopes(conductivity)
        total = -by_motion(equations, self._contacts, (u, U, z), slopes, velocities)
        self._comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def potentials(self, conductivity: Conductivity, z: Numbers) -> tuple[Numbers, Numbers]:
        _, u, U, _ = self._solve(conductivity, z)
        space = self._grid.potentials
        nodes = space.dofmap.list[:, np.argsort(node_order(space.element.basix_element))]
        values = np.zeros((self._grid.total_cells, nodes.shape[1], u.shape[1]), u.dtype)
        values[self._grid.cells] = u[nodes]
        self._comm.Allreduce(MPI.IN_PLACE, values)
        return values, U

    def tangent(self, sigma: Floats, z: Floats, direction: Floats) -> Floats:
        """The cell Jacobian times `direction`, (N,), without forming it."""
        u = self._solve(sigma, z).u
        dA = self._per_cell.equations.by_sigma(direction[self._grid.cells, None])
        return self._read([-_between(u, dA)])[:, 0]

    def adjoint(self, sigma: Floats, z: Floats, weights: Floats) -> Floats:
        """`weights` times the cell Jacobian, (cells,), without forming it."""
        u, protocol = self._solve(sigma, z).u, self._problem.protocol
        (drives, measures), (cells, dofs, dA, *_) = coefficients(protocol), self._cell_matrices
        drive, reading = protocol.pairs.T
        # The adjoint solutions are combinations of the forward ones, so nothing is solved here.
        adjoints = u @ (measures[reading].T * weights @ drives[drive])
        gradient = np.zeros(self._grid.total_cells)
        gradient[cells] = np.einsum("cik,cik->c", u[dofs], dA @ adjoints[dofs])
        self._comm.Allreduce(MPI.IN_PLACE, gradient)
        return gradient

    def _solve(self, conductivity: Conductivity, z: Numbers) -> _Solution:
        self._check_same_on_all_ranks("conductivities", values_of(conductivity), z)
        key = state_key(conductivity, z)
        if self._last is None or self._last.key != key:
            self._last = None
            equations = self._assign(conductivity)
            system = self._system = self._system or System(equations, self._contacts)
            body = equations.assemble()
            kind = np.iscomplexobj(body) or np.iscomplexobj(z)
            if kind not in self._matrices:
                self._matrices[kind] = matrix_for(system, self._options, is_complex=kind)
            x = self._matrices[kind].solve(system.entries(body, z), equations.values, z)
            u, U = system.split(x)
            self._last = _Solution(
                key, u, U, self._transfer(equations.body.to_scipy(body), z, u, U)
            )
        return self._last

    def _transfer(self, body: csr_array, z: Numbers, u: Numbers, U: Numbers) -> Numbers:
        """R_ij = b_i·x_j + b_j·x_i − a(x_i, x_j), whose error is the square of the solution's.

        In the matrix, a good contact's large entries round away digits of the body's. Here the two
        stay apart, and the contacts act on the small drops u − U_k.
        """
        power = u.T @ (body @ u) + self._contacts.power(u, U, z)
        self._comm.Allreduce(MPI.IN_PLACE, power)
        read = U[:-1] - U[-1]
        return read + read.T - power

    def _check_same_on_all_ranks(self, what: str, *arrays: Numbers) -> None:
        """Ranks that think they solve different cases would each get a blend of them all."""
        if self._comm.size > 1:
            digest = [zlib.crc32(np.ascontiguousarray(array).data) for array in arrays]
            if any(other != digest for other in self._comm.allgather(digest)):
                raise InputError(
                    f"The MPI ranks share one model but were given different {what}. Give all the "
                    "same, or make a model for each with comm=MPI.COMM_SELF."
                )

    def _assign(self, conductivity: Conductivity) -> Equations:
        if not isinstance(conductivity, Phantom):
            if isinstance(self._problem.embedding, Fitted):  # a phantom may have moved the nodes
                self._grid.move_to(self._problem.mesh.nodes)
            self._per_cell.assign(conductivity)
            return self._per_cell.equations
        field = self._shape_field(conductivity)
        field.assign(conductivity)
        return field.equations

    def _read(self, transfers: list[Numbers] | Numbers) -> Numbers:
        """Jacobian columns from each rank's share of the derivatives of R."""
        total = np.asarray(transfers)
        self._comm.Allreduce(MPI.IN_PLACE, total)
        return read_values(self._problem.protocol, total).T

    @cached_property
    def _cell_matrices(self) -> CellMatrices:
        return CellMatrices.of(self._per_cell.equations)

    @cached_property
    def _contacts(self) -> Contacts:
        return Contacts(self._per_cell.equations)

    @cached_property
    def _per_cell(self) -> CellField:
        return CellField(self._equations(is_pointwise=False))

    @cached_property
    def _per_point(self) -> Equations:
        return self._equations(is_pointwise=True)

    def _equations(self, *, is_pointwise: bool) -> Equations:
        elements = Elements.of(self._problem, is_pointwise=is_pointwise)
        return Equations(self._grid, self._problem.depth, forms_for(elements))

    def _shape_field(self, phantom: Phantom) -> StepField | FittedField:
        key = structure(phantom), is_complex(self._problem, phantom)
        if key not in self._shape_fields:
            embedding, regions = self._problem.embedding, self._problem.regions
            self._shape_fields[key] = (
                FittedField(self._per_cell.equations, embedding, self._problem.mesh, regions)
                if isinstance(embedding, Fitted)
                else StepField(self._per_point, embedding, phantom, regions, key[1])
            )
        return self._shape_fields[key]


def _between(u: Numbers, matrix: csr_array) -> Numbers:
    """uᵀ·matrix·u. A shape's derivative has few rows that are not zero."""
    rows = np.flatnonzero(np.logical_or.reduceat(matrix.data != 0, matrix.indptr[:-1]))
    return u[rows].T @ (matrix[rows] @ u) if len(rows) < len(u) / 4 else u.T @ (matrix @ u)
