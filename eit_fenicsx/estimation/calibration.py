"""Calibration: the homogeneous body that comes closest to a frame, and each channel's errors."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.backend.interface import Conductivity
from eit_fenicsx.estimation.damped_step import DampedStep
from eit_fenicsx.estimation.levenberg_marquardt import Settings, Stepper, levenberg_marquardt
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.problem.phantom import Phantom

log = logging.getLogger(__name__)

# The conductivity of the body without objects, from its background in S/m.
type Body = Callable[[float], Conductivity]

# In units of electrode width / σ: the bounds on a fitted z, and the z below which contacts are all
# but ideal, so that voltages are linear in z rather than in its logarithm.
CONTACT_BOUNDS, IDEAL_CONTACT = (1e-6, 1e3), 0.1
# Model error is smooth, so it weighs on parameters as noise would if gathered in this few values.
SYSTEMATIC_VALUES = 8
# The deviation of log(z + ideal) from the setup's: what all contacts share, and each one's own.
_SHARED, _OWN = 2.0, 0.5
# No relative misfit below this moves a contact that the readings hardly see.
_LEAST_MISFIT = 1e-5
_SETTINGS = Settings(max_iterations=20, damping=1e-6, precision=1e-3)
# Rounds of the first guess where regions keep their values. Each gains a factor of two or more.
_ROUNDS = 4


class Calibration(NamedTuple):
    """A measured frame (N,) is `offset + gains × model`."""

    background: float  # S/m
    z: Floats
    offset: Floats
    gains: Floats


def first_guess(
    model: Model, data: Observations, body: Body, background: float | None, z: Floats | None
) -> Calibration:
    """The setup's contacts, and the background that gives voltages of the measured size.

    A given `background` or `z` is kept.
    """
    electrodes, frame = model.setup.electrodes, _homogeneous_frame(data)
    if background is None:  # with σ·z small and constant, voltages are proportional to 1/σ
        background, size = 1.0, np.linalg.norm(data.weighted(frame))
        for _ in range(1 if _is_proportional(model) else _ROUNDS):
            ideal = 1e-3 * typical_width(electrodes) / background
            simulated = model.simulate(body(background), contact_impedance=ideal)
            background *= float(np.linalg.norm(data.weighted(simulated)) / size)
    if z is None:  # a start only, so it is brought within what can be solved
        natural = typical_width(electrodes) / background
        z = np.clip(electrodes.impedances, 1e-9 * natural, CONTACT_BOUNDS[1] * natural)
    return Calibration(background, z, np.zeros(len(frame)), np.ones(len(frame)))


def calibrate(
    model: Model,
    data: Observations,
    body: Body,
    background: float | None = None,
    z: Floats | None = None,
) -> Calibration:
    """The background and contacts that fit the reference, or else the frame, unless given.

    What they leave of a reference is put down to each channel's gain and offset, which the frames
    share.
    """
    log.info("Calibrating")
    guess = first_guess(model, data, body, background, z)
    free = np.r_[background is None, np.full(len(guess.z), z is None)]
    problem = _Homogeneous(model, data, body, guess, free)
    x = np.zeros(len(free))
    background, z = problem.state(
        levenberg_marquardt(problem, x, _SETTINGS).best.x if free.any() else x
    )
    if data.reference is None:
        return Calibration(background, z, guess.offset, guess.gains)
    simulated, gains = model.simulate(body(background), contact_impedance=z), guess.gains
    gains[data.used] = _channel_gains(data.weighted(simulated), data.weighted(data.reference))
    return Calibration(background, z, data.reference - gains * simulated, gains)


class Contrast(NamedTuple):
    background: float  # S/m, if the regions are as stated
    factor: float  # by which the data's conductivities exceed those
    left: float  # the share of the misfit at a factor of 1 that this leaves


def background_by_contrast(
    model: Model, data: Observations, start: float, is_calibrated: bool
) -> Contrast:
    """From the shape of a frame alone, whatever its size, searching from `start` in S/m."""
    guess = first_guess(model, data, Phantom, start, None)
    free = np.ones(1 + len(guess.z), dtype=bool)
    problem = _Homogeneous(model, data, Phantom, guess, free, at_any_size=True)
    best = levenberg_marquardt(problem, np.zeros(len(free)), _SETTINGS).best
    background, z = problem.state(best.x)
    factor = 1 / problem.gain(model.simulate(Phantom(background), contact_impedance=z))
    if not is_calibrated or factor <= 0:
        return Contrast(background, 1.0, 1.0)
    guess = first_guess(model, data, Phantom, None, None)
    stated = replace(problem, guess=guess, at_any_size=False)
    rival = levenberg_marquardt(stated, np.zeros(len(free)), _SETTINGS).best
    return Contrast(background, factor, math.sqrt(best.cost / (rival.cost + _LEAST_MISFIT**2)))


def _is_proportional(model: Model) -> bool:
    """Whether all of the body follows its background."""
    regions = discretisation(model).problem.regions
    return regions is None or not regions.sigma.any()


def _homogeneous_frame(data: Observations) -> Floats:
    return data.frames[0] if data.reference is None else data.reference


@dataclass(frozen=True, eq=False)
class _Homogeneous:
    """The unknowns are log σ and each log(z + ideal), relative to the `guess`.

    The prior on z is weighed against the misfit that is left, so it holds firm where the model is
    poor and gives way where it is good.
    """

    model: Model
    data: Observations
    body: Body
    guess: Calibration
    free: Booleans
    at_any_size: bool = False  # if so, voltages are scaled to fit the frame

    @property
    def _unit(self) -> float:
        return typical_width(self.model.setup.electrodes) / self.guess.background

    @property
    def _prior(self) -> Floats:
        """The root of its precision, (L, 1 + L)."""
        count = len(self.guess.z)
        root = (np.eye(count) - 1 / count) / _OWN + 1 / (_SHARED * count**1.5)
        return np.pad(root, ((0, 0), (1, 0))) / math.sqrt(SYSTEMATIC_VALUES)

    def state(self, x: Floats) -> tuple[float, Floats]:
        z = self.guess.z + (self.guess.z + IDEAL_CONTACT * self._unit) * np.expm1(x[1:])
        return self.guess.background * math.exp(x[0]), np.maximum(
            z, np.minimum(self.guess.z, CONTACT_BOUNDS[0] * self._unit)
        )

    def gain(self, simulated: Floats) -> float:
        if not self.at_any_size:
            return 1.0
        ours, theirs = (self.data.weighted(v) for v in (simulated, _homogeneous_frame(self.data)))
        return float(ours @ theirs / (ours @ ours))

    def residual(self, x: Floats) -> Floats:
        background, z = self.state(x)
        simulated = self.model.simulate(self.body(background), contact_impedance=z)
        misfit = self.data.weighted(
            self.gain(simulated) * simulated - _homogeneous_frame(self.data)
        )
        return np.append(misfit, _size(misfit) * self._prior @ x)

    def linearise(self, x: Floats, residual: Floats) -> Stepper[Floats]:
        (background, z), misfit = self.state(x), residual[: 1 - len(x)]
        sigma, soft = self.body(background), z + IDEAL_CONTACT * self._unit
        Jz = self.model.jacobian(sigma, contact_impedance=z, wrt="contact_impedance")
        simulated = self.model.simulate(sigma, contact_impedance=z)
        if _is_proportional(self.model):
            # Multiplying σ and dividing z by one factor divides the voltages by it.
            by_sigma = Jz @ z - simulated
        else:
            by_sigma = background * self.model.jacobian(Phantom(background), contact_impedance=z)
        J, size = self.data.weighted(np.column_stack([by_sigma, Jz * soft])), _size(misfit)
        if self.at_any_size:  # the gain makes up for any change along the voltages themselves
            along = self.data.weighted(simulated)
            J = self.gain(simulated) * (J - np.outer(along, along @ J) / (along @ along))
        J = np.vstack([J, size * self._prior + np.outer(self._prior @ x, misfit @ J / size)])
        limits = np.log((np.array(CONTACT_BOUNDS)[:, None] + IDEAL_CONTACT) * self._unit / soft)
        low, high = np.c_[[-1, 1], limits].clip([[-2], [0]], [[0], [2]])[:, self.free]
        eye = np.eye(len(low))
        solve = DampedStep(J[:, self.free], residual, np.vstack([eye, -eye]), np.r_[low, -high])

        def step(damping: float) -> tuple[Floats, float]:
            s, predicted = solve(damping)
            return x + np.eye(len(x))[:, self.free] @ s, predicted

        return step


def _size(misfit: Floats) -> float:
    return math.sqrt(misfit @ misfit + _LEAST_MISFIT**2)


def _channel_gains(simulated: Floats, measured: Floats) -> Floats:
    """Each channel's MAP gain, if errors have variance a + b·simulated² for some a and b."""
    error, power = measured - simulated, simulated**2 / np.mean(simulated**2)
    ratios = np.logspace(-4, 6, 41)[:, None]  # b / a
    variances = 1 + ratios * power
    hyperprior = np.mean(error**2 / variances, axis=1) + 1e-300
    ratio = ratios[np.argmin(np.log(hyperprior) + np.log(variances).mean(axis=1))]
    gain = 1 + ratio * simulated * error / np.mean(simulated**2) / (1 + ratio * power)
    # A reading near a zero crossing can be off by any factor, which no amplifier is.
    return np.where((gain > 1 / 3) & (gain < 3), gain, 1.0)
