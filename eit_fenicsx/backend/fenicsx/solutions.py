"""The potentials for the currents e_j − e_L, which serve every protocol."""

import zlib
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.backend.fenicsx.cell_jacobian import CellMatrices
from eit_fenicsx.backend.fenicsx.contacts import ContactTerms
from eit_fenicsx.backend.fenicsx.equations import Equations
from eit_fenicsx.backend.fenicsx.fields import CellField, FittedField, FunctionField, StepField
from eit_fenicsx.backend.fenicsx.forms import Elements, forms_for
from eit_fenicsx.backend.fenicsx.grid import Grid
from eit_fenicsx.backend.fenicsx.long_system import LongSystem
from eit_fenicsx.backend.fenicsx.matrices import (
    Matrix,
    RealMatrix,
    is_plainly_factorised,
    matrix_for,
    quasi_definite_matrix,
)
from eit_fenicsx.backend.fenicsx.system import System
from eit_fenicsx.backend.interface import (
    Conductivity,
    Options,
    Problem,
    gives_tensors,
    is_complex,
    state_key,
    values_of,
)
from eit_fenicsx.errors import InputError
from eit_fenicsx.parallel import world
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom, structure
from eit_fenicsx.problem.interior.tensors import unit_directions

if TYPE_CHECKING:
    from eit_fenicsx.backend.fenicsx.condensed import CondensedSystem

# A factor's solutions need no iteration if their voltages are this close, relative to the largest.
_VOLTAGE_ERROR = 1e-10


class Solution(NamedTuple):
    key: Hashable
    u: Numbers  # (modes × this rank's dofs, L − 1); only a long body has several modes
    U: Numbers  # (L, L − 1), or a long body's amplitudes (L, profiles, L − 1)
    R: Numbers  # (L − 1, L − 1)


