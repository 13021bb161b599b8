"""Voltages from L − 1 solves, and every Jacobian from those same solves.

With A x_j = b_j for the currents b_j = e_j − e_L, the transfer resistances are R_ij = b_i·x_j. A is
symmetric, so x_i is also the adjoint solution of reading i, and ∂R_ij/∂p = −x_i·(∂A/∂p) x_j.
A complex A is symmetric too, not Hermitian, so nothing here is conjugated.
"""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import batched, starmap
from typing import Any, Self

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Integers, Numbers
from eit_fenicsx.backend.fenicsx.cell_jacobian import CellJacobian
from eit_fenicsx.backend.fenicsx.fields import FunctionField, StepField
from eit_fenicsx.backend.fenicsx.shape_derivative import body_by_motion, contacts_by_motion
from eit_fenicsx.backend.fenicsx.solutions import Solutions
from eit_fenicsx.backend.fenicsx.solver import PRECONDITIONERS
from eit_fenicsx.backend.field_chain import has_many_parameters
from eit_fenicsx.backend.field_products import CellFields
from eit_fenicsx.backend.interface import (
    Case,
    Conductivity,
    Options,
    Problem,
)
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.motion import Velocity
from eit_fenicsx.problem.acquisition.patterns import read_values
from eit_fenicsx.problem.acquisition.protocol import Protocol, coefficients
from eit_fenicsx.problem.checks import choice
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom

# A factorisation empties the CPU's cache, so each lighter step is taken for so many frames at once.
_TOGETHER = 16


