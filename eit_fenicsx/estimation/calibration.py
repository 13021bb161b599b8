"""Calibration: the homogeneous body that comes closest to a frame, and each channel's errors."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Number, Numbers
from eit_fenicsx.backend.interface import Conductivity
from eit_fenicsx.errors import InputError
from eit_fenicsx.estimation.damped_step import DampedStep
from eit_fenicsx.estimation.levenberg_marquardt import Settings, Stepper, Trial, levenberg_marquardt
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.estimation.real_form import directions, stacked
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.problem.interior.phantom import Phantom

log = logging.getLogger(__name__)

# The conductivity of the body without objects, from its background in S/m.
type Body = Callable[[Number], Conductivity]

# In units of electrode width / σ: the bounds on a fitted z, and the z below which contacts are all
# but ideal, so that voltages are linear in z rather than in its logarithm.
CONTACT_BOUNDS, IDEAL_CONTACT = (1e-6, 1e3), 0.1
# Model error is smooth, so it weighs on parameters as noise would if gathered in this few values.
SYSTEMATIC_VALUES = 8
# The deviation of log(z + ideal) from the setup's: what all contacts share, and each one's own.
_SHARED, _OWN = 2.0, 0.5
# No relative misfit below this moves a contact that the readings hardly see.
_LEAST_MISFIT = 1e-5
# How far one step may go, in the logarithms.
_REACH = 2.0
_SETTINGS = Settings(max_iterations=20, damping=1e-6, precision=1e-3)
# Rounds of the first guess where regions keep their values. Each gains a factor of two or more.
_ROUNDS = 4
# A frame's common phase beyond this is no body's, so it is put down to the instrument.
_BODY_PHASE = math.radians(85.0)


class Calibration(NamedTuple):
    """A measured frame (N,) is `offset + gains × model`."""

    background: Number  # S/m
    z: Numbers
    offset: Numbers
    gains: Numbers


def first_guess(
    model: Model, data: Observations, body: Body, background: Number | None, z: Numbers | None
) -> Calibration:
    """The setup's contacts, and the background that gives voltages of the measured size.

    A given `background` or `z` is kept.
    """
    electrodes, frame = model.setup.electrodes, _homogeneous_frame(data)
    gains = np.ones_like(frame)
    if is_free := background is None:  # with σ·z small and constant, voltages go as 1/σ
        background = 1.0
    for _ in range((1 if _is_proportional(model) else _ROUNDS) if is_free else data.is_complex):
        ideal = 1e-3 * typical_width(electrodes) / abs(background)
        simulated = model.simulate(body(background), contact_impedance=ideal)
        if np.iscomplexobj(simulated) and not data.is_complex:
            raise InputError("The setup's regions are complex. Add `admittivity=True`.")
        ours, theirs = data.weighted(simulated), data.weighted(frame)
        # Contacts turn the large readings, so those count for less than the rest.
        alike = ours / (np.abs(ours) + np.median(np.abs(ours))) ** 3
        turn = np.sign(np.vdot(theirs, alike)) if data.is_complex else 1.0
        is_body = is_free and abs(np.angle(turn * background)) < _BODY_PHASE
        gains = np.full(
            len(frame),
            1 if is_body or (data.reference is None and not is_free) else 1 / turn,
            frame.dtype,
        )
        if is_free:
            background *= (turn if is_body else 1) * float(
                np.linalg.norm(ours) / np.linalg.norm(theirs)
            )
    if z is None:  # a start only, so it is brought within what can be solved
        stated, natural = electrodes.impedances, typical_width(electrodes) / abs(background)
        z = stated if data.is_complex else np.abs(stated)
        z = z / np.abs(z) * np.clip(np.abs(z), 1e-9 * natural, CONTACT_BOUNDS[1] * natural)
    kind = frame.dtype.type
    return Calibration(kind(background).item(), z.astype(kind), np.zeros_like(frame), gains)


def calibrate(
    model: Model,
    data: Observations,
    body: Body,
    background: Number | None = None,
    z: Numbers | None = None,
) -> Calibration:
    """The background and contacts that fit the reference, or else the frame, unless given.

    What they leave of a reference is put down to each channel's gain and offset, which the frames
    share.
    """
    log.info("Calibrating")
    guess = first_guess(model, data, body, background, z)
    free = np.r_[background is None, np.full(len(guess.z), z is None)]
    problem = _Homogeneous(model, data, body, guess, free)
    background, z = problem.state(problem.best().x) if free.any() else guess[:2]
    if data.reference is None:
        return guess._replace(background=background, z=z)
    simulated, gains = model.simulate(body(background), contact_impedance=z), guess.gains.copy()
    gains[data.used] *= _channel_gains(
        data.weighted(gains * simulated), data.weighted(data.reference)
    )
    return Calibration(background, z, data.reference - gains * simulated, gains)


def phase_notes(found: Calibration, data: Observations) -> list[str]:
    """A note if the channels share so large a phase that the body's own is lost in it."""
    turn = np.angle(np.mean(found.gains[data.used]), deg=True)
    note = (
        f"All channels are turned by {turn:.0f}°, which is put down to the instrument. Phases are "
        "therefore relative to the background's."
    )
    return [note] * bool(abs(turn) > np.degrees(_BODY_PHASE) / 2)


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
    best = problem.best()
    background, z = problem.state(best.x)
    factor = 1 / problem.gain(model.simulate(Phantom(background), contact_impedance=z))
    if not is_calibrated or factor <= 0:
        return Contrast(background, 1.0, 1.0)
    guess = first_guess(model, data, Phantom, None, None)
    stated = replace(problem, guess=guess, at_any_size=False)
    rival = stated.best()
    return Contrast(background, factor, math.sqrt(best.cost / (rival.cost + _LEAST_MISFIT**2)))


