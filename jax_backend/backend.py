"""The JAX programs behind the interface that `Model` uses."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import batched, groupby, starmap
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from eit_fenicsx.arrays import Integers, Numbers
from eit_fenicsx.backend.field_products import CellFields
from eit_fenicsx.backend.interface import (
    Case,
    Conductivity,
    Options,
    Problem,
    is_complex,
    state_key,
)
from eit_fenicsx.backend.long_body.electrodes import LongBody
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.motion import Velocity
from eit_fenicsx.problem.acquisition.patterns import read_values
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom
from jax_backend import programs
from jax_backend.cache import persistent_cache
from jax_backend.device import array_rules, find_device, reporting_failures
from jax_backend.equations import solve
from jax_backend.fields import BodyField, argument_for, build_field, field_key
from jax_backend.long_equations import build_long_system, solve_long
from jax_backend.reciprocity import (
    LocalPotentials,
    differentiate_by_cells,
    differentiate_by_field,
    total_power,
)
from jax_backend.shape_derivative import differentiate_cells, differentiate_contacts
from jax_backend.system import build_system
from jax_backend.verification import Solved, verify_batch, verify_once

# A GPU takes up to so many frames at once, as long as their fronts have no more entries than this.
_GPU_FRAMES, _GPU_ENTRIES = 64, 1 << 26
# At least so many frames are solved for each change of JAX's settings, which is slow.
_TOGETHER = 16


class _State(NamedTuple):
    key: Hashable
    field: BodyField
    p: Array
    z: Array
    matrices: Array
    solution: Any  # a `Solution` or a `LongSolution`
    R: Array
    voltages: Numbers


class _Solver(ABC):
    """The base of both JAX backends: the fields, the last solution and JAX's settings."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._device = problem, find_device(options.device)
        with self._use_our_settings():
            system = build_long_system(problem) if problem.long_body else build_system(problem)
            arrays = system, programs.Readout.of(problem.protocol)
            self._system, self._readout = jax.device_put(arrays, self._device)
        self._fields: dict[Hashable, BodyField] = {}
        self._last: _State | None = None
        self._verified_batches: set[Hashable] = set()

    @classmethod
    def for_long_bodies(cls) -> "type[LongJaxBackend]":
        return LongJaxBackend

    @staticmethod
    def check(options: Options) -> None:
        if options.preconditioner != "auto" or options.petsc_options:
            raise InputError(
                "The backend 'jax' has one direct solver, and takes no preconditioner or "
                "petsc_options. Leave them out, or use the backend 'fenicsx'."
            )
        find_device(options.device)

    def voltages(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        with self._use_our_settings():
            return self._solve(conductivity, z).voltages.copy()

    def voltages_of_each(self, cases: Iterable[Case]) -> Iterator[Numbers]:
        for together in batched(cases, max(_TOGETHER, self._frames_at_once)):
            with self._use_our_settings():
                data = list(self._solve_together(together))
            for case, voltages in zip(together, data, strict=True):
                key = field_key(self._problem, case[0]), voltages.dtype
                if key not in self._verified_batches and np.isfinite(voltages).all():
                    verify_batch(voltages, self.voltages(*case))
                    self._verified_batches.add(key)
                yield voltages

    def _solve_together(self, cases: Sequence[Case]) -> Iterator[Numbers]:
        """Yield the cases' voltages, solving as many at once as the device takes."""
        size, frames = self._frames_at_once, starmap(self._prepare_frame, cases)
        for _, alike in groupby(frames, lambda frame: frame[1].dtype):
            for group in batched(alike, size):
                # The last group is filled up, so that one program serves any number of frames.
                matrices, z = zip(*group, *group[:1] * (size - len(group)), strict=True)
                data = programs.data_of_each(self._system, self._readout, matrices, z)
                yield from np.array(data)[: len(group)]

    def cell_fields_of_each(self, cases: Iterable[Case]) -> Iterator[tuple[Numbers, CellFields]]:
        return (
            (self.voltages(sigma, z), self.cell_fields(np.asarray(sigma), z)) for sigma, z in cases
        )

    @property
    def _frames_at_once(self) -> int:
        if self._device.platform == "cpu":
            return 1
        modes = len(self._problem.long_body.modes.values) if self._problem.long_body else 1
        entries = modes * sum(math.prod(level.shape) for level in self._system.levels)
        return max(1, min(_GPU_FRAMES, _GPU_ENTRIES // entries))

    def _prepare_frame(self, conductivity: Conductivity, z: Numbers) -> tuple[Array, Array]:
        """Compute the cells' matrices on the device, and put the contact impedances there."""
        p, contacts = self._put_on_device(conductivity, z)
        return programs.cell_matrices(self._field(conductivity), p), contacts

    def _put_on_device(self, conductivity: Conductivity, z: Numbers) -> tuple[Array, Array]:
        kind = complex if is_complex(self._problem, conductivity) else z.dtype
        # Copied, because on the CPU JAX may share memory that the caller goes on to change.
        copies = np.array(argument_for(self._problem, conductivity), kind), np.array(z, kind)
        return jax.device_put(copies, self._device)

    def transfer(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        with self._use_our_settings():
            return np.array(self._solve(conductivity, z).R)

    def cell_fields(self, sigma: Numbers, z: Numbers) -> CellFields:
        with self._use_our_settings():
            at, cells = self._solve(sigma, z), len(sigma)
            unit = np.asarray(programs.cell_matrices(at.field, np.ones(at.p.shape, at.p.dtype)))
            u, dofs, matrices = self._list_fields(at, unit[:cells])
        return CellFields(u, np.arange(cells), dofs, -matrices, cells)

    @abstractmethod
    def _list_fields(self, at: _State, unit: Numbers) -> tuple[Numbers, Integers, Numbers]:
        """Give u, and each cell's dofs and matrices by mode, from its matrices at σ = 1."""

    @abstractmethod
    def _solve_system(self, matrices: Array, z: Array) -> tuple[Any, Array]:
        """Solve for the cells' matrices, and give the solution and the transfer resistances."""

    @abstractmethod
    def _verify(self, quantity: str, at: _State, result: Numbers) -> None:
        """Check the first such result in NumPy."""

    @abstractmethod
    def _local_potentials(self, at: _State) -> LocalPotentials:
        """Gather a solution at each cell's nodes, in NumPy."""

    def _jacobian_by_reciprocity(self, conductivity: Conductivity, at: _State) -> Numbers:
        local = self._local_potentials(at)
        if isinstance(conductivity, Field):
            changes = differentiate_by_field(self._problem, at.field, conductivity, local)
        elif isinstance(conductivity, Phantom):
            tangents, local = programs.matrix_tangents(at.field, at.p), jax.device_put(local)
            changes = -np.array([total_power(local, tangent) for tangent in tangents])
        else:
            return differentiate_by_cells(self._readout, at.field, conductivity, local)
        return read_values(self._problem.protocol, changes).T

    def _differentiate_cells(
        self, conductivity: Conductivity, at: _State, velocities: Sequence[Velocity]
    ) -> Numbers:
        field, local = jax.device_get(at.field), self._local_potentials(at)
        return differentiate_cells(self._problem, field, conductivity, local, velocities)

    def _solve(self, conductivity: Conductivity, z: Numbers) -> _State:
        key = state_key(conductivity, z)
        if self._last is None or self._last.key != key:
            self._last = None  # frees the old factor before the new one is made
            field = self._field(conductivity)
            p, contacts = self._put_on_device(conductivity, z)
            matrices = programs.cell_matrices(field, p)
            solution, R = self._solve_system(matrices, contacts)
            voltages = np.array(programs.read(self._readout, R))
            state = _State(key, field, p, contacts, matrices, solution, R, voltages)
            self._verify("voltages", state, voltages)
            self._last = state
        return self._last

    def _field(self, conductivity: Conductivity) -> BodyField:
        if (key := field_key(self._problem, conductivity)) not in self._fields:
            field = build_field(self._problem, conductivity, len(self._system.slots))
            self._fields[key] = jax.device_put(field, self._device)
        return self._fields[key]

    @contextmanager
    def _use_our_settings(self) -> Iterator[None]:
        with (
            reporting_failures(),
            array_rules(),
            jax.default_device(self._device),
            persistent_cache(),
        ):
            yield


class JaxBackend(_Solver):
    """The `Backend` for slabs and 3D bodies. It ignores MPI: each rank solves alone."""

    def jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        with self._use_our_settings():
            at = self._solve(conductivity, z)
            shared = self._system, self._readout, at.solution
            if isinstance(conductivity, Phantom):
                # Column by column, one program serves any number of parameters.
                tangents = programs.matrix_tangents(at.field, at.p)
                columns = [programs.data_tangent(*shared, at.matrices, at.z, t) for t in tangents]
                J = np.column_stack(columns)
            elif at.p.ndim == 1:
                J = np.array(programs.cell_jacobian(*shared, at.field, at.p, at.z))
            else:
                return self._jacobian_by_reciprocity(conductivity, at)
            self._verify("Jacobian", at, J)
            return J

    def contact_jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        with self._use_our_settings():
            at = self._solve(conductivity, z)
            shared = self._system, self._readout, at.solution
            J = np.array(programs.contact_jacobian(*shared, at.matrices, at.z))
            self._verify("contact Jacobian", at, J)
            return J

    def transfer_derivatives(
        self, conductivity: Conductivity, z: Numbers, velocities: Sequence[Velocity]
    ) -> Numbers:
        with self._use_our_settings():
            at = self._solve(conductivity, z)
            nodal, slots = jax.device_get((at.solution.unknowns[0], self._system.slots))
            of_contacts = differentiate_contacts(
                self._problem, conductivity, nodal[slots], z, velocities
            )
            return self._differentiate_cells(conductivity, at, velocities) + of_contacts

    def potentials(self, conductivity: Conductivity, z: Numbers) -> tuple[Numbers, Numbers]:
        with self._use_our_settings():
            at = self._solve(conductivity, z)
            return self._local_potentials(at).u[:, 0], np.pad(np.array(at.R), ((0, 1), (0, 0)))

    def _solve_system(self, matrices: Array, z: Array) -> tuple[Any, Array]:
        solution = solve(self._system, matrices, z)
        return solution, solution.unknowns[1]

    def _verify(self, quantity: str, at: _State, result: Numbers) -> None:
        arguments = self._system, self._readout, at.field, at.p, at.z
        verify_once(quantity, Solved(*arguments, at.matrices, at.solution.unknowns), result)

    def _local_potentials(self, at: _State) -> LocalPotentials:
        system, (nodal, U) = jax.device_get((self._system, at.solution.unknowns))
        slots = system.slots[: len(self._problem.mesh.cells), None]
        return LocalPotentials(system.potential(nodal, U)[slots])

    def _list_fields(self, at: _State, unit: Numbers) -> tuple[Numbers, Integers, Numbers]:
        system, (nodal, U) = jax.device_get((self._system, at.solution.unknowns))
        return system.potential(nodal, U), system.slots[: len(unit), None], unit[:, None]


class LongJaxBackend(_Solver):
    """The `Backend` for long bodies."""

    def jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        with self._use_our_settings():
            return self._jacobian_by_reciprocity(conductivity, self._solve(conductivity, z))

    def contact_jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        with self._use_our_settings():
            amplitudes = np.array(self._solve(conductivity, z).solution.amplitudes)
        changes = self._body.differentiate_by_impedance(self._problem.mesh, amplitudes)
        return read_values(self._problem.protocol, changes).T

    def transfer_derivatives(
        self, conductivity: Conductivity, z: Numbers, velocities: Sequence[Velocity]
    ) -> Numbers:
        with self._use_our_settings():
            at = self._solve(conductivity, z)
            amplitudes = np.array(at.solution.amplitudes)
            of_contacts = self._body.differentiate_by_motion(
                self._problem.mesh, amplitudes, z, velocities
            )
            return self._differentiate_cells(conductivity, at, velocities) + of_contacts

    def potentials(self, conductivity: Conductivity, z: Numbers) -> tuple[Numbers, Numbers]:
        with self._use_our_settings():
            local = self._local_potentials(self._solve(conductivity, z))
        return self._body.sum_modes(self._problem.mesh, local.u, z)

    @property
    def _body(self) -> LongBody:
        assert self._problem.long_body is not None
        return self._problem.long_body

    def _solve_system(self, matrices: Array, z: Array) -> tuple[Any, Array]:
        solution = solve_long(self._system, matrices, z)
        return solution, solution.R

    def _verify(self, quantity: str, at: _State, result: Numbers) -> None:
        arguments = self._system, self._readout, at.field, at.p, at.z
        verify_once("voltages of a long body", Solved(*arguments, at.matrices, at.solution), result)

    def _local_potentials(self, at: _State) -> LocalPotentials:
        u, slots, squares = jax.device_get(
            (at.solution.u, self._system.slots, self._system.squares)
        )
        cells = len(self._problem.mesh.cells)
        return LocalPotentials(u[np.arange(len(u))[:, None], slots[:cells, None]], squares)

    def _list_fields(self, at: _State, unit: Numbers) -> tuple[Numbers, Integers, Numbers]:
        u, slots, squares = jax.device_get(
            (at.solution.u, self._system.slots, self._system.squares)
        )
        dofs = slots[: len(unit), None] + u.shape[1] * np.arange(len(u))[:, None]
        return u.reshape(-1, u.shape[2]), dofs, unit[:, :1] + squares[:, None, None] * unit[:, 1:]
