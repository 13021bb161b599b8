"""An object of any form, as the inside of a level set.

The level set function, or level, is the depth within an ellipsoid, plus smooth random fields on two
scales. The data decide how large those are, so a disk stays round and a cross does not. Lengths are
in units of the domain's scale.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.inverse.evidence import Hyperprior, exactly
from eit_fenicsx.inverse.noise.model import Noise, noise_along
from eit_fenicsx.inverse.radial_basis import RadialBasis
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.mesh.mesh import areas_in_view

# These constants were chosen on simulated tanks.
# The priors of an inclusion's ellipsoid, wide enough for any object in a tank: the median radius
# with the standard deviation of its logarithm, and the deviations of the centre and the stretch.
_RADIUS, _POSITION, _STRETCH = (0.22, 0.45), 1.0, 0.15
# The hyperpriors of an inclusion's leak, ellipsoid, coarse field and fine field. Most objects
# conduct far better or far worse than their background, but the prior on the leak has a long tail.
_HYPERPRIORS = (
    Hyperprior(0.02, 1.5, most=3.0),
    exactly(1.0),
    Hyperprior(0.03, 2.0, most=0.12),
    Hyperprior(0.01, 2.0, most=0.04),
)
# The spacing of the coarse field, which bends an outline, over that of the fine one.
_COARSENING = 2.5
# An inclusion's ratio of conductivities stays above `_LEAST_RATIO`, which it nears smoothly over a
# range of leaks that is `_SOFTNESS` wide.
_SOFTNESS, _LEAST_RATIO = 0.01, 3e-4
# The hyperprior of white noise in log σ, which stands for details too fine for the outlines.
_GRAIN = Hyperprior(1e-4, most=1.0, start=0.3)

_names = count()


class Inclusion(NamedTuple):
    """One object's unknowns, each with a prior about zero."""

    name: int  # tells its variances from those of others
    sign: int  # its class: +1 if it is conductive, and −1 if resistive
    leak: Floats  # one value, which sets `ratio`: 0 or less for a perfect insulator or conductor
    body: Floats  # radius, centre and stretch, in standard deviations
    coarse: Floats  # the heights of the radial basis functions that bend the outline
    fine: Floats  # and of those that give it corners

    @property
    def ratio(self) -> float:
        """The lower of σ/σ₀ and σ₀/σ. Voltages are nearly linear in this ratio."""
        odds = (self.leak[0] + self._smooth_abs_leak) / 2 + _LEAST_RATIO
        return float(odds / (1 + odds))

    @property
    def ratio_slope(self) -> float:
        """The derivative of `ratio` by the leak."""
        return float((1 - self.ratio) ** 2 * (1 + self.leak[0] / self._smooth_abs_leak) / 2)

    @property
    def ratio_curvature(self) -> float:
        """The second derivative of `ratio` by the leak, over the first."""
        bend = self._smooth_abs_leak
        return float((bend - self.leak[0]) / bend**2 - 2 * self.ratio_slope / (1 - self.ratio))

    @property
    def hyperpriors(self) -> tuple[Hyperprior, ...]:
        """The hyperpriors of the leak, the ellipsoid, the coarse field and the fine field.

        The leak's long tail is for faint objects. A negative leak can do no more than make a
        perfect material, but the linearised problem would promise more, and its variance run away.
        """
        leak, *shape = _HYPERPRIORS
        return leak._replace(most=leak.typical) if self.leak[0] < 0 else leak, *shape

    @property
    def _smooth_abs_leak(self) -> float:
        """A smooth |leak|. A tail that fell off exponentially would stall Gauss-Newton steps."""
        return math.hypot(self.leak[0], _SOFTNESS)


