"""The statement of an inverse problem: a model, data, blocks of unknowns with priors, and noise."""

import typing
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.noise.model import Noise
from eit_fenicsx.inverse.parts import LinearPart, PartPrior

# A and b ≤ 0, such that a step s with A s ≥ b is admissible to first order.
type Constraints = tuple[Floats, Floats]


class ForwardModel(typing.Protocol):
    """A `Model`, or something cheaper that stands in for one."""

    def simulate(self, conductivity: Any, /, *, contact_impedance: Any) -> Numbers: ...

    def jacobian(
        self, conductivity: Any, /, *, contact_impedance: Any, wrt: str = "conductivity"
    ) -> Numbers: ...


@dataclass(frozen=True, eq=False)
class State:
    """All that the voltages depend on. The instrument reads `offset + gains × ideal voltages`."""

    model: ForwardModel
    conductivity: Any
    z: Numbers  # (L,), the contact impedances in Ω·m²
    gains: Floats | None = None
    offset: Floats | float = 0.0

    @cached_property
    def ideal_voltages(self) -> Numbers:
        return self.model.simulate(self.conductivity, contact_impedance=self.z)

    @property
    def voltages(self) -> Numbers:
        return self.offset + self.amplify(self.ideal_voltages)

    @cached_property
    def contact_jacobian(self) -> Numbers:
        return self.jacobian("contact_impedance")

    def jacobian(self, wrt: str = "conductivity") -> Numbers:
        """The derivatives (N, k) of the `voltages`; see `Model.jacobian`."""
        J = self.model.jacobian(self.conductivity, contact_impedance=self.z, wrt=wrt)
        return self.amplify(J)

    def amplify(self, rows: Numbers) -> Numbers:
        """Multiply an (N,) or (N, k) array by the channels' gains."""
        return rows if self.gains is None else (self.gains * rows.T).T


class Data(NamedTuple):
    """The n values to be explained, real or complex."""

    values: Numbers
    select: Callable[[Numbers], Numbers]  # takes a model's (N,) or (N, k) rows to these n


class Parameterisation[V](ABC):
    """The way in which a value of type V, such as a phantom, sets some of the `State`.

    A step is taken in real coordinates. Those come in named parts, each with a prior of its own.
    """

    # Few unknowns may have constraints, and need `Gaussian` priors. Many may have any prior.
    is_few: ClassVar[bool] = True

    @abstractmethod
    def apply(self, value: V, state: State) -> State:
        """Put the value into the state."""

    @abstractmethod
    def coordinates(self, value: V) -> Mapping[Hashable, Floats]:
        """The coordinates of each part, as its prior takes them."""

    @abstractmethod
    def jacobians(self, value: V, state: State, data: Data) -> Mapping[Hashable, Numbers]:
        """The derivatives (n, k) of the data's values by the coordinates of each part."""

    def move(self, value: V, step: Floats) -> V | None:
        """Take a step in all coordinates. None if that leads to no admissible value."""
        return typing.cast(V, np.add(typing.cast(Floats, value), step))

    def constraints(self, value: V) -> Constraints:
        """The limits on a step from the value. By default there are none."""
        return np.zeros((0, sum(map(len, self.coordinates(value).values())))), np.zeros(0)


class Block(NamedTuple):
    """Some unknowns, with a prior for each of their parts."""

    parameterisation: Parameterisation[Any]
    priors: Mapping[Hashable, PartPrior]


@dataclass(frozen=True, eq=False)
class InverseProblem:
    """Find the values of the `blocks` for which the voltages equal the `data`, but for `noise`.

    The `state` holds the model and whatever no block sets. The noise is of the data's real parts,
    with any imaginary ones below them.
    """

    state: State
    data: Data
    blocks: Sequence[Block]
    noise: Noise

    @property
    def has_few_unknowns(self) -> bool:
        return all(block.parameterisation.is_few for block in self.blocks)

    @cached_property
    def priors(self) -> dict[Hashable, PartPrior]:
        return {name: prior for block in self.blocks for name, prior in block.priors.items()}


@dataclass(frozen=True, eq=False)
class Point:
    """A problem at one value for each block, with what is costly to compute there."""

    problem: InverseProblem
    values: tuple[Any, ...]

    @cached_property
    def state(self) -> State:
        state = self.problem.state
        for parameterisation, value in self._pairs:
            state = parameterisation.apply(value, state)
        return state

    @cached_property
    def error(self) -> Floats:
        """The model's values less the data's, as n real numbers."""
        values, select = self.problem.data
        return stack_parts(select(self.state.voltages) - values)

    @cached_property
    def coordinates(self) -> dict[Hashable, Floats]:
        return {name: x for p, value in self._pairs for name, x in p.coordinates(value).items()}

    @cached_property
    def jacobians(self) -> dict[Hashable, Floats]:
        """The real derivatives of the `error` by the coordinates of each part."""
        each = (p.jacobians(value, self.state, self.problem.data) for p, value in self._pairs)
        return {name: stack_parts(J) for jacobians in each for name, J in jacobians.items()}

    @cached_property
    def parts(self) -> dict[Hashable, LinearPart]:
        """Each part with its prior, as linearised here."""
        priors, x = self.problem.priors, self.coordinates
        return {name: priors[name].linearise(x[name], J) for name, J in self.jacobians.items()}

    @property
    def constraints(self) -> Constraints:
        """The limits on a step in all coordinates."""
        A, b = zip(*(p.constraints(value) for p, value in self._pairs), strict=True)
        return block_diag(*A), np.concatenate(b)

    @property
    def linear_data(self) -> Floats:
        """The data as a sum of the noise and the parts, if those acted as linearly as here."""
        return sum(J @ self.coordinates[name] for name, J in self.jacobians.items()) - self.error

    def move(self, step: Floats) -> tuple[Any, ...] | None:
        """The values after a step in all coordinates, or None if they are not admissible."""
        steps = np.split(step, np.cumsum(self._sizes)[:-1])
        values = tuple(p.move(v, s) for (p, v), s in zip(self._pairs, steps, strict=True))
        return None if any(value is None for value in values) else values

    def split(self, rows: Floats) -> dict[Hashable, Floats]:
        """Divide an array with a row for each coordinate among the parts."""
        ends = np.cumsum([len(x) for x in self.coordinates.values()])
        return dict(zip(self.coordinates, np.split(rows, ends[:-1]), strict=True))

    def with_problem(self, problem: InverseProblem) -> Self:
        """The same point in a problem with other noise or priors, so nothing is solved anew."""
        point = type(self)(problem, self.values)
        solved = {"state", "error", "jacobians"} & set(vars(self))
        vars(point).update({name: vars(self)[name] for name in solved})
        return point

    @property
    def _pairs(self) -> list[tuple[Parameterisation[Any], Any]]:
        return [
            (b.parameterisation, v) for b, v in zip(self.problem.blocks, self.values, strict=True)
        ]

    @cached_property
    def _sizes(self) -> list[int]:
        """The number of coordinates of each block."""
        return [sum(len(self.coordinates[name]) for name in b.priors) for b in self.problem.blocks]
