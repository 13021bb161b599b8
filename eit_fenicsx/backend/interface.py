"""The contract between the model and a backend."""

import typing
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.backend.embedding import Fitted, Regions, Step
from eit_fenicsx.backend.long_body.electrodes import LongBody
from eit_fenicsx.backend.quadrature import Rule, simplex_rule
from eit_fenicsx.mesh.interpolation import in_each_cell
from eit_fenicsx.mesh.mesh import Mesh, geometry_degree
from eit_fenicsx.mesh.motion import Velocity
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.interior.field import Field, compile_field, field_structure, sample_field
from eit_fenicsx.problem.interior.phantom import Phantom, structure

if TYPE_CHECKING:  # it loads SciPy's sparse matrices, which `eit info` does not need
    from eit_fenicsx.backend.field_products import CellFields

# A phantom, a user's field, or one σ or tensor (dim, dim) per cell, in the mesh's order.
type Conductivity = Phantom | Field | Numbers
# One frame of a batch: its conductivity, and its contact impedances (L,) in Ω·m².
type Case = tuple[Conductivity, Numbers]


@dataclass(frozen=True, eq=False)
class Problem:
    """The discrete problem: which integrals the backends take, and nothing of how to solve."""

    mesh: Mesh
    order: int
    depth: float
    protocol: Protocol
    embedding: Step | Fitted
    regions: Regions | None = None  # for phantoms only: one σ per cell is taken as it is
    unmoved: Mesh | None = None  # the mesh before its nodes were moved, for orderings to keep to
    anisotropy: Numbers | None = None  # (cells, dim, dim), of det 1: what a scalar σ multiplies
    long_body: LongBody | None = None  # None for a slab or a 3D body

    @property
    def cell_rule(self) -> Rule:
        """The rule for a σ that is constant in each cell. It is exact on straight cells."""
        return simplex_rule(self.mesh.dim, self.order + (geometry_degree(self.mesh) > 1))

    @property
    def step_rule(self) -> Rule:
        """The rule for a σ that varies within a cell. For P1 it is the paper's centroid."""
        return simplex_rule(self.mesh.dim, 1 if self.order == 1 else self.order + 2)

    @cached_property
    def step_points(self) -> Floats:
        """The points of `step_rule` in each cell, (cells, Q, dim), in m."""
        return in_each_cell(self.mesh.nodes, self.step_rule.points)

    @property
    def face_rule(self) -> Rule:
        """The rule for the contact of an electrode on a sheet's face."""
        return simplex_rule(2, self.order + 2)

    @property
    def facet_rule(self) -> Rule:
        return simplex_rule(self.mesh.dim - 1, self.order + 2)


@dataclass(frozen=True)
class Options:
    """The user's choices of solver and device. A backend refuses what it cannot honour."""

    device: str = "cpu"
    preconditioner: str = "auto"
    petsc_options: Mapping[str, Any] = field(default_factory=dict)
    comm: Any = None  # an mpi4py communicator


class Backend(typing.Protocol):
    """Voltages and their Jacobians, for checked arguments. z is (L,), in Ω·m².

    Results are complex if σ or z is. A Jacobian's column is then the complex derivative.
    A backend keeps its last solution, so a Jacobian at the point just simulated solves nothing new.
    """

    def __init__(self, problem: Problem, options: Options) -> None: ...

    @staticmethod
    def check(options: Options) -> None:
        """Raise `InputError` if the options cannot be honoured here."""

    @classmethod
    def for_long_bodies(cls) -> type["Backend"]:
        """Return the class that solves a problem with a `long_body`, which may be this one."""

    def voltages(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        """Compute the protocol's values, (N,), in V."""

    def voltages_of_each(self, cases: Iterable[Case]) -> Iterator[Numbers]:
        """Yield each case's `voltages`. No bit of them depends on the other cases."""

    def cell_fields_of_each(self, cases: Iterable[Case]) -> Iterator[tuple[Numbers, "CellFields"]]:
        """Yield the `voltages` and the `cell_fields` of each case of one scalar σ a cell."""

    def transfer(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        """Compute the transfer resistances (L − 1, L − 1) in Ω, in the basis e_k − e_L."""

    def jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        """Differentiate the data: (N, parameters) for a phantom or field, or (N, *σ.shape)."""

    def cell_fields(self, sigma: Numbers, z: Numbers) -> "CellFields":
        """Solve for one scalar σ a cell, and give what products with its Jacobian are made of."""

    def contact_jacobian(self, conductivity: Conductivity, z: Numbers) -> Numbers:
        """Differentiate the data by each electrode's contact impedance, (N, L)."""

    def transfer_derivatives(
        self, conductivity: Conductivity, z: Numbers, velocities: Sequence[Velocity]
    ) -> Numbers:
        """Differentiate `transfer` along each velocity of the nodes, (velocities, L − 1, L − 1).

        A σ that belongs to a cell moves with it, and the shapes of a `Step` stay where they are.
        """

    def potentials(self, conductivity: Conductivity, z: Numbers) -> tuple[Numbers, Numbers]:
        """Solve for the currents e_k − e_L: u at the nodes (cells, n, L − 1), and U (L, L − 1).

        The nodes are those of the elements' order, in Gmsh's order.
        """


_last_samples: WeakKeyDictionary[Problem, tuple[Field, Numbers]] = WeakKeyDictionary()


def field_at_points(problem: Problem, given: Field) -> Numbers:
    """Evaluate and check a field's σ at `problem.step_points`. The last result is kept."""
    if problem not in _last_samples or _last_samples[problem][0] is not given:
        compile_field(given, problem.mesh.dim)  # which refuses one that was saved without its code
        _last_samples[problem] = given, sample_field(given, problem.step_points)
    return _last_samples[problem][1]


def state_key(conductivity: Conductivity, z: Numbers) -> Hashable:
    """Return a key that is equal exactly when two calls have the same solution."""
    kinds: Hashable = values_of(conductivity).shape
    if isinstance(conductivity, Phantom):
        kinds = structure(conductivity)
    elif isinstance(conductivity, Field):
        kinds = field_structure(conductivity)
    return kinds, values_of(conductivity).tobytes(), z.tobytes()


def values_of(conductivity: Conductivity) -> Numbers:
    """Return the values that the Jacobian's columns stand for: parameters, or σ by cell."""
    return conductivity.parameters if isinstance(conductivity, Phantom | Field) else conductivity


def gives_tensors(problem: Problem, conductivity: Conductivity) -> bool:
    """Tell whether the conductivity is tensors of its own, rather than scalars."""
    if isinstance(conductivity, Field):
        return field_at_points(problem, conductivity).ndim > 2
    return values_of(conductivity).ndim > 1


def is_complex(problem: Problem, conductivity: Conductivity) -> bool:
    """Tell whether σ is complex anywhere in the body."""
    is_scaled = problem.anisotropy is not None and not gives_tensors(problem, conductivity)
    if is_scaled and np.iscomplexobj(np.asarray(problem.anisotropy)):
        return True
    if isinstance(conductivity, Field):
        return np.iscomplexobj(field_at_points(problem, conductivity))
    if isinstance(conductivity, Phantom) and problem.regions:
        return any(map(np.iscomplexobj, (*problem.regions, conductivity.parameters)))
    return np.iscomplexobj(values_of(conductivity))
