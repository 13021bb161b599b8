"""The coordinates in which a fit is sampled. Those of shapes straighten their ridge.

The data fix a shape's area times its polarisability μ far better than either. So the coordinates
are that product, the area (in 3D the volume), and the rest as a fit has them. All are 0 at the fit.
The prior is uniform in area, μ, place, angle and the background's logarithm.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Numbers
from eit_fenicsx.inverse.parameters.field import FieldParameters
from eit_fenicsx.inverse.parameters.shapes import MAX_POLARISABILITY, Shapes, polarisability
from eit_fenicsx.problem.interior.field import parameter_bounds
from eit_fenicsx.problem.interior.shapes import RoundShape

# A shape is described twice in a whole turn, so its angle keeps within this many degrees.
_TURN = 90.0


@dataclass(frozen=True, eq=False)
class RidgeCoordinates:
    """Coordinates about the `template` of some shapes. Points are (count, free coordinates)."""

    unknowns: Shapes

    def parameters(self, points: Floats) -> Numbers:
        """The parameters (count, n) at points that the prior allows."""
        unknowns, full = self.unknowns, points @ self.unknowns.directions.T
        p = self._geometry(full.real) + 0 * full
        p[:, -1] = self._origin[-1] * np.exp(full[:, -1])
        mu, around = self._polarisabilities(full)[0], p[:, -1:] * self._hosts
        p[:, self._sigmas] = around * (1 + mu) / (1 - mu)
        return np.where(unknowns.free, p, self._origin)

    def log_prior(self, points: Floats) -> Floats:
        """The log prior up to a constant. Only centres and balls are tested against the wall."""
        unknowns, full = self.unknowns, points @ self.unknowns.directions.T
        p, (mu, growths) = self._geometry(full.real), self._polarisabilities(full)
        allowed = ((p >= self._bounds[0]) & (p <= self._bounds[1])).all(axis=1)
        allowed &= (np.abs(mu.real) <= MAX_POLARISABILITY + 1e-9).all(axis=1)
        for axes, radius in self._places:
            allowed &= unknowns.region.distance(p[:, axes]) >= (
                0 if radius is None else p[:, radius]
            )
        return np.where(allowed, -(1 + unknowns.is_complex) * np.log(growths).sum(axis=1), -np.inf)

    def _geometry(self, full: Floats) -> Floats:
        origin, stretched = self._origin.real, (1 + full).clip(1e-12) ** self._powers
        return np.where(self._powers > 0, origin * stretched, origin + self.unknowns.units * full)

    def _polarisabilities(self, full: Numbers) -> tuple[Numbers, Floats]:
        """The polarisability of each shape whose σ is free, and its size over the fit's."""
        growths = np.exp(np.log((1 + full.real).clip(1e-12)) @ self._own_lengths)
        sigma, around = self._origin[self._sigmas], self._origin[-1] * self._hosts
        return (polarisability(sigma, around) + full[:, self._sigmas]) / growths, growths

    @cached_property
    def _origin(self) -> Numbers:
        return self.unknowns.template.parameters

    @cached_property
    def _sigmas(self) -> np.ndarray:
        return np.flatnonzero((self.unknowns.roles == "sigma") & self.unknowns.free)

    @cached_property
    def _hosts(self) -> Numbers:
        return self.unknowns.hosts[self.unknowns.owners[self._sigmas]]

    @cached_property
    def _own_lengths(self) -> Floats:
        owners, lengths = self.unknowns.owners, self.unknowns.roles == "length"
        return 1.0 * (lengths[:, None] & (owners[:, None] == owners[self._sigmas]))

    @cached_property
    def _powers(self) -> Floats:
        """The powers of the area that give each length."""
        owners, lengths = self.unknowns.owners, self.unknowns.roles == "length"
        return lengths * ((owners[:, None] == owners) @ (1.0 * lengths)) / self.unknowns.region.dim

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        origin = self._origin.real
        reach = np.where(self.unknowns.roles == "angle", _TURN, np.inf)
        least = np.minimum(self.unknowns.smallest, origin)
        return np.where(self._powers > 0, least, origin - reach), origin + reach

    @cached_property
    def _places(self) -> list[tuple[np.ndarray, int | None]]:
        """Each shape's axes and, of a ball, its radius."""
        owners, roles = self.unknowns.owners, self.unknowns.roles
        return [
            (
                np.flatnonzero((owners == k) & (roles == "axis")),
                int(np.argmax((owners == k) & (roles == "length")))
                if isinstance(s, RoundShape)
                else None,
            )
            for k, s in enumerate(self.unknowns.template.shapes)
        ]


@dataclass(frozen=True, eq=False)
class ScaledCoordinates:
    """A field's own coordinates about its `template`, each in units of its `scale`.

    Its Gaussian priors are part of the residual. The prior here holds the bounds and the ranges.
    """

    unknowns: FieldParameters
    scales: Floats

    def parameters(self, points: Floats) -> Numbers:
        """The parameters (count, n) at points (count, free coordinates)."""
        field = self.unknowns.template
        return field.parameters + (points * self.scales) @ self.unknowns.tangent(field).T

    def log_prior(self, points: Floats) -> Floats:
        p, (low, high) = self.parameters(points).real, parameter_bounds(self.unknowns.template)
        squares = np.sum((points * self.scales / self.unknowns.ranges) ** 2 * self._is_open, axis=1)
        return np.where(((p >= low) & (p <= high)).all(axis=1), -squares / 2, -np.inf)

    @property
    def _is_open(self) -> Booleans:
        return np.isinf(parameter_bounds(self.unknowns.template)).any(axis=0)[self.unknowns.columns]
