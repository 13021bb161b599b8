"""Voltages from L − 1 solves, and every Jacobian from those same solves.

With A x_j = b_j for the currents b_j = e_j − e_L, the transfer resistances are R_ij = b_i·x_j. A is
symmetric, so x_i is also the adjoint solution of reading i, and ∂R_ij/∂p = −x_i·(∂A/∂p) x_j.
A complex A is symmetric too, not Hermitian, so nothing here is conjugated.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.fenicsx.cell_jacobian import CellJacobian
from eit_fenicsx.backend.fenicsx.fields import StepField
from eit_fenicsx.backend.fenicsx.grid import node_order
from eit_fenicsx.backend.fenicsx.shape_derivative import by_motion
from eit_fenicsx.backend.fenicsx.solutions import Solutions
from eit_fenicsx.backend.fenicsx.solver import PRECONDITIONERS
from eit_fenicsx.backend.field_chain import has_many_parameters
from eit_fenicsx.backend.interface import (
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


class FenicsxBackend:
    """See `Backend`. Under MPI every call is collective and every rank gets the whole answer."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._solutions = problem, Solutions(problem, options)
        self._grid, self._comm = self._solutions.grid, self._solutions.comm

    def under(self, protocol: Protocol) -> Self:
        """For another protocol, sharing the matrices and the last solution with this one."""
        other = copy(self)
        other._problem = replace(self._problem, protocol=protocol)
        return other

    @staticmethod
    def check(options: Options) -> None:
        if options.device != "cpu":
            raise InputError("The backend 'fenicsx' runs on the CPU only. For a GPU use 'jax'.")
        choice("preconditioner", options.preconditioner, ["auto", *PRECONDITIONERS])

    def voltages(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        return read_values(self._problem.protocol, self._solutions.solve(conductivity, z).R)

    def transfer(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        return self._solutions.solve(conductivity, z).R.copy()

    def jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        if not isinstance(conductivity, Phantom | Field):
            return self.cell_jacobian(conductivity, z).array()
        _, u, U, _ = self._solutions.solve(conductivity, z)
        if isinstance(conductivity, Phantom):
            derivatives = self._solutions.shape_field(conductivity).derivatives()
        elif has_many_parameters(conductivity, len(U)):
            changes = self._solutions.function_field.power_derivatives(conductivity, u)
            return self._read(-changes.astype(u.dtype))  # a rank without cells has real zeros
        else:
            derivatives = self._solutions.function_field.derivatives(conductivity)
        return self._read([-_between(u, dA) for dA in derivatives])

    def cell_jacobian(
        self, sigma: Numbers, z: Numbers, rows: Integers | slice = slice(None)
    ) -> CellJacobian:
        """Of these `rows` of the data, not yet formed."""
        u, protocol = self._solutions.solve(sigma, z).u, self._problem.protocol
        driven, adjoint = (u @ c.T for c in coefficients(protocol))
        return CellJacobian(self._solutions.cell_matrices, driven, adjoint, protocol.pairs[rows])

    def contact_jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        _, u, U, _ = self._solutions.solve(conductivity, z)
        return self._read(-self._solutions.contacts.by_impedance(u, U, z))

    def transfer_derivatives(
        self, conductivity: Conductivity, z: Numbers, velocities: Sequence[Velocity]
    ) -> Numbers:
        _, u, U, _ = self._solutions.solve(conductivity, z)
        equations, slopes = self._solutions.per_cell.equations, None
        if isinstance(conductivity, Field):
            given = self._solutions.function_field
            equations, slopes = given.equations, given.slopes(conductivity)
        elif isinstance(conductivity, Phantom) and isinstance(
            field := self._solutions.shape_field(conductivity), StepField
        ):
            equations, slopes = field.equations, field.slopes(conductivity)
        total = -by_motion(equations, self._solutions.contacts, (u, U, z), slopes, velocities)
        self._comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def potentials(self, conductivity: Conductivity, z: Numbers) -> tuple[Numbers, Numbers]:
        _, u, U, _ = self._solutions.solve(conductivity, z)
        space = self._grid.potentials
        nodes = space.dofmap.list[:, np.argsort(node_order(space.element.basix_element))]
        values = np.zeros((self._grid.total_cells, nodes.shape[1], u.shape[1]), u.dtype)
        values[self._grid.cells] = u[nodes]
        self._comm.Allreduce(MPI.IN_PLACE, values)
        return values, U

    def tangent(self, sigma: Floats, z: Floats, direction: Floats) -> Floats:
        """The cell Jacobian times `direction`, (N,), without forming it."""
        u = self._solutions.solve(sigma, z).u
        dA = self._solutions.per_cell.equations.by_sigma(direction[self._grid.cells, None])
        return self._read([-_between(u, dA)])[:, 0]

    def adjoint(self, sigma: Floats, z: Floats, weights: Floats) -> Floats:
        """`weights` times the cell Jacobian, (cells,), without forming it."""
        u, protocol = self._solutions.solve(sigma, z).u, self._problem.protocol
        (drives, measures), (cells, dofs, dA, *_) = (
            coefficients(protocol),
            self._solutions.cell_matrices,
        )
        drive, reading = protocol.pairs.T
        # The adjoint solutions are combinations of the forward ones, so nothing is solved here.
        adjoints = u @ (measures[reading].T * weights @ drives[drive])
        gradient = np.zeros(self._grid.total_cells)
        gradient[cells] = np.einsum("cik,cik->c", u[dofs], dA @ adjoints[dofs])
        self._comm.Allreduce(MPI.IN_PLACE, gradient)
        return gradient

    def _read(self, transfers: list[Numbers] | Numbers) -> Numbers:
        """Jacobian columns from each rank's share of the derivatives of R."""
        total = np.asarray(transfers)
        self._comm.Allreduce(MPI.IN_PLACE, total)
        return read_values(self._problem.protocol, total).T


def _between(u: Numbers, matrix: csr_array) -> Numbers:
    """uᵀ·matrix·u. A shape's derivative has few rows that are not zero."""
    rows = np.flatnonzero(np.logical_or.reduceat(matrix.data != 0, matrix.indptr[:-1]))
    return u[rows].T @ (matrix[rows] @ u) if len(rows) < len(u) / 4 else u.T @ (matrix @ u)
