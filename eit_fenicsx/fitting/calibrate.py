"""The public entry to calibrating a rig."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.data.frames import Frames, mean_frame, prepare
from eit_fenicsx.data.inputs import measurement_of
from eit_fenicsx.errors import InputError
from eit_fenicsx.estimation import calibration
from eit_fenicsx.estimation.known_background import at_level, levelled
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.estimation.rig import RigEstimate
from eit_fenicsx.fitting import tuning
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import with_channels
from eit_fenicsx.problem.acquisition.channels import Channels
from eit_fenicsx.problem.acquisition.protocol import Protocol, conventions
from eit_fenicsx.problem.bodies.planar import Planar
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.result.calibration import Calibration

# What is left is worth a warning from so many times the noise, and is poor if it is also this
# share of the data.
_NOTICED, _POOR = 2.0, 0.01

_UNSEEN = (
    "Turning all electrodes together, or moving them by a conformal map of the body, leaves the "
    "data unchanged or nearly so. Of such rigs, the one nearest to the setup is given."
)
_SHAPE_UNSEEN = (
    "Another outline can be mimicked by other positions, so the two are told apart mostly by "
    "which needs the simpler change. Measure the outline if you can."
)
_HELD = "The electrodes' positions are kept: only those on a disk, ellipse or polygon are fitted."


def calibrate(
    model: Model | None, data: ArrayLike, *, outline: bool = False, noise: ArrayLike | None = None
) -> Calibration:
    """Fit the electrodes' positions, contacts and channels to the empty body. Check `status`.

    `data` and `noise` are as for `invert`; several frames are averaged, and `noise` is that of
    their mean. With `outline`, a few smooth modes of the wall are fitted too.
    """
    if isinstance(model, Model) and model.setup.anatomy:
        raise InputError("A chest is never empty, so it cannot be calibrated. Use a tank's setup.")
    frames = prepare(with_channels(model, None) if isinstance(model, Model) else model, data)
    notes = []
    if frames.reference is not None:
        frames = replace(frames, values=frames.reference[None])
        notes.append("The data bring a reference, so that is taken for the empty body.")
    frame = mean_frame(frames.values)
    if frames.is_recording:
        notes.append(f"The mean of {len(frames.values)} frames is used.")
    frames = levelled(replace(frames, reference=frame))
    observed = Observations.of(replace(frames, reference=None), frame[None].copy(), noise)
    protocol = _to_write(frames, measurement_of("data", data, False).protocol, model)
    model, geometry = frames.model, _geometry(frames.model, outline, observed)

    plain = calibration.calibrate(model, observed, Phantom)
    before = model.simulate(Phantom(plain.background), contact_impedance=plain.z)
    guess = calibration.first_guess(model, observed, Phantom, plain.background, None)
    estimate = RigEstimate(model, observed, guess, geometry)
    status = "converged" if estimate.settle() else "not_converged"
    notes += [_UNSEEN, *[_SHAPE_UNSEEN] * outline] if geometry else [_HELD]

    left = float(np.linalg.norm(estimate.misfit(estimate.x)))
    variance = observed.noise.variance if observed.noise else math.inf
    expected = math.sqrt(observed.count * variance + discretisation(model).quality.error ** 2)
    if left > _NOTICED * expected:
        notes.append(
            f"What is left is {left / expected:.2g} times the noise, so the error bars are too "
            "small. Check that the body is empty, and the setup's sizes. To accept it, state it "
            f"as {left:.2g} with `noise=`."
        )
    if left > min(max(_NOTICED * expected, _POOR), tuning.POOR_DATA if noise is None else math.inf):
        status = "poor_fit"

    found = estimate.at(estimate.x)
    values = {"background": np.array([found.body.background]), "contact_impedance": found.z}
    std = {"background": estimate.std("background"), "contact_impedance": estimate.std("contacts")}
    for name, key in zip(geometry, ("shifts", "outline"), strict=False):
        values[key], std[key] = estimate.part(name), estimate.std(name)
    lists = {}
    for name, each, errors in estimate.channels():
        values[name], std[name], lists[name] = each, errors, each.tolist()
    levels, more = at_level(frames, model, found.body.background.real)
    placed = estimate.deformations.setup(estimate.part("positions"), estimate.part("outline"))
    setup = replace(
        levels,
        domain=placed.domain,
        electrodes=replace(placed.electrodes, contact_impedance=found.z.tolist()),
        protocol=protocol,
        channels=Channels(**lists),
        background=levels.background if levels.regions else found.body.background,
    )
    predicted, warnings = estimate.predicted(estimate.x), (*frames.notes, *notes, *more)
    return Calibration(status, setup, frames.setup, values, std, frame, before, predicted, warnings)


def _geometry(model: Model, outline: bool, data: Observations) -> tuple[str, ...]:
    """What can move, once it is clear that the data are enough."""
    setup, count = model.setup, model.setup.electrodes.count
    if data.count < 2 * count + 2:
        raise InputError(
            f"Only {data.count} values are present, too few to calibrate {count} electrodes. "
            f"Measure at least {2 * count + 2}."
        )
    if isinstance(setup.domain, Planar) and not discretisation(model).motion.cornered:
        return ("positions", "outline")[: 1 + outline]
    if outline:
        raise InputError(
            "Only the outline of a disk, ellipse or polygon can be fitted, with no electrode "
            "ending on a corner. Leave out `outline=True`."
        )
    return ()


def _to_write(frames: Frames, own: Protocol | None, model: Model | None) -> Protocol:
    """With what was detected, but not with swaps or centring, which each use applies again."""
    settled = frames.setup.protocol
    given = own or (model.setup.protocol if model else settled)
    is_like = (len(given), given.electrodes) == (len(settled), settled.electrodes)
    return given if is_like and conventions(settled).drive is None else settled
