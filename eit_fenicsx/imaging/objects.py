"""Uniform objects in a uniform background, each the inside of a level set.

An object's level is the depth within an ellipsoid, plus smooth random fields on two scales that let
it take any form. The data decide how large those are, so a disk stays round and a cross does not.
Lengths are in units of the domain's scale.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse import csr_array
from scipy.special import expit

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.imaging.blobs import Blobs
from eit_fenicsx.imaging.posterior import BACKGROUND, CLUTTER
from eit_fenicsx.imaging.rig import Rig
from eit_fenicsx.imaging.step import Block
from eit_fenicsx.imaging.variances import Cause, Spread

# The prior on the radius, as its median and the spread of its logarithm.
_RADIUS = (0.22, 0.45)
_POSITION, _STRETCH = 0.6, 0.2
# Of the leak, the body, the coarse field and the fine one. Most objects conduct far better or far
# worse than their background, but the prior on the leak has a long tail.
SPREADS = (
    Spread(0.02, 1.5, most=3.0),
    Spread(1.0, math.inf),
    Spread(0.03, 2.0, most=0.12),
    Spread(0.01, 2.0, most=0.04),
)
_SOFTNESS, _TIGHTEST = 0.01, 3e-4
_COARSENING = 2.5
# The width of the step from one material to the next, in cells.
_STEP = 1.5
_BIAS = {1: 0.0, -1: 0.0}
_GRAIN = Spread(1e-4, most=1.0, start=0.3)
# Objects of opposite kinds may share about this volume, in cells.
_SHARED = 2.0
_GAP = 0.0
_names = count()


class Shape(NamedTuple):
    """One object's unknowns, each with a prior about zero."""

    name: int  # tells its variances from those of others
    sign: int  # +1 if it is conductive
    leak: Floats  # one value; see `ratio`
    body: Floats  # radius, centre and stretch, in standard deviations
    coarse: Floats
    fine: Floats

    @property
    def ratio(self) -> float:
        """σ/σ₀ if it is resistive, and else σ₀/σ. Voltages are nearly linear in this."""
        odds = _SOFTNESS * np.logaddexp(0, self.leak[0] / _SOFTNESS) + _TIGHTEST
        return float(odds / (1 + odds))


