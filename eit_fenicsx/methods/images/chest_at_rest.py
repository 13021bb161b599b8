"""The image of a chest's conductivity at rest, where fluid and trapped air show."""

import math

import numpy as np

from eit_fenicsx.anatomy.organs import own_organs
from eit_fenicsx.anatomy.patient import examine_patient
from eit_fenicsx.anatomy.resting import RestingChest
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.errors import InputError
from eit_fenicsx.methods.images.reconstruction import ImageRequest, Reconstruction


def image_chest_at_rest(frames: Frames, request: ImageRequest) -> Reconstruction:
    """Image one frame of a chest absolutely, in the belt's plane."""
    anatomy, model = frames.setup.anatomy, frames.model
    if not anatomy or frames.reference is not None or frames.is_recording:
        raise InputError(
            'The method "resting" images one frame of a chest, with no reference. Use a setup with '
            "an anatomy, such as adult, and choose a frame after breathing out."
        )
    options = request.weight, request.noise, request.background, request.within, request.bounds
    is_plain = request.prior == ImageRequest().prior and not (request.segment or request.linear)
    if np.iscomplexobj(frames.values) or not is_plain or any(o is not None for o in options):
        raise InputError('The method "resting" has its own prior and noise, and takes no options.')
    patient = examine_patient(model, anatomy, frames.values[0], own_organs(frames.setup))
    chest, modes = patient.chest, patient.ensemble.modes[:, :, 0]
    variances = np.sum(modes * (chest.covariance @ modes), axis=0) + patient.ensemble.remainder
    return Reconstruction(
        np.ones((1, 1)),
        (patient.to_cells @ chest.body.log_conductivity[:, 0])[None],
        patient.tissue,
        model.setup.electrodes.impedances,
        anatomy,
        None,
        chest.error if math.isfinite(chest.error) else 1.0,
        "converged" if chest.is_own else "poor_fit",
        notes=frames.notes + note_fallback(chest, anatomy),
        errors=patient.to_cells @ np.sqrt(variances),
    )


def note_fallback(chest: RestingChest, anatomy: str) -> tuple[str, ...]:
    """Return a note if the reference could not show the subject's own chest."""
    if chest.is_own:
        return ()
    cause = (
        f"Its readings are {chest.error:.0%} from any chest's, as with uncalibrated channels"
        if math.isfinite(chest.error)
        else "Too few of its readings are clear of zero and of the driven electrodes"
    )
    return (
        f"The reference cannot show this subject's own chest, so a typical {anatomy}'s is used. "
        f"{cause}.",
    )
