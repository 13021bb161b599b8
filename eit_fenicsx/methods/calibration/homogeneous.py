"""The homogeneous body that comes closest to a frame, and each channel's errors."""

import logging
import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Number, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.evidence import exactly
from eit_fenicsx.inverse.levenberg_marquardt import Settings
from eit_fenicsx.inverse.noise.model import white_noise
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.parameters.background import BackgroundLevel, EmptyBody
from eit_fenicsx.inverse.parameters.rig import CONTACT_BOUNDS, ContactImpedances
from eit_fenicsx.inverse.posterior import Posterior
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Block, Data, ForwardModel, InverseProblem, Point, State
from eit_fenicsx.inverse.solve import minimise
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.problem.interior.phantom import Phantom

log = logging.getLogger(__name__)

# Model error is smooth, so it weighs on parameters as noise would if gathered in this few values.
SYSTEMATIC_VALUES = 8
# Unless the noise is stated, a model that leaves this share of the data does not describe them.
POOR_DATA = 0.1
# No relative misfit below this moves a contact that the readings hardly see.
_LEAST_MISFIT = 1e-5
# The fit takes so many rounds of one step each.
_MOST_STEPS = 20
_STEP = Settings(max_iterations=1, damping=1e-6, precision=1e-3, confirms=False)
# Rounds of the first guess where regions keep their values. Each gains a factor of two or more.
_ROUNDS = 4
# A frame's common phase beyond this is no body's, so it is put down to the instrument.
_BODY_PHASE = math.radians(85.0)


class HomogeneousFit(NamedTuple):
    """A body without objects, whose measured frame (N,) is `offset + gains × model`."""

    background: Number  # S/m
    z: Numbers
    offset: Numbers
    gains: Numbers


def guess_homogeneous(
    model: Model, data: Observations, body: EmptyBody, background: Number | None, z: Numbers | None
) -> HomogeneousFit:
    """Take the setup's contacts, and the background that gives voltages of the measured size.

    A given `background` or `z` is kept.
    """
    electrodes, frame = model.setup.electrodes, _homogeneous_frame(data)
    gains = np.ones_like(frame)
    if is_free := background is None:  # with σ·z small and constant, voltages go as 1/σ
        background = 1.0
    for _ in range((1 if is_proportional(model) else _ROUNDS) if is_free else data.is_complex):
        ideal = 1e-3 * typical_width(electrodes) / abs(background)
        simulated = model.simulate(body(background), contact_impedance=ideal)
        if np.iscomplexobj(simulated) and not data.is_complex:
            raise InputError("The setup's regions are complex. Add `admittivity=True`.")
        ours, theirs = data.weigh(simulated), data.weigh(frame)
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
    return HomogeneousFit(kind(background).item(), z.astype(kind), np.zeros_like(frame), gains)


def fit_homogeneous(
    model: Model,
    data: Observations,
    body: EmptyBody,
    background: Number | None = None,
    z: Numbers | None = None,
) -> HomogeneousFit:
    """Fit the background and the contacts to the reference, or else to the frame, unless given.

    What they leave of a reference is put down to each channel's gain and offset, which the frames
    share.
    """
    log.info("Calibrating")
    guess = guess_homogeneous(model, data, body, background, z)
    free = background is None, z is None
    found = _fit(model, model, data, body, guess, free)[0] if any(free) else guess
    if data.reference is None:
        return found
    simulated = model.simulate(body(found.background), contact_impedance=found.z)
    gains = guess.gains.copy()
    gains[data.used] *= _estimate_channel_gains(
        data.weigh(gains * simulated), data.weigh(data.reference)
    )
    return found._replace(offset=data.reference - gains * simulated, gains=gains)


def phase_notes(found: HomogeneousFit, data: Observations) -> list[str]:
    """Write a note if the channels share so large a phase that the body's own is lost in it."""
    turn = np.angle(np.mean(found.gains[data.used]), deg=True)
    note = (
        f"All channels are turned by {turn:.0f}°, which is put down to the instrument. Phases are "
        "therefore relative to the background's."
    )
    return [note] * bool(abs(turn) > np.degrees(_BODY_PHASE) / 2)


class Contrast(NamedTuple):
    """The background whose contrast with the regions best explains a frame's pattern."""

    background: float  # S/m, if the regions are as stated
    factor: float  # by which the data's conductivities exceed those
    misfit_ratio: float  # the misfit with that factor, over the misfit without