class FenicsxBackend:
    """The `Backend` in FEniCSx. Under MPI calls are collective, and every rank gets the answer."""

    def __init__(self, problem: Problem, options: Options) -> None:
        if problem.long_body and options.preconditioner == "gamg":
            raise InputError(
                "A long body's equations are always factorised. Leave out the preconditioner."
            )
        self._problem, self._solutions = problem, Solutions(problem, options)
        self._grid, self._comm = self._solutions.grid, self._solutions.comm

    def under(self, protocol: Protocol) -> Self:
        """Make a backend for another protocol, which shares this one's matrices and solution."""
        other = copy(self)
        other._problem = replace(self._problem, protocol=protocol)
        return other

    @classmethod
    def for_long_bodies(cls) -> type[Self]:
        return cls

    @staticmethod
    def check(options: Options) -> None:
        if options.device != "cpu":
            raise InputError("The backend 'fenicsx' runs on the CPU only. For a GPU use 'jax'.")
        choice("preconditioner", options.preconditioner, ["auto", *PRECONDITIONERS])

    def voltages(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        return read_values(self._problem.protocol, self._solutions.solve(conductivity, z).R)

    def voltages_of_each(self, cases: Iterable[Case]) -> Iterator[Numbers]:
        for group in batched(cases, _TOGETHER):
            transfers = [R for R, _ in starmap(self._solutions.solve_in_batch, group)]
            yield from [read_values(self._problem.protocol, R) for R in transfers]

    def cell_fields_of_each(self, cases: Iterable[Case]) -> Iterator[tuple[Numbers, CellFields]]:
        for R, solve_for_potentials in starmap(self._solutions.solve_in_batch, cases):
            fields = CellFields(solve_for_potentials(), *self._solutions.cell_matrices[:5])
            yield read_values(self._problem.protocol, R), fields

    def transfer(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        return self._solutions.solve(conductivity, z).R.copy()

    def jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        if not isinstance(conductivity, Phantom | Field):
            if conductivity.ndim > 1:
                return self._tensor_jacobian(conductivity, z)
            return self.cell_jacobian(conductivity, z).array()
        _, u, U, _ = self._solutions.solve(conductivity, z)
        if isinstance(conductivity, Phantom):
            derivatives = self._solutions.shape_field(conductivity).derivatives()
        elif has_many_parameters(conductivity, len(U)):
            changes = self._solutions.function_field(conductivity).power_derivatives(
                conductivity, u
            )
            return self._read(-changes.astype(u.dtype))  # a rank without cells has real zeros
        else:
            derivatives = self._solutions.function_field(conductivity).derivatives(conductivity)
        return self._read([-_power_between(u, dA) for dA in derivatives])

    def cell_jacobian(
        self, sigma: Numbers, z: Numbers, rows: Integers | slice = slice(None)
    ) -> CellJacobian:
        """Prepare the Jacobian of these `rows` of the data by each cell's σ, without forming it."""
        u, protocol = self._solutions.solve(sigma, z).u, self._problem.protocol
        driven, adjoint = (u @ c.T for c in coefficients(protocol))
        return CellJacobian(self._solutions.cell_matrices, driven, adjoint, protocol.pairs[rows])

    def cell_fields(self, sigma: Numbers, z: Numbers) -> CellFields:
        u = self._solutions.solve(sigma, z).u
        # Under MPI the next solve writes to the same memory.
        return CellFields(
            u if self._comm.size == 1 else u.copy(), *self._solutions.cell_matrices[:5]
        )

    def _tensor_jacobian(self, tensors: Numbers, z: Numbers) -> Numbers:
        u, protocol = self._solutions.solve(tensors, z).u, self._problem.protocol
        driven, adjoint = (u @ c.T for c in coefficients(protocol))
        J = np.empty((len(protocol), *tensors.shape), u.dtype)
        for (i, j), matrices in self._solutions.tensor_matrices.items():
            J[..., i, j] = J[..., j, i] = CellJacobian(
                matrices, driven, adjoint, protocol.pairs
            ).array()
        return J

    def contact_jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        _, u, U, _ = self._solutions.solve(conductivity, z)
        if long_body := self._problem.long_body:
            changes = long_body.differentiate_by_impedance(self._problem.mesh, U)
            return read_values(self._problem.protocol, changes).T
        return self._read(-self._solutions.contacts.by_impedance(u, U, z))

    def transfer_derivatives(
        self, conductivity: Conductivity, z: Numbers, velocities: Sequence[Velocity]
    ) -> Numbers:
        _, u, U, _ = self._solutions.solve(conductivity, z)
        field: Any = self._solutions.field_for(conductivity)
        is_fixed_in_space = isinstance(field, StepField | FunctionField)
        slopes = field.slopes(conductivity) if is_fixed_in_space else None
        total, long_body = (
            -body_by_motion(field.equations, u, slopes, velocities),
            self._problem.long_body,
        )
        if long_body is None:
            total -= contacts_by_motion(self._solutions.contacts, u, U, z, velocities)
        elif self._comm.rank == 0:
            total += long_body.differentiate_by_motion(self._problem.mesh, U, z, velocities)
        self._comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def potentials(self, conductivity: Conductivity, z: Numbers) -> tuple[Numbers, Numbers]:
        _, u, U, _ = self._solutions.solve(conductivity, z)
        long_body, nodes = self._problem.long_body, self._grid.dofs_in_gmsh_order
        modes = len(long_body.modes.values) if long_body else 1
        values = np.zeros((self._grid.total_cells, modes, nodes.shape[1], u.shape[1]), u.dtype)
        values[self._grid.cells] = u.reshape(modes, -1, u.shape[1])[:, nodes].swapaxes(0, 1)
        self._comm.Allreduce(MPI.IN_PLACE, values)
        return (
            long_body.sum_modes(self._problem.mesh, values, z) if long_body else (values[:, 0], U)
        )

    def _read(self, transfers: list[Numbers] | Numbers) -> Numbers:
        """Sum each rank's share of the derivatives of R, and read the Jacobian off them."""
        total = np.asarray(transfers)
        self._comm.Allreduce(MPI.IN_PLACE, total)
        return read_values(self._problem.protocol, total).T


def _power_between(u: Numbers, matrix: csr_array) -> Numbers:
    """Compute uᵀ·matrix·u, skipping rows of zeros, of which a shape's derivative has many."""
    rows = np.flatnonzero(np.logical_or.reduceat(matrix.data != 0, matrix.indptr[:-1]))
    return u[rows].T @ (matrix[rows] @ u) if len(rows) < len(u) / 4 else u.T @ (matrix @ u)
