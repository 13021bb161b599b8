"""The empty body: a first background, and what a reference frame says about the rig."""

import logging
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inversion.fixed import Fixed
from eit_fenicsx.inversion.levenberg_marquardt import Settings
from eit_fenicsx.inversion.objective import Objective
from eit_fenicsx.inversion.observations import Observations
from eit_fenicsx.inversion.unknowns import State
from eit_fenicsx.model import Model
from eit_fenicsx.problem.phantom import Phantom

log = logging.getLogger(__name__)

ROUGH = Settings(max_iterations=20, damping=1e-6, precision=1e-2)


def calibrated(model: Model, data: Observations, fixed: Fixed) -> Objective:
    """The objective, with the model corrected to reproduce the reference frame if there is one.

    The background and contact impedances are fitted to that frame. What they leave is put down to
    each channel's gain and offset, which the data frame shares.
    """
    if data.reference is None:
        return Objective(model, data, fixed, _first_guess(model, data, fixed))
    log.info("Calibrating on the reference frame")
    empty = calibrated(model, data.of_reference(), fixed)
    state = empty.minimise(empty.prior, replace(ROUGH, precision=1e-4)).best.x
    simulated = empty.predict(state)
    gain = np.ones(len(simulated))
    gain[data.used] = channel_gains(data.weighted(simulated), data.weighted(data.reference))
    return Objective(model, data, fixed, state, gain, data.reference - gain * simulated)


def _first_guess(model: Model, data: Observations, fixed: Fixed) -> State:
    """The background at which an empty body gives voltages of the measured size."""
    electrodes = model.setup.electrodes
    z = electrodes.impedances if fixed.z is None else fixed.z
    # With σ·z held small and constant, voltages are exactly proportional to 1/σ.
    unit = model.simulate(Phantom(1.0), contact_impedance=1e-3 * electrodes._typical_width)
    background = fixed.shared.get("background", float(np.linalg.norm(data.weighted(unit))))
    if fixed.z is None:  # a start only, so it is brought within what can be solved
        natural = electrodes._typical_width / background
        z = np.clip(z, 1e-9 * natural, 1e3 * natural)
    return State(Phantom(background), z)


def channel_gains(simulated: Floats, measured: Floats) -> Floats:
    """Each channel's likeliest gain, if errors have variance a + b·simulated² for some a and b."""
    error, power = measured - simulated, simulated**2 / np.mean(simulated**2)
    ratios = np.logspace(-4, 6, 41)[:, None]  # b / a
    variances = 1 + ratios * power
    spread = np.mean(error**2 / variances, axis=1) + 1e-300
    ratio = ratios[np.argmin(np.log(spread) + np.log(variances).mean(axis=1))]
    gain = 1 + ratio * simulated * error / np.mean(simulated**2) / (1 + ratio * power)
    # A reading near a zero crossing can be off by any factor, which no amplifier is.
    return np.where((gain > 1 / 3) & (gain < 3), gain, 1.0)
