"""The potentials for the currents e_j − e_L, which serve every protocol."""

import zlib
from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.backend.fenicsx.cell_jacobian import CellMatrices
from eit_fenicsx.backend.fenicsx.contacts import Contacts
from eit_fenicsx.backend.fenicsx.equations import Equations
from eit_fenicsx.backend.fenicsx.fields import CellField, FittedField, FunctionField, StepField
from eit_fenicsx.backend.fenicsx.forms import Elements, forms_for
from eit_fenicsx.backend.fenicsx.grid import Grid
from eit_fenicsx.backend.fenicsx.matrices import Matrix, matrix_for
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
from eit_fenicsx.parallel import world
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom, structure


class Solution(NamedTuple):
    key: Hashable
    u: Numbers  # (this rank's dofs, L − 1)
    U: Numbers  # (L, L − 1)
    R: Numbers  # (L − 1, L − 1)


class Solutions:
    """It keeps the last one. Under MPI every call is collective."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self.comm = options.comm or world() or MPI.COMM_WORLD
        self._check_same_on_all_ranks("meshes", problem.mesh.cells, problem.mesh.nodes)
        self.grid = Grid(problem, self.comm)
        self._shape_fields: dict[Hashable, StepField | FittedField] = {}
        self._system: System | None = None
        self.matrices: dict[bool, Matrix] = {}
        self._last: Solution | None = None

    def solve(self, conductivity: Conductivity, z: Numbers) -> Solution:
        self._check_same_on_all_ranks("conductivities", values_of(conductivity), z)
        key = state_key(conductivity, z)
        if self._last is None or self._last.key != key:
            self._last = None
            equations = self._assign(conductivity)
            system = self._system = self._system or System(equations, self.contacts)
            body = equations.assemble()
            kind = np.iscomplexobj(body) or np.iscomplexobj(z)
            if kind not in self.matrices:
                self.matrices[kind] = matrix_for(system, self._options, is_complex=kind)
            x = self.matrices[kind].solve(system.entries(body, z), equations.values, z)
            u, U = system.split(x)
            self._last = Solution(key, u, U, self._transfer(equations.body.to_scipy(body), z, u, U))
        return self._last

    def _transfer(self, body: csr_array, z: Numbers, u: Numbers, U: Numbers) -> Numbers:
        """R_ij = b_i·x_j + b_j·x_i − a(x_i, x_j), whose error is the square of the solution's.

        In the matrix, a good contact's large entries round away digits of the body's. Here the two
        stay apart, and the contacts act on the small drops u − U_k.
        """
        power = u.T @ (body @ u) + self.contacts.power(u, U, z)
        self.comm.Allreduce(MPI.IN_PLACE, power)
        read = U[:-1] - U[-1]
        return read + read.T - power

    def _check_same_on_all_ranks(self, what: str, *arrays: Numbers) -> None:
        """Ranks that think they solve different cases would each get a blend of them all."""
        if self.comm.size > 1:
            digest = [zlib.crc32(np.ascontiguousarray(array).data) for array in arrays]
            if any(other != digest for other in self.comm.allgather(digest)):
                raise InputError(
                    f"The MPI ranks share one model but were given different {what}. Give all the "
                    "same, or make a model for each with comm=MPI.COMM_SELF."
                )

    def _assign(self, conductivity: Conductivity) -> Equations:
        if not isinstance(conductivity, Phantom):
            if self.grid.moves:  # a phantom may have moved the nodes
                self.grid.move_to(self._problem.mesh.nodes)
            if isinstance(conductivity, Field):
                self.function_field.assign(conductivity)
                return self.function_field.equations
            self.per_cell.assign(conductivity)
            return self.per_cell.equations
        field = self.shape_field(conductivity)
        field.assign(conductivity)
        return field.equations

    @cached_property
    def cell_matrices(self) -> CellMatrices:
        return CellMatrices.of(self.per_cell.equations)

    @cached_property
    def contacts(self) -> Contacts:
        return Contacts(self.per_cell.equations)

    @cached_property
    def per_cell(self) -> CellField:
        return CellField(self._equations(is_pointwise=False))

    @cached_property
    def function_field(self) -> FunctionField:
        return FunctionField(self._per_point, self._problem)

    @cached_property
    def _per_point(self) -> Equations:
        return self._equations(is_pointwise=True)

    def _equations(self, *, is_pointwise: bool) -> Equations:
        elements = Elements.of(self._problem, is_pointwise=is_pointwise)
        return Equations(self.grid, self._problem.depth, forms_for(elements))

    def shape_field(self, phantom: Phantom) -> StepField | FittedField:
        key = structure(phantom), is_complex(self._problem, phantom)
        if key not in self._shape_fields:
            embedding, regions = self._problem.embedding, self._problem.regions
            self._shape_fields[key] = (
                FittedField(self.per_cell.equations, embedding, self._problem.mesh, regions)
                if isinstance(embedding, Fitted)
                else StepField(self._per_point, embedding, phantom, regions, key[1])
            )
        return self._shape_fields[key]
