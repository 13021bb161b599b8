"""The conductivity of uniform objects in a uniform background, and its derivatives."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.inverse.parameters.inclusions import Inclusion, LevelSetSpace
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Data, Parameterisation, State
from eit_fenicsx.inverse.reference_state import ReferenceState

# The width of the step from one material to the next, and about the volume that a resistive and a
# conductive inclusion may share. Both are in cells.
_STEP, _SHARED = 1.5, 2.0


class Edge(NamedTuple):
    """The n cells in which an inclusion's material gives way to the background."""

    cells: Integers
    jacobian: Floats  # (r, n): of the readings, by the level in each cell
    curvature: Floats  # (n,): the second derivative of the step by the level, over the first


@dataclass(frozen=True, eq=False)
class LevelSets(Parameterisation[Floats]):
    """A fixed number of inclusions in a uniform background.

    Its unknowns x are the background's log(σ/σ₀), followed by those of each `Inclusion` in turn.
    """

    space: LevelSetSpace
    labels: tuple[tuple[int, int], ...]  # each inclusion's name and sign
    _last: dict[bytes, list[Floats]] = field(default_factory=dict, repr=False)  # see `levels`
    _linearised: dict[bytes, tuple[dict[Hashable, Floats], list[Edge]]] = field(
        default_factory=dict, repr=False
    )

    is_few = False

    @classmethod
    def of(
        cls, space: LevelSetSpace, background: float, inclusions: Sequence[Inclusion]
    ) -> tuple[Self, Floats]:
        """Make the field of these inclusions, and pack their unknowns into x."""
        x = np.concatenate([[background], *(part for one in inclusions for part in one[2:])])
        return cls(space, tuple((one.name, one.sign) for one in inclusions)), x

    def inclusions(self, x: Floats) -> list[Inclusion]:
        """Unpack the unknowns x into inclusions."""
        coarse, fine = (len(basis.centres) for basis in self.space.radial_basis)
        rows = np.split(x[1:], len(self.labels)) if self.labels else []
        return [
            Inclusion(*label, *np.split(row, [1, -coarse - fine, -fine]))
            for label, row in zip(self.labels, rows, strict=True)
        ]

    @property
    def state(self) -> ReferenceState:
        return self.space.state

    def conductivity(self, x: Floats) -> Floats:
        """The conductivity (cells,) in S/m."""
        return self.state.conductivity * np.exp(self.log_sigma(x))

    def log_sigma(self, x: Floats, points: Floats | None = None) -> Floats:
        """log(σ/σ₀) at the points, or else in the model's cells."""
        log_sigma = np.full(len(self.state.points if points is None else points), x[0])
        for one, level in zip(self.inclusions(x), self.levels(x, points), strict=True):
            log_sigma += one.sign * self._log_contrast(one, level)[0]
        return log_sigma.clip(-14, 14)

    def levels(self, x: Floats, points: Floats | None = None) -> list[Floats]:
        """Each inclusion's level set function at the points, or else in the model's cells."""
        if points is not None:
            return [self.space.level(one, points) for one in self.inclusions(x)]
        if (key := x.tobytes()) not in self._last:
            self._last.clear()
            self._last[key] = [self.space.level(one) for one in self.inclusions(x)]
        return self._last[key]

    def apply(self, value: Floats, state: State) -> State:
        return replace(state, conductivity=self.conductivity(value))

    def coordinates(self, value: Floats) -> dict[Hashable, Floats]:
        parts = {(one.name, k): p for one in self.inclusions(value) for k, p in enumerate(one[2:])}
        return dict([("background", value[:1]), *parts.items()])

    def priors(self, x: Floats) -> dict[Hashable, Gaussian]:
        """The priors of the inclusions' parts."""
        hyperpriors = ((one.name, enumerate(one.hyperpriors)) for one in self.inclusions(x))
        return {(name, k): Gaussian(own) for name, each in hyperpriors for k, own in each}

    def jacobians(self, value: Floats, state: State, data: Data) -> dict[Hashable, Floats]:
        return self.part_jacobians(value)

    def part_jacobians(self, x: Floats) -> dict[Hashable, Floats]:
        """The derivatives (r, k) of the state's readings by each part of the unknowns."""
        return self._linearise(x)[0]

    def edges(self, x: Floats) -> list[Edge]:
        """The cells along each inclusion's outline, and how they act on the readings."""
        return self._linearise(x)[1]

    def _linearise(self, x: Floats) -> tuple[dict[Hashable, Floats], list[Edge]]:
        """Compute the `jacobians` and the `edges` at once, and keep those of the last x."""
        if (key := x.tobytes()) in self._linearised:
            return self._linearised[key]
        J = self.state.readings.jacobian(self.conductivity(x), self.state.z)
        jacobians: dict[Hashable, Floats] = {"background": J.sum(axis=1, keepdims=True)}
        edges, width = [], _STEP * self.state.spacing
        for one, level in zip(self.inclusions(x), self.levels(x), strict=True):
            _, by_leak, by_level = self._log_contrast(one, level)
            cells = np.flatnonzero(by_level)
            moved = J[:, cells] * (one.sign * by_level[cells])
            edges.append(Edge(cells, moved, _step_curvature(level[cells], width)))
            columns = [J @ (one.sign * by_leak[:, None]), *self._chain_to_shape(one, moved, cells)]
            jacobians |= {(one.name, k): part for k, part in enumerate(columns)}
        self._linearised.clear()
        self._linearised[key] = jacobians, edges
        return jacobians, edges

    def overlap(self, x: Floats) -> float:
        """The volume that resistive and conductive inclusions share, over `_SHARED` cells.

        No current reaches an object's inside, so the data alone would not keep them apart.
        """
        weights, filled, _ = self._fill_fractions(x)
        return float(weights @ (filled[1] * filled[-1]))

    def overlap_gradient(self, x: Floats) -> Floats:
        """The derivative of the overlap by x."""
        weights, filled, rates = self._fill_fractions(x)
        gradient = [np.zeros(1)]
        for one, rate in zip(self.inclusions(x), rates, strict=True):
            pull = weights * rate * filled[-one.sign]
            edge = np.flatnonzero(pull)
            gradient += [np.zeros(1), *self._chain_to_shape(one, pull[edge], edge)]
        return np.concatenate(gradient)

    def _fill_fractions(self, x: Floats) -> tuple[Floats, dict[int, Floats], list[Floats]]:
        """Return the cells' weights, how far each class fills them, and that share's slopes.

        A class is a sign. The slopes are by each inclusion's level set function.
        """
        state = self.state
        weights = state.volumes / (_SHARED * state.spacing ** state.points.shape[1])
        steps = [_smooth_step(level, 2 * _STEP * state.spacing) for level in self.levels(x)]
        filled = {1: 0 * weights, -1: 0 * weights}
        for (_, sign), (share, _) in zip(self.labels, steps, strict=True):
            filled[sign] += share
        return weights, filled, [rate for _, rate in steps]

    def _chain_to_shape(self, one: Inclusion, by_level: Floats, cells: Integers) -> list[Floats]:
        """Turn derivatives by the level in some cells into those by the shape's three blocks."""
        slopes = self.space.level_jacobian(one, self.state.points[cells])
        return [by_level @ slopes, *(by_level @ basis[cells] for basis in self.space.bases)]

    def _log_contrast(self, one: Inclusion, level: Floats) -> tuple[Floats, Floats, Floats]:
        """Return an inclusion's |log(σ/σ₀)|, and its derivatives by the leak and by the level.

        Current runs along an insulator's surface and across a conductor's. Mixing conductivities
        at the one and resistivities at the other therefore keeps their apparent size.
        """
        share, rate = _smooth_step(level, _STEP * self.state.spacing)
        contrast = 1 - one.ratio
        rest = 1 - share * contrast
        return -np.log(rest), -share * one.ratio_slope / rest, rate * contrast / rest


def _smooth_step(level: Floats, width: float) -> tuple[Floats, Floats]:
    """Return a cubic step from 0 to 1 across the level zero, and its slope."""
    t = np.clip(level / width + 0.5, 0, 1)
    return t**2 * (3 - 2 * t), 6 * t * (1 - t) / width


def _step_curvature(level: Floats, width: float) -> Floats:
    """Return the second derivative of `_smooth_step` over the first, for levels within the step."""
    t = level / width + 0.5
    return (1 - 2 * t) / (t * (1 - t) * width)