class Solutions:
    """The solver of a problem, which keeps its last solution. Under MPI calls are collective."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self.comm = options.comm or world() or MPI.COMM_WORLD
        self._check_same_on_all_ranks("meshes", problem.mesh.cells, problem.mesh.nodes)
        self.grid = Grid(problem, self.comm)
        self._shape_fields: dict[Hashable, StepField | FittedField] = {}
        self._system: System | None = None
        self._long_system: LongSystem | None = None
        self._equations: dict[tuple[bool, bool], Equations] = {}
        self._function_fields: dict[bool, FunctionField] = {}
        self.matrices: dict[bool, Matrix] = {}
        self._condensed: dict[bool, CondensedSystem | None] = {}
        self._last: Solution | None = None

    def solve(self, conductivity: Conductivity, z: Numbers) -> Solution:
        self._check_same_on_all_ranks("conductivities", values_of(conductivity), z)
        key = state_key(conductivity, z)
        if self._last is None or self._last.key != key:
            equations = self._assign(conductivity)
            solve = self._solve_long if self._problem.long_body else self._solve_bounded
            self._last = Solution(key, *solve(equations, z))
        return self._last

    def solve_in_batch(
        self, conductivity: Conductivity, z: Numbers
    ) -> tuple[Numbers, Callable[[], Numbers]]:
        """Give R by the fastest way, and a function that gives u if it is called before the next.

        Nothing is kept for a Jacobian, so as a rule no potential need be solved for.
        """
        if self.comm.size == 1 and not self._problem.long_body:
            kind = is_complex(self._problem, conductivity) or np.iscomplexobj(z)
            if system := self._condense(kind):
                equations = self._assign(conductivity)
                R = system.transfer(equations.assemble(), equations.principal_values(), z)
                if R is not None:
                    return R, partial(system.potentials, R)
        solution = self.solve(conductivity, z)
        return solution.R, solution.u.copy

    def _condense(self, is_complex: bool) -> "CondensedSystem | None":
        """Return the system on the electrodes alone, where it can be had."""
        if is_complex not in self._condensed:
            from eit_fenicsx.backend.fenicsx import condensed, schur

            equations, self._condensed[is_complex] = self.equations(), None
            self._system = self._system or System(equations, self.contacts)
            is_plain = is_plainly_factorised(self._system, self._options, is_complex=is_complex)
            if is_plain and schur.is_available():
                self._condensed[is_complex] = condensed.CondensedSystem(
                    equations, self.contacts, is_complex=is_complex
                )
        return self._condensed[is_complex]

    def _solve_bounded(self, equations: Equations, z: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        system = self._system = self._system or System(equations, self.contacts)
        body = equations.assemble()
        kind = np.iscomplexobj(body) or np.iscomplexobj(z)
        if kind not in self.matrices:
            self.matrices[kind] = matrix_for(system, self._options, is_complex=kind)
        matrix, accepted = self.matrices[kind], []

        def finish(x: Numbers) -> tuple[Numbers, Numbers, Numbers]:
            u, U = system.split(x)
            return u, U, self._transfer(equations.body.to_scipy(body), z, u, U)

        def is_right(x: Numbers) -> bool:
            """Check the voltages against R. They differ by their own error, x_i·(b − A x_j)."""
            _, U, R = solution = finish(x)
            if abs(U[:-1] - U[-1] - R).max() <= _VOLTAGE_ERROR * abs(R).max():
                accepted.append(solution)
            return bool(accepted)

        given = system.entries(body, z), equations.principal_values(), z
        x = (
            matrix.solve(*given, is_right)
            if isinstance(matrix, RealMatrix)
            else matrix.solve(*given)
        )
        return accepted[0] if accepted else finish(x)

    def _solve_long(self, equations: Equations, z: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        long_body = self._problem.long_body
        assert long_body is not None
        system = self._long_system = self._long_system or LongSystem(
            equations, long_body, long_body.measure_areas(self._problem.mesh)
        )
        body = equations.assemble()
        kind = np.iscomplexobj(body) or np.iscomplexobj(z)
        if kind not in self.matrices:
            self.matrices[kind] = quasi_definite_matrix(system, self._options, is_complex=kind)
        u, amplitudes = system.solve(self.matrices[kind], body, equations.principal_values(), z)
        return u, amplitudes, system.transfer(equations.body.to_scipy(body), z, u, amplitudes)

    def _transfer(self, body: csr_array, z: Numbers, u: Numbers, U: Numbers) -> Numbers:
        """Compute R_ij = b_i·x_j + b_j·x_i − a(x_i, x_j), whose error is the solution's squared.

        In the matrix, a good contact's large entries round away digits of the body's. Here the two
        stay apart, and the contacts act on the small drops u − U_k.
        """
        power = u.T @ (body @ u) + self.contacts.power(u, U, z)
        self.comm.Allreduce(MPI.IN_PLACE, power)
        read = U[:-1] - U[-1]
        return read + read.T - power

    def _check_same_on_all_ranks(self, what: str, *arrays: Numbers) -> None:
        """Refuse arrays that differ between ranks, which would each get a blend of all cases."""
        if self.comm.size > 1:
            digest = [zlib.crc32(np.ascontiguousarray(array).data) for array in arrays]
            if any(other != digest for other in self.comm.allgather(digest)):
                raise InputError(
                    f"The MPI ranks share one model but were given different {what}. Give all the "
                    "same, or make a model for each with comm=MPI.COMM_SELF."
                )

    def _assign(self, conductivity: Conductivity) -> Equations:
        self._last = None  # its derivatives would read the values that are now replaced
        if self.grid.moves and not isinstance(conductivity, Phantom):  # one may have moved them
            self.grid.move_to(self._problem.mesh.nodes)
        field: Any = self.field_for(conductivity)
        field.assign(conductivity)
        return field.equations

    def field_for(
        self, conductivity: Conductivity
    ) -> CellField | FunctionField | StepField | FittedField:
        """Return what turns conductivities of this kind into the equations' values."""
        if isinstance(conductivity, Phantom):
            return self.shape_field(conductivity)
        if isinstance(conductivity, Field):
            return self.function_field(conductivity)
        return CellField(self.equations(is_pointwise=False, is_tensor=conductivity.ndim > 1))

    @cached_property
    def cell_matrices(self) -> CellMatrices:
        return CellMatrices.of(self.equations())

    @cached_property
    def tensor_matrices(self) -> dict[tuple[int, int], CellMatrices]:
        """The `cell_matrices` for each entry i ≤ j of a tensor."""
        equations, directions = self.equations(is_tensor=True), unit_directions(self.grid.dim)
        return {(i, j): CellMatrices.of(equations, unit) for i, j, unit in directions}

    @cached_property
    def contacts(self) -> ContactTerms:
        return ContactTerms(self.equations())

    def equations(self, *, is_pointwise: bool = False, is_tensor: bool = False) -> Equations:
        """Return the equations for σ in each cell or at each point, as scalars or as tensors."""
        if (key := (is_pointwise, is_tensor)) not in self._equations:
            anisotropy = None if is_tensor else self._problem.anisotropy
            is_tensor = is_tensor or anisotropy is not None
            elements = Elements.of(self._problem, is_pointwise=is_pointwise, is_tensor=is_tensor)
            self._equations[key] = Equations(
                self.grid, self._problem, forms_for(elements), anisotropy
            )
        return self._equations[key]

    def function_field(self, field: Field) -> FunctionField:
        if (is_tensor := gives_tensors(self._problem, field)) not in self._function_fields:
            equations = self.equations(is_pointwise=True, is_tensor=is_tensor)
            self._function_fields[is_tensor] = FunctionField(equations, self._problem)
        return self._function_fields[is_tensor]

    def shape_field(self, phantom: Phantom) -> StepField | FittedField:
        key = structure(phantom), is_complex(self._problem, phantom)
        if key not in self._shape_fields:
            embedding, regions = self._problem.embedding, self._problem.regions
            self._shape_fields[key] = (
                FittedField(self.equations(), embedding, self._problem.mesh, regions)
                if isinstance(embedding, Fitted)
                else StepField(
                    self.equations(is_pointwise=True), embedding, phantom, regions, key[1]
                )
            )
        return self._shape_fields[key]
