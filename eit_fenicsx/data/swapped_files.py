"""Whether the reference holds the objects, and the data are the empty body.

Both frames depart from the uniform model by the same model error, and one of them by the objects
too. So the frames' difference is part of the departure of the one that holds the objects.

A swap is named at odds of 1,000, with one observation for each electrode.
"""

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.falloff import electrode_places, point_transfer
from eit_fenicsx.data.rig.four_electrode import Resistances
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.setup.setup import Setup

_NOTE = (
    "The data look more like the empty body than the reference does, so the two files may be "
    "swapped. That would make conductive objects look resistive, and the reverse. If the "
    "reference does hold objects, the result is the change from them."
)
# How many times likelier the frames must be if they are swapped.
_ODDS = 1000.0
# No model is taken to be better than this, relative to the readings. The effect of a tank's
# height is known only to the second share of itself.
_MODEL_ERROR, _ROUGH = 0.005, 0.1


def note_swapped_files(
    setup: Setup, protocol: Protocol, data: Floats, reference: Floats, transfer: Floats
) -> list[str]:
    """Warn if the frame `data` (N,) is the empty body, and the `reference` is not.

    Both are NaN for what is left out. `transfer` holds the (L, L) transfer resistances of the
    uniform body, which is not the empty one if the setup has organs or regions.
    """
    if setup.anatomy or setup.regions:
        return []
    is_shared = np.isfinite(data + reference)
    frames = [Resistances.of(protocol, np.where(is_shared, v, np.nan)) for v in (data, reference)]
    ours, theirs = (frame.among(frame.is_passive) for frame in frames)
    if len(ours.values) < 2 * len(transfer) or not (expected := ours.read(transfer)).any():
        return []
    weights = 1 / (np.abs(expected) + np.quantile(np.abs(expected[expected != 0]), 0.5))
    # In a slab's model, a tank's height looks like an object that one in its middle would cancel.
    bodies = [expected]
    if setup.domain.dim == 2:
        places = electrode_places(setup)
        bodies += [ours.read(point_transfer(places, height)) for height in (0, 1, 50)]
    basis = np.linalg.qr((weights * np.array(bodies)).T)[0]
    sizes = [np.sqrt(np.mean((weights * frame.values) ** 2)) for frame in (ours, theirs)]
    if not all(sizes):
        return []
    both = weights * np.array([ours.values / sizes[0], theirs.values / sizes[1]])
    of_data, of_reference = both - both @ basis @ basis.T
    # Noise in the reference is no object. Half of it breaks reciprocity.
    noise = 2 * np.mean((theirs.reciprocity_residual(weights) / sizes[1]) ** 2)
    of_height = np.sum((both[1] @ basis[:, 1:]) ** 2) / len(basis)
    error = max(np.mean(of_data**2), noise, _MODEL_ERROR**2 + _ROUGH**2 * of_height)
    # Model errors come electrode by electrode, so each electrode counts as one observation.
    log_odds = len(transfer) / 2 * (np.mean(of_reference**2) / error - 1)
    # The share of the difference that is in the reference is 1 if they are swapped, and else 0.
    difference = of_reference - of_data
    is_in_reference = abs(difference @ of_data) < difference @ difference / 3
    return [_NOTE] if log_odds > np.log(_ODDS) and is_in_reference else []
