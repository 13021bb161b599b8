"""The posterior density of a fit's shapes, in coordinates that straighten its ridge.

The data fix a shape's area times its polarisability μ far better than either. So the coordinates
are that product, the area (in 3D the volume), and the rest as a fit has them. All are 0 at the fit.
The prior is uniform in area, μ, place, angle and the background's logarithm.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.estimation.real_form import stacked
from eit_fenicsx.fitting import tuning, uncertainty
from eit_fenicsx.fitting.minimum import Minimum
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import Parametrisation, State
from eit_fenicsx.model.model import discretisation
from eit_fenicsx.model.variants import draft
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import Ball

_MAX_MU = (tuning.MAX_CONTRAST - 1) / (tuning.MAX_CONTRAST + 1)
# A shape is described twice in a whole turn, so its angle keeps within this many degrees.
_TURN = 90.0


@dataclass(frozen=True, eq=False)
class RidgeCoordinates:
    """About the `template` of some unknowns. Points are rows, (count, free coordinates)."""

    unknowns: Parametrisation

    def parameters(self, points: Floats) -> Numbers:
        """(count, parameters), for points that the prior allows."""
        unknowns, full = self.unknowns, points @ self.unknowns.directions.T
        p = self._geometry(full.real) + 0 * full
        p[:, -1] = self._origin[-1] * np.exp(full[:, -1])
        mu, around = self._polarisabilities(full)[0], p[:, -1:] * self._hosts
        p[:, self._sigmas] = around * (1 + mu) / (1 - mu)
        return np.where(unknowns.free, p, self._origin)

    def log_prior(self, points: Floats) -> Floats:
        """Up to a constant. Of the wall it knows only what is quick to tell."""
        unknowns, full = self.unknowns, points @ self.unknowns.directions.T
        p, (mu, growths) = self._geometry(full.real), self._polarisabilities(full)
        allowed = ((p >= self._bounds[0]) & (p <= self._bounds[1])).all(axis=1)
        allowed &= (np.abs(mu.real) <= _MAX_MU + 1e-9).all(axis=1)
        for axes, radius in self._places:
            allowed &= unknowns.region.distance(p[:, axes]) >= (
                0 if radius is None else p[:, radius]
            )
        return np.where(allowed, -(1 + unknowns.is_complex) * np.log(growths).sum(axis=1), -np.inf)

    def _geometry(self, full: Floats) -> Floats:
        origin, stretched = self._origin.real, (1 + full).clip(1e-12) ** self._powers
        return np.where(self._powers > 0, origin * stretched, origin + self._units * full)

    def _polarisabilities(self, full: Numbers) -> tuple[Numbers, Floats]:
        """Of each shape whose σ is free, and its size relative to the fit's."""
        growths = np.exp(np.log((1 + full.real).clip(1e-12)) @ self._own_lengths)
        sigma, around = self._origin[self._sigmas], self._origin[-1] * self._hosts
        return ((sigma - around) / (sigma + around) + full[:, self._sigmas]) / growths, growths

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
        """Of the area, that give each length."""
        owners, lengths = self.unknowns.owners, self.unknowns.roles == "length"
        return lengths * ((owners[:, None] == owners) @ (1.0 * lengths)) / self.unknowns.region.dim

    @cached_property
    def _units(self) -> Floats:
        roles, scale = self.unknowns.roles, self.unknowns.region.scale
        return np.select([roles == "axis", roles == "angle"], [scale, 180 / math.pi], 1.0)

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
                if isinstance(s, Ball)
                else None,
            )
            for k, s in enumerate(self.unknowns.template.shapes)
        ]


@dataclass(frozen=True, eq=False)
class Posterior:
    """Its log density is the coordinates' `log_prior`, less half the square of `residual`.

    The contact impedances are integrated out, as acting linearly about their fitted values.
    """

    coordinates: RidgeCoordinates
    objective: Objective
    z: Numbers
    offset: Floats  # of the objective's residual, from that of the model which made the fit
    scales: Floats  # of each row of it
    directions: Floats  # (rows, k): orthonormal, in which nuisances could have caused a residual
    shares: Floats  # (k,): of the residual along each that is put down to them

    @classmethod
    def of(cls, minimum: Minimum, phantom: Phantom) -> Self:
        """`phantom` is the minimum's, as the result describes it."""
        last, x, variance, covariance, model = minimum
        # A mesh along the shapes could not follow them far enough.
        objective = replace(last, model=draft(model)) if discretisation(model).remeshes else last
        values, tangent = last.data.count, stacked(last.unknowns(x.phantom).tangent(x.phantom))
        offset = last.residual(x) - objective.residual(State(phantom, x.z))
        offset[values:] = 0
        scales = np.full(len(offset), 1 / objective.prior_deviation)
        scales[:values] = 1 / math.sqrt(max(variance, 1e-24))

        # Errors that the fit allows for beyond this objective's are those that mimic the shapes.
        information = uncertainty.information(last, x, variance)
        own = uncertainty.propagated(last, x, uncertainty.covariance_root(information))
        sizes = np.linalg.norm(tangent, axis=0)
        back = np.linalg.pinv(tangent / sizes) / sizes[:, None]
        powers, axes = np.linalg.eigh(back @ (covariance - own) @ back.T)
        by_shapes, by_contacts = np.hsplit(information[: len(offset)], [len(sizes)])
        contacts = linalg.orth(by_contacts) if by_contacts.size else by_contacts
        mimics = by_shapes @ (axes * np.sqrt(powers.clip(0)))
        left, strengths, _ = np.linalg.svd(
            mimics - contacts @ (contacts.T @ mimics), full_matrices=False
        )
        shares = np.r_[np.ones(contacts.shape[1]), 1 - (1 + strengths**2) ** -0.5]
        coordinates = RidgeCoordinates(objective.unknowns(phantom))
        return cls(coordinates, objective, x.z, offset, scales, np.c_[contacts, left], shares)

    def residual(self, point: Floats) -> Floats | None:
        """It costs one solve. None if there is no such phantom within the body."""
        try:
            phantom = self._phantom.with_parameters(self.coordinates.parameters(point[None])[0])
            rows = self.objective.residual(State(phantom, self.z)) + self.offset
        except (InputError, SolverError):
            return None
        return self._whitened(rows[:, None])[:, 0]

    def jacobian(self) -> Floats:
        """Of the residual at the fit."""
        tangent = stacked(self.coordinates.unknowns.tangent(self._phantom))
        steps, sizes = 1e-7 * np.eye(tangent.shape[1]), np.linalg.norm(tangent, axis=0)
        moves = (self.coordinates.parameters(steps) - self.coordinates.parameters(-steps)) / 2e-7
        chain = np.linalg.pinv(tangent / sizes) @ stacked(moves.T) / sizes[:, None]
        J = self.objective.smooth_jacobian(State(self._phantom, self.z))[:, : len(steps)]
        return self._whitened(J @ chain)

    @property
    def _phantom(self) -> Phantom:
        return self.coordinates.unknowns.template

    def _whitened(self, columns: Floats) -> Floats:
        columns = self.scales[:, None] * columns
        return columns - (self.directions * self.shares) @ (self.directions.T @ columns)
