"""The public entry to calibrating a rig."""

import math
from dataclasses import replace

from numpy.typing import ArrayLike

from eit_fenicsx.data.frames import Frames, mean_frame, prepare
from eit_fenicsx.data.inputs import measurement_of
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.noise.stated import StatedNoise
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.methods.calibration.homogeneous import (
    POOR_DATA,
    fit_homogeneous,
    guess_homogeneous,
)
from eit_fenicsx.methods.calibration.known_background import scale_regions, settle_regions
from eit_fenicsx.methods.calibration.rig import estimate_rig
from eit_fenicsx.model.deformations import Deformations, can_slide, count_outline_modes
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import with_channels
from eit_fenicsx.problem.acquisition.channels import GAINS, RESISTANCES, Channels
from eit_fenicsx.problem.acquisition.protocol import Protocol, conventions
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.result.calibration import Calibration

# What is left is worth a warning from so many times the noise, and is poor if it is also this
# share of the data.
_NOTICED, _POOR = 2.0, 0.01

_UNSEEN = {
    dim: f"{motions}, leaves the data unchanged or nearly so. Of such rigs, the one nearest to the "
    "setup is given."
    for dim, motions in (
        (2, "Turning all electrodes together, or moving them by a conformal map of the body"),
        (3, "Moving all electrodes together, along a symmetry of the body"),
    )
}
_SHAPE_UNSEEN = (
    "Another outline can be mimicked by other positions, so the two are told apart mostly by "
    "which needs the simpler change. Measure the outline if you can."
)
_HELD = "The electrodes' positions are kept: some are not free to slide along the wall."


def calibrate(
    model: Model | None, data: ArrayLike, *, outline: bool = False, noise: StatedNoise = None
) -> Calibration:
    """Fit the electrodes' positions, contacts and channels to the empty body. Check `status`.

    `model`, `data` (N,) in V and `noise` are as for `invert`. Several frames are averaged, and
    `noise` is that of their mean. Of a file that holds a reference too, the reference is taken.
    Only the real part is used. With `outline`, the wall's modes of 2 to 5 waves are fitted too,
    which makes a 2D domain a polygon, or a cylinder's radius and height.

    In 3D an electrode moves round the body and up it. The positions are kept if any electrode is
    off the wall or ends on a corner. A given mesh is moved, and saved as `NAME.toml.msh`.

    The result is a MAP estimate, and the marginal likelihood chooses the prior's deviation for each
    kind of unknown. It is made again if the residual shows a noisy electrode, or a correlation
    between channels under which the estimate stays within its error bars.

    The residual counts as white noise, and beyond twice the noise there is a warning. If it is also
    over 1% of the data, or over 10% with no stated `noise`, the status is "poor_fit".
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
    frames = settle_regions(replace(frames, reference=frame))
    observed = Observations.of(replace(frames, reference=None), frame[None].copy(), noise)
    protocol = _choose_protocol(frames, measurement_of("data", data, False).protocol, model)
    model, deformations = frames.model, _allow_deformations(frames.model, outline, observed)

    plain = fit_homogeneous(model, observed, Phantom)
    before = model.simulate(Phantom(plain.background), contact_impedance=plain.z)
    guess = guess_homogeneous(model, observed, Phantom, plain.background, None)
    rig = estimate_rig(model, observed, guess, deformations)
    observed, left = rig.data, rig.misfit
    status = "converged" if rig.posterior.status == "converged" else "not_converged"
    notes += observed.notes
    notes += [_UNSEEN[model.mesh.dim], *[_SHAPE_UNSEEN] * outline] if deformations else [_HELD]

    variance = observed.noise.variance if observed.noise else math.inf
    expected = math.sqrt(observed.count * variance + discretisation(model).quality.error ** 2)
    if left > _NOTICED * expected:
        notes.append(
            f"What is left is {left / expected:.2g} times the noise, so the error bars are too "
            "small. Check that the body is empty, and the setup's sizes. To accept it, state it "
            f"as {left:.2g} with `noise=`."
        )
    if left > min(max(_NOTICED * expected, _POOR), POOR_DATA if noise is None else math.inf):
        status = "poor_fit"

    values, std = rig.report()
    background = float(values["background"][0])
    lists = {name: values[name].tolist() for name in (*GAINS, *RESISTANCES) if name in values}
    levels, more = scale_regions(frames, model, background)
    placed = deformations.setup(rig.amounts) if deformations else model.setup
    setup = replace(
        levels,
        domain=placed.domain,
        electrodes=replace(placed.electrodes, contact_impedance=rig.state.z.tolist()),
        protocol=protocol,
        channels=Channels(**lists),
        background=levels.background if levels.regions else background,
    )
    predicted, warnings = rig.state.voltages, (*frames.notes, *notes, *more)
    return Calibration(status, setup, frames.setup, values, std, frame, before, predicted, warnings)


def _allow_deformations(model: Model, outline: bool, data: Observations) -> Deformations | None:
    """Check that the data are enough, and find the ways in which the geometry may change."""
    count = model.setup.electrodes.count
    if data.count < 2 * count + 2:
        raise InputError(
            f"Only {data.count} values are present, too few to calibrate {count} electrodes. "
            f"Measure at least {2 * count + 2}."
        )
    is_movable = can_slide(model)
    if outline and not (is_movable and count_outline_modes(model)):
        raise InputError(
            "Only the outline of a disk, ellipse, polygon or cylinder can be fitted, with no "
            "electrode ending on a corner. Leave out `outline=True`."
        )
    return Deformations(model, outline) if is_movable else None


def _choose_protocol(frames: Frames, own: Protocol | None, model: Model | None) -> Protocol:
    """Keep what was detected, but not swaps or centring, which each use applies again."""
    settled = frames.setup.protocol
    given = own or (model.setup.protocol if model else settled)
    is_like = (len(given), given.electrodes) == (len(settled), settled.electrodes)
    return given if is_like and conventions(settled).drive is None else settled