@dataclass(frozen=True, eq=False)
class LevelSetSpace:
    """The basis functions and geometry from which all inclusions on one mesh are built."""

    state: ReferenceState

    @cached_property
    def radial_basis(self) -> tuple[RadialBasis, RadialBasis]:
        """The radial basis functions of the coarse field and of the fine one."""
        fine = self.state.radial_basis[0]
        return RadialBasis.covering(self.state.points, _COARSENING * fine.spacing), fine

    @cached_property
    def bases(self) -> tuple[csr_array, csr_array]:
        """The values (cells, functions) of the coarse basis functions and of the fine ones."""
        return self.radial_basis[0].at(self.state.points), self.state.radial_basis[1]

    @cached_property
    def middle(self) -> Floats:
        """The domain's centroid, (dim,)."""
        return np.average(self.state.points, axis=0, weights=areas_in_view(self.state.model.mesh))

    @cached_property
    def stretches(self) -> Floats:
        """A basis of the symmetric matrices without trace, (k, dim, dim)."""
        dim = len(self.middle)
        units = np.eye(dim * dim).reshape(-1, dim, dim)
        traces = np.trace(units, axis1=1, axis2=2)[:, None, None] * np.eye(dim)
        spanning = (units + units.mT) / 2 - traces / dim
        return math.sqrt(2) * linalg.orth(spanning.reshape(dim * dim, -1)).T.reshape(-1, dim, dim)

    @cached_property
    def omissions(self) -> Noise:
        """The noise that stands for objects not yet found, and for details finer than outlines."""
        J, volumes = self.state.jacobian, self.state.volumes
        grain = J * np.sqrt(self.state.spacing ** len(self.middle) / volumes)
        return self.state.clutter + noise_along("grain", grain, _GRAIN).as_matrices()

    def radius(self, volume: ArrayLike) -> Floats:
        """The radius of a disk or ball of this volume."""
        dim = len(self.middle)
        return (np.asarray(volume) * math.gamma(dim / 2 + 1)) ** (1 / dim) / math.sqrt(math.pi)

    def ball(self, sign: int, centre: Floats, radius: float, ratio: float = 0.02) -> Inclusion:
        """Make a new round inclusion."""
        size = math.log(radius / _RADIUS[0]) / _RADIUS[1]
        place = (centre - self.middle) / _POSITION
        body = np.r_[size, place, np.zeros(len(self.stretches))]
        fields = (np.zeros(len(basis.centres)) for basis in self.radial_basis)
        return Inclusion(
            next(_names), sign, np.array([ratio / max(1 - ratio, 1e-3)]), body, *fields
        )

    def ellipsoid(self, sign: int, cells: Booleans, ratio: float = 0.02) -> Inclusion:
        """Make a new inclusion with the volume, centre and second moments of some cells."""
        points, volumes, dim = self.state.points[cells], self.state.volumes[cells], len(self.middle)
        centre = np.average(points, axis=0, weights=volumes)
        moments = (points - centre).T * volumes @ (points - centre) / volumes.sum()
        squares, axes = np.linalg.eigh(moments + self.state.spacing**2 / 4 * np.eye(dim))
        A = axes * squares**-0.5 @ axes.T * dim / np.sum(squares**-0.5)
        radius = float(self.radius(volumes.sum() * np.linalg.det(A)))
        one = self.ball(sign, centre, max(radius, 1.5 * self.state.spacing), ratio)
        one.body[1 + dim :] = np.tensordot(self.stretches, A) / 2 / _STRETCH
        return one

    def level(self, one: Inclusion, points: Floats | None = None) -> Floats:
        """The level set function, positive inside, at the points or else in the cells."""
        bases = self.bases if points is None else [basis.at(points) for basis in self.radial_basis]
        radius, offset, A = self._unpack_ellipsoid(
            one, self.state.points if points is None else points
        )
        distance = np.sqrt(np.sum((A @ offset) ** 2, axis=0))
        return radius - distance + bases[0] @ one.coarse + bases[1] @ one.fine

    def level_jacobian(self, one: Inclusion, points: Floats) -> Floats:
        """The derivatives (points, k) of the level by the ellipsoid's k unknowns."""
        radius, offset, A = self._unpack_ellipsoid(one, points)
        normal = A @ offset / (np.linalg.norm(A @ offset, axis=0) + 1e-12)
        by_stretch = np.sum(self.stretches @ normal * offset, axis=1)
        by_radius = np.full(len(points), _RADIUS[1] * radius)
        return np.vstack([by_radius, _POSITION * A @ normal, -_STRETCH * by_stretch]).T

    def _unpack_ellipsoid(self, one: Inclusion, points: Floats) -> tuple[float, Floats, Floats]:
        """Return the radius, the offsets (dim, n) from the centre, and the map to a ball."""
        dim = len(self.middle)
        radius = _RADIUS[0] * math.exp(_RADIUS[1] * min(one.body[0], 10))
        centre = self.middle + _POSITION * one.body[1 : 1 + dim]
        A = np.eye(dim) + _STRETCH * np.tensordot(one.body[1 + dim :], self.stretches, 1)
        return radius, np.ascontiguousarray(points.T) - centre[:, None], A
