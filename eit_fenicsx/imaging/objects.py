"""The conductivity of uniform objects in a uniform background, and its derivatives."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.posterior import BACKGROUND
from eit_fenicsx.imaging.shapes import SPREADS, Shape, Space
from eit_fenicsx.imaging.step import Block
from eit_fenicsx.imaging.variances import Cause

# In cells: the width of the step from one material to the next, and about the volume that objects
# of opposite kinds may share.
_STEP, _SHARED = 1.5, 2.0


@dataclass(frozen=True, eq=False)
class Objects:
    """A `Field`. Its unknowns are the background's log σ and then those of each shape in turn."""

    space: Space
    labels: tuple[tuple[int, int], ...]  # each shape's name and sign

    @classmethod
    def of(cls, space: Space, background: float, shapes: Sequence[Shape]) -> tuple[Self, Floats]:
        x = np.concatenate([[background], *(part for shape in shapes for part in shape[2:])])
        return cls(space, tuple((shape.name, shape.sign) for shape in shapes)), x

    def shapes(self, x: Floats) -> list[Shape]:
        coarse, fine = (len(blobs.centres) for blobs in self.space.blobs)
        rows = np.split(x[1:], len(self.labels)) if self.labels else []
        return [
            Shape(*label, *np.split(row, [1, -coarse - fine, -fine]))
            for label, row in zip(self.labels, rows, strict=True)
        ]

    def state(self, x: Floats) -> tuple[Floats, Floats]:
        return self.space.rig.background * np.exp(self.log_sigma(x)), self.space.rig.z

    def log_sigma(self, x: Floats, points: Floats | None = None) -> Floats:
        """log(σ/σ₀) at the points, or else in the rig's cells."""
        log_sigma = np.full(len(self.space.rig.points if points is None else points), x[0])
        for shape in self.shapes(x):
            log_sigma += shape.sign * self._filling(shape, points)[0]
        return log_sigma.clip(-14, 14)

    def penalties(self, x: Floats) -> dict[Hashable, float]:
        penalties: dict[Hashable, float] = {"background": x[0] ** 2}
        for shape in self.shapes(x):
            penalties |= {(shape.name, k): float(p @ p) for k, p in enumerate(shape[2:])}
        return penalties

    def blocks(self, x: Floats) -> dict[Hashable, Block]:
        J = self.space.rig.readings.jacobian(*self.state(x))
        whole = Block.independent(J.sum(axis=1, keepdims=True), x[:1], BACKGROUND)
        blocks: dict[Hashable, Block] = {"background": whole}
        for shape in self.shapes(x):
            _, by_leak, by_level, slopes = self._filling(shape)
            edge, inside = np.flatnonzero(by_level), np.flatnonzero(by_leak)
            moved = J[:, edge] * (shape.sign * by_level[edge])
            leaked = J[:, inside] @ (shape.sign * by_leak[inside, None])
            columns = [leaked, moved @ slopes[edge], *(moved @ b[edge] for b in self.space.bases)]
            for k, part in enumerate(shape[2:]):
                blocks[shape.name, k] = Block.independent(columns[k], part, SPREADS[k])
        return blocks

    @property
    def omissions(self) -> dict[Hashable, Cause]:
        return self.space.clutter

    def overlap(self, x: Floats) -> tuple[float, Floats]:
        """How far objects of opposite kinds intrude on each other, and the gradient of that.

        No current reaches an object's inside, so the data alone would not keep them apart.
        """
        rig, shapes = self.space.rig, self.shapes(x)
        weights = rig.volumes / (_SHARED * rig.spacing ** rig.points.shape[1])
        levels = [self.space.level(shape) for shape in shapes]
        steps = [_step(level, 2 * _STEP * rig.spacing) for level, _ in levels]
        filled = {1: 0 * weights, -1: 0 * weights}
        for shape, (share, _) in zip(shapes, steps, strict=True):
            filled[shape.sign] += share
        gradient = [np.zeros(1)]
        for shape, (_, rate), (_, slopes) in zip(shapes, steps, levels, strict=True):
            pull = weights * rate * filled[-shape.sign]
            gradient += [np.zeros(1), pull @ slopes, *(pull @ basis for basis in self.space.bases)]
        return float(weights @ (filled[1] * filled[-1])), np.concatenate(gradient)

    def _filling(
        self, shape: Shape, points: Floats | None = None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """A shape's |log(σ/σ₀)|, its derivatives by the leak and the level, and the level's slopes.

        Current runs along an insulator's surface and across a conductor's. Mixing conductivities
        at the one and resistivities at the other therefore keeps their apparent size.
        """
        (level, slopes), spacing = self.space.level(shape, points), self.space.rig.spacing
        share, rate = _step(level, _STEP * spacing)
        contrast = 1 - shape.ratio
        rest = 1 - share * contrast
        return -np.log(rest), -share * shape.ratio_slope / rest, rate * contrast / rest, slopes


def _step(level: Floats, width: float) -> tuple[Floats, Floats]:
    """A smooth step from 0 to 1, and its slope."""
    t = np.clip(level / width + 0.5, 0, 1)
    return t**2 * (3 - 2 * t), 6 * t * (1 - t) / width
