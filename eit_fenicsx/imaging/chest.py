"""The change in a chest's belt plane, by one linear map from the model of its anatomy."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.bodies.anatomy import own_organs
from eit_fenicsx.bodies.linear_model import LinearModel, linear_model
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.data.phase import common_phase
from eit_fenicsx.data.recording import sample_of, usable
from eit_fenicsx.estimation.hyperparameters import Component, Hyperprior, total
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.estimation.real_form import made_passive
from eit_fenicsx.imaging.chest_errors import ChestError
from eit_fenicsx.imaging.gaps import Reduction
from eit_fenicsx.imaging.greit import greit_map
from eit_fenicsx.imaging.reconstruction import Reconstruction, Request
from eit_fenicsx.imaging.uncertainty import of_both_parts

# A reference's distance from the mean body, where drawn subjects have 1 and real ones up to 2.
# Past the first it is worth a note, and past the second it is no chest in this belt.
_UNUSUAL, _UNLIKE = 2.5, 4.0
# An image is poor if it leaves this share of the change beyond the noise.
_POOR = 0.5
# Directions of the map that are this much weaker than its strongest change no image.
_NEGLIGIBLE = 1e-7


def chest_image(frames: Frames, request: Request) -> Reconstruction:
    """For frames with a reference, or a recording, on a setup with an anatomy."""
    if np.iscomplexobj(frames.values):
        return _by_parts(frames, request)
    (frames, kept, used), model, anatomy = usable(frames), frames.model, frames.setup.anatomy
    assert frames.reference is not None and anatomy
    body = linear_model(
        model, anatomy, np.where(used, frames.reference, np.nan), own_organs(frames.setup)
    )
    gaps = np.isnan(frames.values).any(axis=1, where=used)[kept]
    sample = frames.values[sample_of(kept if gaps.all() else kept[~gaps])]
    sample = np.where(used, np.where(np.isnan(sample), frames.reference, sample), np.nan)
    data = Observations.of(frames, sample, request.noise)
    body = _as_stated(body, data, request.weight)
    variances = body.hyperparameters(sample)
    precision = linalg.inv(total(body.components, variances))
    if request.method == "greit":
        basis, weight = greit_map(model, body.sensitivity, request.noise_figure)
    else:
        basis, weight = body.linear_map(variances), 1 / max(variances[name] for name in body.cross)
    strengths, directions = np.linalg.eigh(basis @ basis.T)
    directions = directions[:, strengths > _NEGLIGIBLE**2 * strengths[-1]]
    reduction = Reduction(body.normalise, lambda: precision, directions)

    others = {name: part for name, part in body.components.items() if name not in body.cross}
    changes = body.normalise(sample)
    left = _power(changes @ precision @ total(others, variances) * body.divisors, data)
    whole, noise = (
        _power(changes * body.divisors, data),
        data.noise.variance if data.noise else math.inf,
    )
    is_poor = body.misfit > _UNLIKE or left > _POOR**2 * whole + 9 * noise + 1e-18
    note = (
        f"The reference is {body.misfit:.0f} times as far from the mean {anatomy} as most chests "
        "are, so the image is smoothed. Check the setup, the belt's direction and its contacts."
    )
    points = model.mesh.centroids / model.setup.domain.scale
    return Reconstruction(
        reduction.of_recording(frames.values, kept),
        directions.T @ basis,
        body.tissue,
        model.setup.electrodes.impedances,
        "greit" if request.method == "greit" else anatomy,
        weight,
        math.sqrt(left / (whole or 1.0)),
        "poor_fit" if is_poor else "converged",
        notes=frames.notes + (note,) * (body.misfit > _UNUSUAL),
        errors=ChestError(body, variances, basis, changes, points),
        is_proportional=True,
        reduction=reduction,
    )


def _by_parts(frames: Frames, request: Request) -> Reconstruction:
    """Less each channel's phase in the reference, a change's parts show modulus and phase apart."""
    frames = usable(frames)[0]
    assert frames.reference is not None
    common = np.exp(1j * common_phase(frames.reference))
    reference = np.copysign(np.abs(frames.reference), (frames.reference / common).real)
    values = frames.values * np.sign(reference * frames.reference.conj())
    modulus, phase = (
        chest_image(replace(frames, values=part, reference=reference), request)
        for part in (values.real, reference + values.imag)
    )
    assert callable(modulus.errors) and callable(phase.errors)
    return modulus._replace(
        errors=partial(of_both_parts, modulus.errors, phase.errors),
        coefficients=np.hstack([modulus.coefficients, phase.coefficients]),
        basis=np.vstack([modulus.basis, 1j * phase.basis]),
        background=made_passive(modulus.background / common).item(),
        status=modulus.status if phase.status == "converged" else phase.status,
        notes=tuple(dict.fromkeys(modulus.notes)),
    )


def _as_stated(body: LinearModel, data: Observations, weight: float | None) -> LinearModel:
    """With the noise and the prior's weight held, where the user gives them."""
    components = dict(body.components)
    if data.stated:
        variances = data.stated.variance / (data.weights[data.used] * body.divisors) ** 2
        components["stated noise"] = Component(np.diag(variances), Hyperprior(1.0, math.inf))
    for name in body.cross if weight else ():
        components[name] = components[name]._replace(
            hyperprior=Hyperprior((weight or 1) ** -0.5, math.inf)
        )
    return replace(body, components=components)


def _power(values: Floats, data: Observations) -> float:
    """The mean square of (F, n) values in V, weighted as the noise's level is."""
    return float(np.mean((values * data.weights[data.used]) ** 2))