def fit_background_by_contrast(
    model: Model, data: Observations, start: float, is_calibrated: bool
) -> Contrast:
    """Fit the background to a frame whose overall scale is left free, from a `start` in S/m."""
    rescaled, guess = _Rescaled(model, data), guess_homogeneous(model, data, Phantom, start, None)
    best, misfit = _fit(model, rescaled, data, Phantom, guess)
    background, z = best[:2]
    factor = 1 / rescaled.gain(model.simulate(Phantom(background), contact_impedance=z))
    if not is_calibrated or factor <= 0:
        return Contrast(background, 1.0, 1.0)
    guess = guess_homogeneous(model, data, Phantom, None, None)
    return Contrast(background, factor, misfit / _fit(model, model, data, Phantom, guess)[1])


def is_proportional(model: Model) -> bool:
    """Whether all of the body follows its background."""
    regions = discretisation(model).problem.regions
    return regions is None or not regions.sigma.any()


def _homogeneous_frame(data: Observations) -> Floats:
    return data.frames[0] if data.reference is None else data.reference


def _fit(
    model: Model,
    forward: ForwardModel,
    data: Observations,
    body: EmptyBody,
    guess: HomogeneousFit,
    free: tuple[bool, bool] = (True, True),
) -> tuple[HomogeneousFit, float]:
    """Fit the background, the contacts or both. Returns the root of the relative cost too.

    The noise is taken to be as large as the misfit that is left. So the prior on the contacts holds
    firm where the model is poor, and gives way where it is good.
    """
    level = BackgroundLevel(body, guess.background, is_proportional(model))
    blocks = [
        Block(level, {"background": Gaussian(exactly(1.0), 0.0)}),
        ContactImpedances.about(model, guess.background, guess.z).block,
    ]
    problem = InverseProblem(
        State(forward, body(guess.background), guess.z),
        Data(data.weigh(_homogeneous_frame(data) / guess.gains), data.weigh),
        [*compress(blocks, free)],
        white_noise(exactly(1.0)),
    )

    def measure_misfit(posterior: Posterior) -> tuple[float, float]:
        """Return the squared misfit, and the number of independent errors that share it."""
        point, prior = posterior.point, problem.priors.get("contacts")
        penalty = prior.penalty(point.coordinates["contacts"]) if prior else 0.0
        return float(point.error @ point.error) + _LEAST_MISFIT**2, SYSTEMATIC_VALUES + penalty

    posterior = Posterior(Point(problem, tuple(compress(guess[:2], free))))
    for _ in range(_MOST_STEPS):
        misfit, values = measure_misfit(posterior)
        posterior = minimise(replace(posterior, variances={"white": misfit / values}), _STEP)
        if posterior.status != "not_converged":
            break
    found = dict(zip(compress(("background", "z"), free), posterior.estimate, strict=True))
    return guess._replace(**found), math.sqrt(
        math.prod(measure_misfit(posterior)) / SYSTEMATIC_VALUES
    )


@dataclass(frozen=True, eq=False)
class _Rescaled:
    """A model whose voltages are scaled to fit a frame as well as they can."""

    model: Model
    data: Observations

    def gain(self, simulated: Floats) -> float:
        ours, theirs = (self.data.weigh(v) for v in (simulated, _homogeneous_frame(self.data)))
        return float(ours @ theirs / (ours @ ours))

    def simulate(self, body: Phantom, contact_impedance: Floats) -> Floats:
        simulated = self.model.simulate(body, contact_impedance=contact_impedance)
        return self.gain(simulated) * simulated

    def jacobian(
        self, body: Phantom, contact_impedance: Floats, wrt: str = "conductivity"
    ) -> Floats:
        """The model's Jacobian, less its part along the voltages, which the gain undoes."""
        simulated = self.model.simulate(body, contact_impedance=contact_impedance)
        J = self.model.jacobian(body, contact_impedance=contact_impedance, wrt=wrt)
        along = self.data.weigh(simulated)
        shares = along @ self.data.weigh(J) / (along @ along)
        return self.gain(simulated) * (J - np.outer(simulated, shares))


def _estimate_channel_gains(simulated: Floats, measured: Floats) -> Floats:
    """Estimate each channel's gain and phase, if errors have a variance a + b·|simulated|²."""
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
