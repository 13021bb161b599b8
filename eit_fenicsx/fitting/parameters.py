"""The coordinates in which shapes are fitted, and the bounds that keep them physical.

Lengths and the background are logarithmic. A shape's σ is its polarisability
μ = (σ − σ₀)/(σ + σ₀), in which the voltages are nearly linear from insulator (−1) to metal (+1).
Here σ₀ is the conductivity round the shape.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.fitting import tuning
from eit_fenicsx.problem.domain import Domain
from eit_fenicsx.problem.level_set import LevelSet
from eit_fenicsx.problem.phantom import Phantom, check_inside
from eit_fenicsx.problem.shapes import Shape, axes_of, named_values, role, with_values

_MAX_MU = (tuning.MAX_CONTRAST - 1) / (tuning.MAX_CONTRAST + 1)


class State(NamedTuple):
    phantom: Phantom
    z: Floats  # (L,), in Ω·m²


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """The parameters of phantoms of one structure, less those that are fixed."""

    template: Phantom
    fixed: Mapping[int, float]  # by index in Jacobian order
    region: Domain
    smallest: float  # the least length that the model resolves, in m
    hosts: Floats  # (shapes,): σ₀ over the background, which is 1 outside any region

    @cached_property
    def roles(self) -> np.ndarray:
        shapes = self.template.shapes
        return np.array(
            [*(role(s, name) for s in shapes for name in named_values(s)), "background"]
        )

    @cached_property
    def owners(self) -> np.ndarray:
        """The index of each parameter's shape; −1 for the background."""
        shapes = self.template.shapes
        return np.array([*(k for k, s in enumerate(shapes) for _ in named_values(s)), -1])

    @cached_property
    def free(self) -> np.ndarray:
        return np.array([j not in self.fixed for j in range(len(self.template.names))])

    def tangent(self, phantom: Phantom) -> Floats:
        """∂parameter/∂coordinate, (parameters, free coordinates)."""
        p, roles = phantom.parameters, self.roles
        by_role: dict[str, Any] = {
            "length": p,
            "background": p,
            "axis": self.region.scale,
            "angle": 180 / math.pi,
        }
        around = p[-1] * np.append(self.hosts, 1)[self.owners]
        by_role["sigma"] = (p + around) ** 2 / (2 * around)
        T = np.diag(np.select([roles == role for role in by_role], list(by_role.values()), 1.0))
        follows = (roles == "sigma") & self.free
        T[follows, -1] = p[follows]
        return T[:, self.free]

    def constraints(self, phantom: Phantom) -> tuple[Floats, Floats]:
        """A and b ≤ 0 such that a step s with A s ≥ b is admissible to first order."""
        p, roles = phantom.parameters, self.roles
        high = np.array([tuning.REACH[role] for role in roles])
        low = -high
        lengths, sigmas = roles == "length", roles == "sigma"
        low[lengths] = np.maximum(low[lengths], np.log(self.smallest / p[lengths]))
        mu = _polarisability(p[sigmas], p[-1] * self.hosts)
        low[sigmas], high[sigmas] = -_MAX_MU - mu, _MAX_MU - mu
        eye = np.eye(self.free.sum())
        gaps = [self._gap(phantom, k) for k in range(len(phantom.shapes))]
        A = np.vstack([eye, -eye, *(gradient[self.free] for _, gradient in gaps)])
        b = np.concatenate([low[self.free], -high[self.free], [-gap for gap, _ in gaps]])
        return A, np.minimum(b, 0)

    def moved(self, phantom: Phantom, step: Floats, *, bend: bool) -> Phantom | None:
        """The phantom after a step in the free coordinates, or None if that is not admissible."""
        full = np.zeros(len(self.free))
        full[self.free] = step
        p = self._shifted(phantom, full)
        try:
            moved = self.inside(phantom.with_parameters(p))
        except InputError:
            return None
        p, owners = moved.parameters, self.owners
        for j in np.flatnonzero((self.roles == "sigma") & self.free):
            # The data fix μ × area far better than either factor. Keeping that product on its
            # linear prediction bends the step along the valley, which saves most iterations.
            old, new = phantom.shapes[owners[j]], moved.shapes[owners[j]]
            host = self.hosts[owners[j]]
            mu, growth = _polarisability(old.sigma, host * phantom.background), _growth(old, new)
            if bend and abs(mu + full[j]) < _MAX_MU - 1e-9:
                mu = (mu + full[j] + mu * math.log(growth)) / growth
            else:
                mu += full[j]
            mu = np.clip(mu, -_MAX_MU, _MAX_MU)
            p[j] = host * p[-1] * (1 + mu) / (1 - mu)
        return moved.with_parameters(p)

    def admitted(self, phantom: Phantom) -> Phantom:
        """The phantom with the fixed values in place, and its free parameters within bounds."""
        p = phantom.parameters
        p[list(self.fixed)] = list(self.fixed.values())
        sigmas = (self.roles == "sigma") & self.free
        around = p[-1] * self.hosts[self.owners[sigmas]]
        p[sigmas] = np.clip(p[sigmas], around / tuning.MAX_CONTRAST, around * tuning.MAX_CONTRAST)
        return self.inside(phantom.with_parameters(p))

    def inside(self, phantom: Phantom) -> Phantom:
        """The phantom with its shapes drawn back from the wall, as far as they are free to move."""
        for k in range(len(phantom.shapes)):
            for _ in range(30):
                if (
                    LevelSet(phantom.shapes[k]).clearance(self.region)
                    > 0.5 * tuning.MARGIN * self.region.scale
                ):
                    break
                gap, gradient = self._gap(phantom, k)
                gradient = gradient * self.free
                if not gradient.any():
                    break
                step = -gap * gradient / (gradient @ gradient)
                step *= min(1.0, 0.5 / np.abs(step).max())
                phantom = phantom.with_parameters(self._shifted(phantom, step))
        check_inside(phantom, self.region)
        return phantom

    def _shifted(self, phantom: Phantom, step: Floats) -> Floats:
        """The parameters after a step in all coordinates, but for each σ."""
        p, roles = phantom.parameters, self.roles
        unit = np.select([roles == "axis", roles == "angle"], [self.region.scale, 180 / math.pi], 1)
        shifted = np.where(
            np.isin(roles, ["length", "background"]), p * np.exp(step), p + unit * step
        )
        return np.where(roles == "sigma", p, shifted)

    def _gap(self, phantom: Phantom, k: int) -> tuple[float, Floats]:
        """Shape k's clearance beyond the margin, and its slope in each coordinate.

        The slope only steers steps along the wall, so a difference quotient serves.
        """
        shape, own, h = phantom.shapes[k], self.owners == k, 1e-5
        gap = LevelSet(shape).clearance(self.region)
        slope = np.zeros(len(own))
        for j in np.flatnonzero(own & (self.roles != "sigma")):
            values = self._shifted(phantom, h * np.eye(len(own))[j])[own]
            with suppress(InputError):  # an outline at the edge of what is allowed
                nudged = with_values(shape, dict(zip(named_values(shape), values, strict=True)))
                slope[j] = (LevelSet(nudged).clearance(self.region) - gap) / h
        return gap / self.region.scale - tuning.MARGIN, slope / self.region.scale


def _polarisability[T: (float, Floats)](sigma: T, background: T) -> T:
    return (sigma - background) / (sigma + background)


def _growth(old: Shape, new: Shape) -> float:
    return float(LevelSet(new).size / LevelSet(old).size) ** len(axes_of(old))