def contact_precision_root(count: int) -> Floats:
    """Of the prior on each log(z + ideal), (L, L)."""
    return (np.eye(count) - 1 / count) / _OWN + 1 / (_SHARED * count**1.5)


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
        return typical_width(self.model.setup.electrodes) / abs(self.guess.background)

    @property
    def _prior(self) -> Floats:
        """The root of its precision, (L, 1 + L)."""
        root = contact_precision_root(len(self.guess.z))
        return np.pad(root, ((0, 0), (1, 0))) / math.sqrt(SYSTEMATIC_VALUES)

    @property
    def _frame(self) -> Numbers:
        return _homogeneous_frame(self.data) / self.guess.gains

    def best(self) -> Trial[Numbers]:
        return levenberg_marquardt(
            self, np.zeros(len(self.free), self.guess.z.dtype), _SETTINGS
        ).best

    def state(self, x: Numbers) -> tuple[Number, Numbers]:
        background, z = self.guess[:2]
        least = np.minimum(z.real, CONTACT_BOUNDS[0] * self._unit)
        z = z + (z + IDEAL_CONTACT * self._unit) * np.expm1(x[1:])
        return (background * np.exp(x[0])).item(), z + np.maximum(least - z.real, 0)

    def gain(self, simulated: Floats) -> float:
        if not self.at_any_size:
            return 1.0
        ours, theirs = (self.data.weighted(v) for v in (simulated, self._frame))
        return float(ours @ theirs / (ours @ ours))

    def residual(self, x: Floats) -> Floats:
        background, z = self.state(x)
        simulated = self.model.simulate(self.body(background), contact_impedance=z)
        misfit = stacked(self.data.weighted(self.gain(simulated) * simulated - self._frame))
        return np.append(misfit, _size(misfit) * stacked(self._prior @ x))

    def linearise(self, x: Floats, residual: Floats) -> Stepper[Floats]:
        (background, z), misfit = self.state(x), residual[: self.data.count]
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
        E = directions(self.free, self.data.is_complex)
        J, prior = stacked(J @ E), stacked(self._prior @ E)
        J = np.vstack([J, size * prior + np.outer(stacked(self._prior @ x), misfit @ J / size)])
        # Each contact's resistance keeps its bounds, and no step goes far.
        low, high = np.log(
            (np.array(CONTACT_BOUNDS)[:, None] + IDEAL_CONTACT) * self._unit / soft.real
        )
        rise, eye = (E[1:].T * soft / soft.real).T.real[self.free[1:]], np.eye(E.shape[1])
        room = np.r_[low[self.free[1:]], -high[self.free[1:]], np.full(2 * len(eye), -_REACH)]
        solve = DampedStep(J, residual, np.vstack([rise, -rise, eye, -eye]), np.minimum(room, 0))

        def step(damping: float) -> tuple[Floats, float]:
            s, predicted = solve(damping)
            return x + E @ s, predicted

        return step


def _size(misfit: Floats) -> float:
    return math.sqrt(misfit @ misfit + _LEAST_MISFIT**2)


def _channel_gains(simulated: Floats, measured: Floats) -> Floats:
    """Each channel's MAP gain and phase, if errors have a variance a + b·|simulated|²."""
    error, size = measured - simulated, np.mean(np.abs(simulated) ** 2)
    power = np.abs(simulated) ** 2 / size
    ratios = np.logspace(-4, 6, 41)[:, None]  # b / a
    variances = 1 + ratios * power
    level = np.mean(np.abs(error) ** 2 / variances, axis=1) + 1e-300
    ratio = ratios[np.argmin(np.log(level) + np.log(variances).mean(axis=1))]
    gain = 1 + ratio * simulated.conj() * error / size / (1 + ratio * power)
    # A reading near a zero crossing can be off by any factor, which no amplifier is.
    return np.where(
        (gain.real > 0) & (np.abs(np.log(np.abs(gain) + 1e-300)) < math.log(3)), gain, 1.0
    )
