"""An object of any form, as the inside of a level set.

Its level is the depth within an ellipsoid, plus smooth random fields on two scales. The data decide
how large those are, so a disk stays round and a cross does not. Lengths are in units of the
domain's scale.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse import csr_array
from scipy.special import expit

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.imaging.blobs import Blobs
from eit_fenicsx.imaging.rig import Rig
from eit_fenicsx.imaging.variances import Cause, Spread

# The priors: the radius's median and the spread of its logarithm, and the other two's spreads.
_RADIUS, _POSITION, _STRETCH = (0.22, 0.45), 0.6, 0.2
# Of the leak, the body, the coarse field and the fine one. Most objects conduct far better or far
# worse than their background, but the prior on the leak has a long tail.
SPREADS = (
    Spread(0.02, 1.5, most=3.0),
    Spread(1.0, math.inf),
    Spread(0.03, 2.0, most=0.12),
    Spread(0.01, 2.0, most=0.04),
)
# A leak of any sign gives a ratio above `_TIGHTEST`; the bend towards it is `_SOFTNESS` wide.
_SOFTNESS, _TIGHTEST = 0.01, 3e-4
_COARSENING = 2.5
_GRAIN = Spread(1e-4, most=1.0, start=0.3)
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

    @property
    def ratio_slope(self) -> float:
        """By the leak."""
        return float((1 - self.ratio) ** 2 * expit(self.leak[0] / _SOFTNESS))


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
        return {"clutter": self.rig.clutter, "grain": grain}

    def radius(self, volume: ArrayLike) -> Floats:
        """Of a ball."""
        dim = len(self.middle)
        return (np.asarray(volume) * math.gamma(dim / 2 + 1)) ** (1 / dim) / math.sqrt(math.pi)

    def ball(self, sign: int, centre: Floats, radius: float, ratio: float = 0.02) -> Shape:
        size, place = math.log(radius / _RADIUS[0]) / _RADIUS[1], (centre - self.middle) / _POSITION
        body = np.r_[size, place, np.zeros(len(self.stretches))]
        fields = (np.zeros(len(blobs.centres)) for blobs in self.blobs)
        return Shape(next(_names), sign, np.array([ratio / max(1 - ratio, 1e-3)]), body, *fields)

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
