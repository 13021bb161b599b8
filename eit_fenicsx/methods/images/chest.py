"""The change in a chest's belt plane, by one linear map from the model of its anatomy."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from eit_fenicsx.anatomy.linear_model import LinearModel, linear_model
from eit_fenicsx.anatomy.organs import own_organs
from eit_fenicsx.anatomy.patient import Patient, examine_patient
from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.data.phase import common_phase
from eit_fenicsx.data.recording import sample_of, usable
from eit_fenicsx.inverse.complex_values import clip_phase
from eit_fenicsx.inverse.evidence import Hyperprior, exactly
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
from eit_fenicsx.inverse.noise.model import noise_with_covariance
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.methods.images.chest_at_rest import note_fallback
from eit_fenicsx.methods.images.chest_errors import ChestError
from eit_fenicsx.methods.images.gaps import Reduction
from eit_fenicsx.methods.images.greit import greit_map
from eit_fenicsx.methods.images.in_time import smooth_in_time
from eit_fenicsx.methods.images.reconstruction import FrameModel, ImageRequest, Reconstruction

# Real references leave errors of up to 0.3 in their log readings. Past this it is no chest's.
_UNLIKE = 0.6
# An image is poor if it leaves this share of the change beyond the noise.
_POOR = 0.5
# Directions of the map that are this much weaker than its strongest change no image.
_NEGLIGIBLE = 1e-7


def image_chest(frames: Frames, request: ImageRequest) -> Reconstruction:
    """Image frames with a reference, or a recording, on a setup with an anatomy."""
    if np.iscomplexobj(frames.values):
        return _image_both_parts(frames, request)
    (frames, kept, used), model, anatomy = usable(frames), frames.model, frames.setup.anatomy
    assert frames.reference is not None and anatomy
    reference = np.where(used, frames.reference, np.nan)
    patient = examine_patient(model, anatomy, reference, own_organs(frames.setup))
    body = linear_model(patient)
    gaps = np.isnan(frames.values).any(axis=1, where=used)[kept]
    sample = frames.values[sample_of(kept if gaps.all() else kept[~gaps])]
    sample = np.where(used, np.where(np.isnan(sample), frames.reference, sample), np.nan)
    data = Observations.of(frames, sample, request.noise).discount_noisy_electrodes()
    body = _apply_statements(body, data, request.weight)
    found = _apply_map(frames, kept, request, body, data, body.fit_variances(sample))
    seconds = request.correlation_time
    return found if seconds is None else smooth_in_time(found, frames, seconds)


def _apply_map(
    frames: Frames,
    kept: Integers,
    request: ImageRequest,
    body: LinearModel,
    data: Observations,
    posterior: LinearPosterior,
) -> Reconstruction:
    """Image the frames by the map of a posterior, and judge it on their sample in `data`."""
    patient, model, anatomy = body.patient, frames.model, frames.setup.anatomy
    assert anatomy
    variances = posterior.variances
    precision = linalg.inv(posterior.everything.covariance(variances))
    if request.method == "greit":
        basis, weight = greit_map(model, _uniform_sensitivity(patient), request.noise_figure)
    else:
        basis, weight = body.linear_map(posterior), 1 / max(variances[name] for name in body.parts)
    strengths, directions = np.linalg.eigh(basis @ basis.T)
    directions = directions[:, strengths > _NEGLIGIBLE**2 * strengths[-1]]
    reduction = Reduction(body.normalise, lambda: precision, directions)

    changes = body.normalise(data.frames)
    left = _power(changes @ precision @ body.noise.covariance(variances) * body.divisors, data)
    whole, noise = (
        _power(changes * body.divisors, data),
        data.noise.variance if data.noise else math.inf,
    )
    error = patient.chest.error
    is_unlike = (error if math.isfinite(error) else patient.readings.departure) > _UNLIKE
    is_poor = is_unlike or left > _POOR**2 * whole + 9 * noise + 1e-18
    notes = note_fallback(patient.chest, anatomy) * (request.method != "greit")
    notes += (
        f"The reference is unlike any {anatomy}'s. Check the setup, the order of the values and "
        "the belt's contacts.",
    ) * is_unlike
    instrument = tuple(name for name in body.noise.components if name != "contacts")
    identity = np.eye(len(directions))
    return Reconstruction(
        reduction.of_recording(frames.values, kept),
        directions.T @ basis,
        patient.tissue,
        model.setup.electrodes.impedances,
        "greit" if request.method == "greit" else anatomy,
        weight,
        math.sqrt(left / (whole or 1.0)),
        "poor_fit" if is_poor else "converged",
        notes=frames.notes + data.notes + notes,
        errors=ChestError(body, posterior, basis, changes),
        is_proportional=True,
        reduction=reduction,
        frame_model=FrameModel(
            posterior,
            instrument,
            identity,
            identity,
            directions,
            partial(_apply_map, frames, kept, request, body, data),
        ),
    )


def _uniform_sensitivity(patient: Patient) -> Floats:
    """Return ∂(normalised data)/∂log σ (n, cells) of a 3D body with this outline and no organs."""
    ensemble, section = patient.ensemble, patient.section
    by_point = (
        ensemble.uniform_by_tissue @ patient.readings.relative_rows(ensemble.uniform_transfer).T
    )
    density = by_point / section.point_areas[:, None] / section.radius**2
    return (patient.to_cells @ density).T * patient.model.mesh.areas


def _image_both_parts(frames: Frames, request: ImageRequest) -> Reconstruction:
    """Image modulus and phase apart, from a change's parts less the reference's own phases."""
    frames = usable(frames)[0]
    assert frames.reference is not None
    common = np.exp(1j * common_phase(frames.reference))
    reference = np.copysign(np.abs(frames.reference), (frames.reference / common).real)
    values = frames.values * np.sign(reference * frames.reference.conj())
    modulus, phase = (
        image_chest(replace(frames, values=part, reference=reference), request)
        for part in (values.real, reference + values.imag)
    )
    assert callable(modulus.errors) and callable(phase.errors)
    return modulus._replace(
        errors=partial(_join_errors, modulus.errors, phase.errors),
        frame_errors=modulus.frame_errors and partial(_join_frame_errors, modulus, phase),
        coefficients=np.hstack([modulus.coefficients, phase.coefficients]),
        basis=np.vstack([modulus.basis, 1j * phase.basis]),
        background=clip_phase(modulus.background / common).item(),
        status=modulus.status if phase.status == "converged" else phase.status,
        notes=tuple(dict.fromkeys(modulus.notes)),
    )


def _apply_statements(body: LinearModel, data: Observations, weight: float | None) -> LinearModel:
    """Hold the prior's weight if it is stated. Add noise that is stated, or that is not white."""
    noise, parts = body.noise, dict(body.parts)
    if data.noise and (data.stated or data.notes or data.correlation):
        root = np.linalg.inv(data.decorrelate(np.diag(data.weights[data.used] * body.divisors)))
        level = exactly(1.0) if data.stated else Hyperprior(1.0, 0.1, most=1.0)
        noise += noise_with_covariance("rig", data.noise.variance * root @ root.T, level)
    for name, part in body.parts.items() if weight else ():
        held = part.component.with_hyperprior(exactly((weight or 1) ** -0.5))
        parts[name] = part._replace(component=held)
    return replace(body, noise=noise, parts=parts)


def _join_errors(modulus: Callable[[], Floats], phase: Callable[[], Floats]) -> Numbers:
    return modulus() + 1j * phase()


def _join_frame_errors(modulus: Reconstruction, phase: Reconstruction) -> Numbers:
    assert modulus.frame_errors and phase.frame_errors
    units = np.repeat([1, 1j], [len(phase.coefficients), phase.basis.shape[1]])
    return np.vstack([modulus.frame_errors(), units * phase.frame_errors()])


def _power(values: Floats, data: Observations) -> float:
    """The mean square of (F, n) values in V, weighted as the noise's level is."""
    return float(np.mean((values * data.weights[data.used]) ** 2))