@dataclass(frozen=True, eq=False)
class Space:
    """What all objects in a rig share."""

    rig: Rig

    @cached_property
    def blobs(self) -> tuple[Blobs, Blobs]:
        fine = self.rig.blobs[0]
        return Blobs.covering(self.rig.points, _COARSENING * fine.spacing), fine

    @cached_property
    def bases(self) -> tuple[csr_array, csr_array]:
        return self.blobs[0].at(self.rig.points), self.rig.blobs[1]

    @cached_property
    def middle(self) -> Floats:
        return np.average(self.rig.points, axis=0, weights=self.rig.volumes)

    @cached_property
    def stretches(self) -> Floats:
        """A basis of the symmetric matrices without trace, (k, dim, dim)."""
        dim = len(self.middle)
        units = np.eye(dim * dim).reshape(-1, dim, dim)
        traces = np.trace(units, axis1=1, axis2=2)[:, None, None] * np.eye(dim)
        spanning = (units + units.mT) / 2 - traces / dim
        return math.sqrt(2) * linalg.orth(spanning.reshape(dim * dim, -1)).T.reshape(-1, dim, dim)

    @cached_property
    def clutter(self) -> dict[Hashable, Cause]:
        """Objects yet to be found, and details too fine for the outlines."""
        J, volumes = self.rig.jacobian, self.rig.volumes
        grain = Cause.of(J * np.sqrt(self.rig.spacing ** len(self.middle) / volumes), _GRAIN)
        return {"clutter": Cause.of(J @ self.bases[1], CLUTTER), "grain": grain}

    def radius(self, volume: ArrayLike) -> Floats:
        """Of a ball."""
        dim = len(self.middle)
        return (np.asarray(volume) * math.gamma(dim / 2 + 1)) ** (1 / dim) / math.sqrt(math.pi)

    def ball(self, sign: int, centre: Floats, radius: float, ratio: float = 0.02) -> Shape:
        size, place = math.log(radius / _RADIUS[0]) / _RADIUS[1], (centre - self.middle) / _POSITION
        body = np.r_[size, place, np.zeros(len(self.stretches))]
        fields = (np.zeros(len(blobs.centres)) for blobs in self.blobs)
        return Shape(next(_names), sign, np.array([ratio / (1 - ratio)]), body, *fields)

    def ellipsoid(self, sign: int, cells: Booleans, ratio: float = 0.02) -> Shape:
        """With the volume, the centre and the second moments of some cells."""
        points, volumes, dim = self.rig.points[cells], self.rig.volumes[cells], len(self.middle)
        centre = np.average(points, axis=0, weights=volumes)
        moments = (points - centre).T * volumes @ (points - centre) / volumes.sum()
        squares, axes = np.linalg.eigh(moments + self.rig.spacing**2 / 4 * np.eye(dim))
        A = axes * squares**-0.5 @ axes.T * dim / np.sum(squares**-0.5)
        radius = float(self.radius(volumes.sum() * np.linalg.det(A)))
        shape = self.ball(sign, centre, max(radius, 1.5 * self.rig.spacing), ratio)
        shape.body[1 + dim :] = np.tensordot(self.stretches, A) / 2 / _STRETCH
        return shape

    def level(self, shape: Shape, points: Floats | None = None) -> tuple[Floats, Floats]:
        """At the points or else in the cells: a value that is positive inside, and its derivatives
        by the body."""
        bases = self.bases if points is None else [blobs.at(points) for blobs in self.blobs]
        points, dim = self.rig.points if points is None else points, len(self.middle)
        radius = _RADIUS[0] * math.exp(_RADIUS[1] * min(shape.body[0], 10))
        offset = points - self.middle - _POSITION * shape.body[1 : 1 + dim]
        A = np.eye(dim) + _STRETCH * np.tensordot(shape.body[1 + dim :], self.stretches, 1)
        distance = np.linalg.norm(offset @ A, axis=1) + 1e-12
        normal = offset @ A / distance[:, None]
        by_stretch = ((normal @ self.stretches) * offset).sum(axis=2).T
        by_radius = np.full(len(points), _RADIUS[1] * radius)
        slopes = np.c_[by_radius, _POSITION * normal @ A, -_STRETCH * by_stretch]
        return radius - distance + bases[0] @ shape.coarse + bases[1] @ shape.fine, slopes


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

    def blocks(self, x: Floats, J: Floats) -> dict[Hashable, Block]:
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

    def omissions(self, x: Floats, J: Floats) -> dict[Hashable, Cause]:
        return self.space.clutter

    def overlap(self, x: Floats) -> tuple[float, Floats]:
        """How far objects of opposite kinds intrude on each other, and the gradient of that.

        No current reaches an object's inside, so the data alone would not keep them apart.
        """
        rig, shapes = self.space.rig, self.shapes(x)
        weights = rig.volumes / (_SHARED * rig.spacing ** rig.points.shape[1])
        levels = [self.space.level(shape) for shape in shapes]
        steps = [_step(level + _GAP * rig.spacing, 2 * _STEP * rig.spacing) for level, _ in levels]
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
        share, rate = _step(level - _BIAS[shape.sign] * spacing, _STEP * spacing)
        contrast = 1 - shape.ratio
        rest, by_leak = 1 - share * contrast, contrast**2 * expit(shape.leak[0] / _SOFTNESS)
        return -np.log(rest), -share * by_leak / rest, rate * contrast / rest, slopes


def _step(level: Floats, width: float) -> tuple[Floats, Floats]:
    """A smooth step from 0 to 1, and its slope."""
    t = np.clip(level / width + 0.5, 0, 1)
    return t**2 * (3 - 2 * t), 6 * t * (1 - t) / width
