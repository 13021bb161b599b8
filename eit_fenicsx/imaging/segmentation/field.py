"""The conductivity of uniform objects in a uniform background, and its derivatives."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.data_space_step import PriorBlock
from eit_fenicsx.estimation.hyperparameters import Component
from eit_fenicsx.estimation.reference_state import ReferenceState
from eit_fenicsx.imaging.map_estimate import BACKGROUND
from eit_fenicsx.imaging.segmentation import tuning
from eit_fenicsx.imaging.segmentation.inclusions import Inclusion, LevelSetSpace


@dataclass(frozen=True, eq=False)
class InclusionField:
    """An `UnknownField`: the background's log σ and then each inclusion's in turn."""

    space: LevelSetSpace
    labels: tuple[tuple[int, int], ...]  # each inclusion's name and sign

    @classmethod
    def of(
        cls, space: LevelSetSpace, background: float, inclusions: Sequence[Inclusion]
    ) -> tuple[Self, Floats]:
        x = np.concatenate([[background], *(part for one in inclusions for part in one[2:])])
        return cls(space, tuple((one.name, one.sign) for one in inclusions)), x

    def inclusions(self, x: Floats) -> list[Inclusion]:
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
        return self.state.conductivity * np.exp(self.log_sigma(x))

    def log_sigma(self, x: Floats, points: Floats | None = None) -> Floats:
        """log(σ/σ₀) at the points, or else in the model's cells."""
        log_sigma = np.full(len(self.state.points if points is None else points), x[0])
        for one in self.inclusions(x):
            log_sigma += one.sign * self._filling(one, points)[0]
        return log_sigma.clip(-14, 14)

    def penalties(self, x: Floats) -> dict[Hashable, float]:
        penalties: dict[Hashable, float] = {"background": x[0] ** 2}
        for one in self.inclusions(x):
            penalties |= {(one.name, k): float(p @ p) for k, p in enumerate(one[2:])}
        return penalties

    def blocks(self, x: Floats) -> dict[Hashable, PriorBlock]:
        J = self.state.readings.jacobian(self.conductivity(x), self.state.z)
        whole = PriorBlock.independent(J.sum(axis=1, keepdims=True), x[:1], BACKGROUND)
        blocks: dict[Hashable, PriorBlock] = {"background": whole}
        for one in self.inclusions(x):
            _, by_leak, by_level, slopes = self._filling(one)
            edge, inside = np.flatnonzero(by_level), np.flatnonzero(by_leak)
            moved = J[:, edge] * (one.sign * by_level[edge])
            leaked = J[:, inside] @ (one.sign * by_leak[inside, None])
            columns = [leaked, moved @ slopes[edge], *(moved @ b[edge] for b in self.space.bases)]
            for k, part in enumerate(one[2:]):
                blocks[one.name, k] = PriorBlock.independent(
                    columns[k], part, tuning.HYPERPRIORS[k]
                )
        return blocks

    @property
    def omissions(self) -> dict[Hashable, Component]:
        return self.space.clutter

    def overlap(self, x: Floats) -> tuple[float, Floats]:
        """How far objects of opposite kinds intrude on each other, and the gradient of that.

        No current reaches an object's inside, so the data alone would not keep them apart.
        """
        state, inclusions = self.state, self.inclusions(x)
        weights = state.volumes / (tuning.SHARED * state.spacing ** state.points.shape[1])
        levels = [self.space.level(one) for one in inclusions]
        steps = [_step(level, 2 * tuning.STEP * state.spacing) for level, _ in levels]
        filled = {1: 0 * weights, -1: 0 * weights}
        for one, (share, _) in zip(inclusions, steps, strict=True):
            filled[one.sign] += share
        gradient = [np.zeros(1)]
        for one, (_, rate), (_, slopes) in zip(inclusions, steps, levels, strict=True):
            pull = weights * rate * filled[-one.sign]
            gradient += [np.zeros(1), pull @ slopes, *(pull @ basis for basis in self.space.bases)]
        return float(weights @ (filled[1] * filled[-1])), np.concatenate(gradient)

    def _filling(
        self, one: Inclusion, points: Floats | None = None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Its |log(σ/σ₀)|, its derivatives by the leak and the level, and the level's slopes.

        Current runs along an insulator's surface and across a conductor's. Mixing conductivities
        at the one and resistivities at the other therefore keeps their apparent size.
        """
        (level, slopes), spacing = self.space.level(one, points), self.state.spacing
        share, rate = _step(level, tuning.STEP * spacing)
        contrast = 1 - one.ratio
        rest = 1 - share * contrast
        return -np.log(rest), -share * one.ratio_slope / rest, rate * contrast / rest, slopes


def _step(level: Floats, width: float) -> tuple[Floats, Floats]:
    """A smooth step from 0 to 1, and its slope."""
    t = np.clip(level / width + 0.5, 0, 1)
    return t**2 * (3 - 2 * t), 6 * t * (1 - t) / width
