"""The JAX programs behind the interface that `Model` uses."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.backend.interface import (
    Conductivity,
    Options,
    Problem,
    field_at_points,
    is_complex,
    state_key,
    values_of,
)
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.motion import Velocity
from eit_fenicsx.problem.acquisition.patterns import read_values
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom, structure
from jax_backend import programs
from jax_backend.cache import persistent_cache
from jax_backend.device import array_rules, find_device, reporting_failures
from jax_backend.equations import Solution, solve
from jax_backend.field_derivative import field_derivatives
from jax_backend.fields import BodyField, build_field
from jax_backend.shape_derivative import transfer_derivatives
from jax_backend.system import build_system
from jax_backend.verification import Solved, verify_once


class _State(NamedTuple):
    key: Hashable
    field: BodyField
    p: Array
    z: Array
    matrices: Array
    solution: Solution
    voltages: Numbers


class JaxBackend:
    """See `Backend`. It ignores MPI: each rank solves alone."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._device = problem, find_device(options.device)
        with self._running():
            arrays = build_system(problem), programs.Readout.of(problem.protocol)
            self._system, self._readout = jax.device_put(arrays, self._device)
        self._fields: dict[Hashable, BodyField] = {}
        self._last: _State | None = None

    @staticmethod
    def check(options: Options) -> None:
        if options.preconditioner != "auto" or options.petsc_options:
            raise InputError(
                "The backend 'jax' has one direct solver, and takes no preconditioner or "
                "petsc_options. Leave them out, or use the backend 'fenicsx'."
            )
        find_device(options.device)

    def voltages(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        with self._running():
            return self._solve(conductivity, z).voltages.copy()

    def transfer(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        with self._running():
            return np.array(self._solve(conductivity, z).solution.unknowns[1])

    def jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        with self._running():
            at = self._solve(conductivity, z)
            if isinstance(conductivity, Field):
                u = self.potentials(conductivity, z)[0]
                changes = field_derivatives(self._problem, at.field, conductivity, u)
                return read_values(self._problem.protocol, changes).T
            shared = self._system, self._readout, at.solution
            if isinstance(conductivity, Phantom):
                # Column by column, one program serves any number of parameters.
                tangents = programs.matrix_tangents(at.field, at.p)
                columns = [programs.data_tangent(*shared, at.matrices, at.z, t) for t in tangents]
                J = np.column_stack(columns)
            else:
                J = np.array(programs.cell_jacobian(*shared, at.field, at.p, at.z))
            self._verify("Jacobian", at, J)
            return J

    def contact_jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        with self._running():
            at = self._solve(conductivity, z)
            shared = self._system, self._readout, at.solution
            J = np.array(programs.contact_jacobian(*shared, at.matrices, at.z))
            self._verify("contact Jacobian", at, J)
            return J

    def transfer_derivatives(
        self, conductivity: Conductivity, z: Numbers, velocities: Sequence[Velocity]
    ) -> Numbers:
        with self._running():
            at = self._solve(conductivity, z)
            system, field, unknowns = jax.device_get((self._system, at.field, at.solution.unknowns))
            solved = field, conductivity, z, unknowns
            return transfer_derivatives(self._problem, system, solved, velocities)

    def potentials(self, conductivity: Conductivity, z: Numbers) -> tuple[Numbers, Numbers]:
        with self._running():
            unknowns, mesh = self._solve(conductivity, z).solution.unknowns, self._problem.mesh
            system, (nodal, U) = jax.device_get((self._system, unknowns))
        return system.potential(nodal, U)[system.slots[: len(mesh.cells)]], np.pad(
            U, ((0, 1), (0, 0))
        )

    def _solve(self, conductivity: Conductivity, z: Numbers) -> _State:
        key = state_key(conductivity, z)
        if self._last is None or self._last.key != key:
            self._last = None  # frees the old factor before the new one is made
            field = self._field(conductivity)
            values = values_of(conductivity)
            if isinstance(conductivity, Field):
                values = field_at_points(self._problem, conductivity)
            kind = complex if is_complex(self._problem, conductivity) else z.dtype
            # Copied, because on the CPU JAX may share memory that the caller goes on to change.
            copies = np.array(values, kind), np.array(z, kind)
            p, contacts = jax.device_put(copies, self._device)
            matrices = programs.cell_matrices(field, p)
            solution = solve(self._system, matrices, contacts)
            voltages = np.array(programs.read(self._readout, solution.unknowns[1]))
            state = _State(key, field, p, contacts, matrices, solution, voltages)
            self._verify("voltages", state, voltages)
            self._last = state
        return self._last

    def _verify(self, quantity: str, at: _State, result: Numbers) -> None:
        arguments = self._system, self._readout, at.field, at.p, at.z
        verify_once(quantity, Solved(*arguments, at.matrices, at.solution.unknowns), result)

    def _field(self, conductivity: Conductivity) -> BodyField:
        key: Hashable = isinstance(conductivity, Field)
        if isinstance(conductivity, Phantom):
            key = structure(conductivity)
        if key not in self._fields:
            field = build_field(self._problem, conductivity, len(self._system.slots))
            self._fields[key] = jax.device_put(field, self._device)
        return self._fields[key]

    @contextmanager
    def _running(self) -> Iterator[None]:
        with (
            reporting_failures(),
            array_rules(),
            jax.default_device(self._device),
            persistent_cache(),
        ):
            yield
