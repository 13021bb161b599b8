"""The coordinates in which shapes are fitted, and the bounds that keep them physical.

Lengths and the background are logarithmic. A shape's σ is its polarisability
μ = (σ − σ₀)/(σ + σ₀), in which the voltages are nearly linear from insulator (−1) to metal (+1).
Here σ₀ is the conductivity round the shape. An admittivity has a second coordinate for the
imaginary part of its μ, or for the background's phase.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Floats, Integers, Number, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.complex_values import (
    MAX_PHASE,
    clip_phase,
    clip_real_part,
    real_directions,
)
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Constraints, Data, Parameterisation, State
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom, check_inside
from eit_fenicsx.problem.interior.shapes import Shape, axes_of, named_values, role, with_values

# Past this ratio to the background, a shape is a perfect conductor or insulator to any rig.
MAX_CONTRAST = 1e4
MAX_POLARISABILITY = (MAX_CONTRAST - 1) / (MAX_CONTRAST + 1)
# The gap kept to the wall, in units of the scale, so that a mesh can pass between.
_MARGIN = 1e-4
# How far one step may go before its linearisation fails, by the role of the coordinate.
_REACH = {"length": 0.6, "axis": 0.25, "angle": 0.6, "mode": 0.15, "sigma": 2.0, "background": 1.0}
# The same for the imaginary part of a polarisability, and for the background's phase.
_TURN = 0.5
# The deviation of the prior on the modes of an outline. It matters only for modes the data miss.
_MODE_DEVIATION = 0.2


@dataclass(frozen=True, eq=False)
class Shapes(Parameterisation[Phantom]):
    """The parameters of phantoms of one structure, less those that are fixed."""

    template: Phantom
    fixed: Mapping[int, float]  # by index in Jacobian order
    region: Domain
    smallest: float  # the least length that the model resolves, in m
    hosts: Floats  # (shapes,): σ₀ over the background, which is 1 outside any region
    is_complex: bool
    spacing: float | None = None  # if given, balls stay apart by this share of their radii
    bends: bool = True  # whether steps follow the valley between size and contrast
    admits: Callable[[Phantom], bool] = lambda phantom: True

    def apply(self, value: Phantom, state: State) -> State:
        return replace(state, conductivity=value)

    def coordinates(self, value: Phantom) -> dict[Hashable, Floats]:
        """The modes of outlines, which alone have a prior, and zeros for the rest."""
        is_mode = self.roles[self.columns] == "mode"
        return {"body": is_mode * value.parameters[self.columns].real}

    def jacobians(self, value: Phantom, state: State, data: Data) -> dict[Hashable, Numbers]:
        return {"body": data.select(state.jacobian() @ self.tangent(value))}

    @property
    def prior(self) -> Gaussian:
        is_mode = self.roles[self.columns] == "mode"
        return Gaussian.with_deviations(np.where(is_mode, _MODE_DEVIATION, np.inf))

    @property
    def ranges(self) -> Floats:
        """The rough range of each coordinate."""
        return np.ones(len(self.columns))

    @cached_property
    def roles(self) -> np.ndarray:
        """The role of each parameter, such as "length" or "sigma": a key of `_REACH`."""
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
        """Whether each parameter is fitted."""
        return np.array([j not in self.fixed for j in range(len(self.template.names))])

    @cached_property
    def directions(self) -> Numbers:
        """A matrix (parameters, free coordinates) with 1 or i where the two belong together."""
        return real_directions(
            self.free, np.isin(self.roles, ["sigma", "background"]) & self.is_complex
        )

    @cached_property
    def columns(self) -> Integers:
        """The parameter of each free coordinate."""
        return np.abs(self.directions).argmax(axis=0)

    @cached_property
    def units(self) -> Floats:
        """The unit of each coordinate: in m for a place, in degrees for an angle, and else 1."""
        roles = self.roles
        return np.select([roles == "axis", roles == "angle"], [self.region.scale, 180 / math.pi], 1)

    def tangent(self, phantom: Phantom) -> Numbers:
        """The derivatives (parameters, free coordinates) of the parameters by the coordinates."""
        p, roles = phantom.parameters, self.roles

        around = p[-1] * np.append(self.hosts, 1)[self.owners]
        slopes = np.where(np.isin(roles, ["length", "background"]), p, self.units)
        T = np.diag(np.where(roles == "sigma", (p + around) ** 2 / (2 * around), slopes))
        follows = (roles == "sigma") & self.free
        T[follows, -1] = p[follows]
        return T @ self.directions

    def constraints(self, phantom: Phantom) -> Constraints:
        """Keep a step short, and the shapes passive, resolved and inside the body."""
        p, roles = phantom.parameters, self.roles
        high = np.array([_REACH[role] for role in roles])
        low = -high
        lengths, sigmas = roles == "length", roles == "sigma"
        low[lengths] = np.maximum(low[lengths], np.log(self.smallest / p[lengths].real))
        mu = polarisability(p[sigmas], p[-1] * self.hosts).real
        low[sigmas], high[sigmas] = -MAX_POLARISABILITY - mu, MAX_POLARISABILITY - mu
        eye, is_imaginary = np.eye(len(self.columns)), self.directions.imag.any(axis=0)
        low, high = (
            np.where(is_imaginary, s * _TURN, ends[self.columns])
            for s, ends in ((-1, low), (1, high))
        )
        gaps = [self._measure_gap(phantom, k) for k in range(len(phantom.shapes))]
        A = np.vstack([eye, -eye, *(gradient @ self.directions.real for _, gradient in gaps)])
        b = np.concatenate([low, -high, [-gap for gap, _ in gaps]])
        if self.is_complex:  # passive values lie in a cone, which is flat in σ and in 1/σ alike
            own = (sigmas | (roles == "background")) & self.free
            sign = np.where(np.abs(p) > abs(p[-1]), -1, 1)[own, None]
            relative = sign * self.tangent(phantom)[own] / p[own, None]
            for edge in (-1, 1):
                normal = np.exp(
                    1j * (sign * np.angle(p[own, None]) + edge * (math.pi / 2 - MAX_PHASE))
                )
                A, b = np.vstack([A, (normal * relative).real]), np.append(b, -normal.real)
        if self.spacing is not None:
            C, d = self._keep_apart(phantom, self.spacing)
            A, b = np.vstack([A, C]), np.append(b, d)
        return A, np.minimum(b, 0)

    def _keep_apart(self, phantom: Phantom, spacing: float) -> Constraints:
        """The constraints under which no two balls come to overlap."""
        pairs = list(itertools.combinations(enumerate(map(LevelSet, phantom.shapes)), 2))
        A, b = np.zeros((len(pairs), len(self.roles))), np.zeros(len(pairs))
        for row, ((j, one), (k, other)) in enumerate(pairs):
            line = one.centre - other.centre
            distance = np.linalg.norm(line) + 1e-300
            for own, ball, away in (
                (self.owners == j, one, line),
                (self.owners == k, other, -line),
            ):
                A[row, own & (self.roles == "axis")] = away / distance * self.region.scale
                A[row, own & (self.roles == "length")] = -(1 + spacing) * ball.size
            b[row] = min((1 + spacing) * (one.size + other.size) - distance, 0)
        return A @ self.directions.real / self.region.scale, b / self.region.scale

    def move(self, phantom: Phantom, step: Floats) -> Phantom | None:
        full = self.directions @ step
        p = self._shift(phantom, full)
        try:
            moved = self._draw_inside(phantom.with_parameters(p))
        except InputError:
            return None
        p, owners = moved.parameters, self.owners
        for j in np.flatnonzero((self.roles == "sigma") & self.free):
            # The data fix μ × area far better than either factor. Keeping that product on its
            # linear prediction bends the step along the valley, which saves most iterations.
            old, new = phantom.shapes[owners[j]], moved.shapes[owners[j]]
            host = self.hosts[owners[j]]
            mu = polarisability(old.sigma, host * phantom.background)
            growth = _measure_growth(old, new)
            if self.bends and abs((mu + full[j]).real) < MAX_POLARISABILITY - 1e-9:
                mu = _bend_polarisability(mu, full[j], growth, self.region.dim)
            else:
                mu += full[j]
            p[j] = conductivity_of(mu, host * p[-1], MAX_POLARISABILITY)
        moved = moved.with_parameters(p)
        return moved if self.admits(moved) else None

    def admit(self, phantom: Phantom) -> Phantom:
        """Put the fixed values in place, and bring the free parameters within their bounds."""
        p = phantom.parameters + (0j if self.is_complex else 0)
        p[list(self.fixed)] = list(self.fixed.values())
        sigmas = (self.roles == "sigma") & self.free
        around = p[-1] * self.hosts[self.owners[sigmas]]
        contrast = np.abs(p[sigmas] / around)
        p[sigmas] *= contrast.clip(1 / MAX_CONTRAST, MAX_CONTRAST) / contrast
        return self._draw_inside(phantom.with_parameters(p))

    def _draw_inside(self, phantom: Phantom) -> Phantom:
        """Draw the shapes back from the wall, as far as they are free to move."""
        for k in range(len(phantom.shapes)):
            for _ in range(30):
                if (
                    LevelSet(phantom.shapes[k]).clearance(self.region)
                    > 0.5 * _MARGIN * self.region.scale
                ):
                    break
                gap, gradient = self._measure_gap(phantom, k)
                gradient = gradient * self.free
                if not gradient.any():
                    break
                step = -gap * gradient / (gradient @ gradient)
                step *= min(1.0, 0.5 / np.abs(step).max())
                phantom = phantom.with_parameters(self._shift(phantom, step))
        check_inside(phantom, self.region)
        return phantom

    def _shift(self, phantom: Phantom, step: Floats) -> Floats:
        """The parameters after a step in all coordinates, but for each σ."""
        p, roles = phantom.parameters, self.roles
        is_logarithmic = np.isin(roles, ["length", "background"])
        shifted = np.where(is_logarithmic, p * np.exp(step), p + self.units * step)
        shifted[-1] = clip_phase(shifted[-1]) if step[-1] else p[-1]
        return np.where(roles == "sigma", p, shifted)

    def _measure_gap(self, phantom: Phantom, k: int) -> tuple[float, Floats]:
        """Shape k's clearance beyond the margin, and its slope in each coordinate.

        The slope only steers steps along the wall, so a difference quotient serves.
        """
        shape, own, h = phantom.shapes[k], self.owners == k, 1e-5
        gap = LevelSet(shape).clearance(self.region)
        slope = np.zeros(len(own))
        for j in np.flatnonzero(own & (self.roles != "sigma")):
            values = self._shift(phantom, h * np.eye(len(own))[j])[own].real
            with suppress(InputError):  # an outline at the edge of what is allowed
                nudged = with_values(shape, dict(zip(named_values(shape), values, strict=True)))
                slope[j] = (LevelSet(nudged).clearance(self.region) - gap) / h
        return gap / self.region.scale - _MARGIN, slope / self.region.scale


def polarisability(sigma: Number, background: Number) -> Number:
    """The contrast μ = (σ − σ₀)/(σ + σ₀), from −1 for an insulator to 1 for metal."""
    return (sigma - background) / (sigma + background)


def conductivity_of(mu: Number, background: Number, most: float) -> Number:
    """The σ of polarisability μ, or of as much of it as `most` and passivity allow."""
    mu = clip_real_part(mu, -most, most)
    return clip_phase(background * (1 + mu) / (1 - mu))


def _bend_polarisability(mu: Number, step: Number, growth: float, dim: int) -> Number:
    """μ after a step, such that the dipole moment changes as the linearisation predicts.

    Per volume that is (σ − σ₀)/(σ + (dim − 1) σ₀), which in 2D is μ itself.
    """
    divisor = dim - (dim - 2) * mu
    moment = 2 * (mu * (1 + math.log(growth)) + dim * step / divisor) / (divisor * growth)
    moment += max(-1 - moment.real, 0) * (dim - 2)  # far past an insulator, μ has a pole
    return dim * moment / (2 + (dim - 2) * moment)


def _measure_growth(old: Shape, new: Shape) -> float:
    """Divide the new shape's area, or volume, by the old one's."""
    return float(LevelSet(new).size / LevelSet(old).size) ** len(axes_of(old))
