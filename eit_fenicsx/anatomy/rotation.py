"""Whether a belt is turned: the evidence for each turn by whole electrodes.

The reference, the breath and the pulse are each compared with the ensemble, as linearised at its
mean body, with the electrodes renumbered. No turn needs a solve of its own.
"""

from dataclasses import replace

import numpy as np

from eit_fenicsx.anatomy.extrusion import readout
from eit_fenicsx.anatomy.patient import Patient
from eit_fenicsx.anatomy.resting import add_mimicry, linearise_reference
from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.complex_values import second_moments
from eit_fenicsx.inverse.evidence import exactly
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
from eit_fenicsx.inverse.noise.model import noise_with_covariance
from eit_fenicsx.result.chest.belt import wrap_degrees

_TURNS, _ROUNDS = 16, 8
# The error of each reading of a breath or a pulse, relative to its signal. It is as large as real
# chests need, since a false alarm costs more than a little power.
_UNMODELLED = 0.4
# The lungs' change in a beat, and a change anywhere, relative to that of the organ in question.
_PERFUSION, _ANYWHERE = 0.3, 0.3
_ANYWHERE_LENGTH = 0.25


def weigh_turns(
    patient: Patient, breath: Floats | None, beat: Floats | None
) -> dict[float, Floats]:
    """Return the log evidence from the reference, the breath and the beat, for turns of the belt.

    The keys are in degrees of the belt towards the subject's left, from −180 to 180. `breath` and
    `beat` are changes (N,) in V, or None.
    """
    section, readings, ensemble = patient.section, patient.readings, patient.ensemble
    count = len(section.order)
    # A turn by an odd number would exchange the electrodes of a square layout's pairs.
    step = max(count // _TURNS, count // len(np.unique(section.sites)))
    shifts = range(0, count, step)
    protocol = patient.model.setup.protocol
    rows = [
        readout(replace(section, order=np.roll(section.order, -s)), protocol)[readings.used]
        for s in shifts
    ]
    anywhere = section.correlation(_ANYWHERE_LENGTH)
    lungs, heart = (second_moments(f).astype(float) for f in (ensemble.ventilation, ensemble.heart))
    priors = lungs, heart + _PERFUSION**2 * lungs
    evidence = [_weigh_reference(patient, rows)]
    for change, prior in zip((breath, beat), priors, strict=True):
        evidence.append(_weigh_change(patient, rows, change, prior + _ANYWHERE**2 * anywhere))
    degrees = wrap_degrees(360 * np.array(shifts) / count)
    return dict(zip(degrees.tolist(), np.transpose(evidence), strict=True))


def _weigh_reference(patient: Patient, turned_rows: list[Floats]) -> Floats:
    """Return the reference's log evidence for each turn, under the errors that suit the best."""
    readings, ensemble = patient.readings, patient.ensemble
    if readings.is_telling.sum() < len(patient.section.order):
        return np.zeros(len(turned_rows))
    problems = [linearise_reference(ensemble, replace(readings, rows=r)) for r in turned_rows]
    evidence = np.zeros(len(problems))
    for _ in range(2):
        best, data = problems[evidence.argmax()]
        variances = best.choose_variances(data[None], _ROUNDS).variances
        for k, (linear, data) in enumerate(problems):
            noise = add_mimicry(linear.noise, linear.parts["chest"].J, ensemble, variances)
            everything = LinearPosterior(linear.parts, noise, variances).everything
            evidence[k] = everything.whitening(len(data), variances).log_likelihood(data)
    return evidence


def _weigh_change(
    patient: Patient, turned_rows: list[Floats], change: Floats | None, prior: Floats
) -> Floats:
    """Return a change's log evidence for each turn, at the size that suits each best."""
    readings, ensemble = patient.readings, patient.ensemble
    evidence = np.zeros(len(turned_rows))
    if change is None:
        return evidence
    data = change[readings.used] / readings.normalisation.divisors(readings.reference)
    # Of two reciprocal readings, one is enough.
    keep = np.isfinite(data) & ~np.tril(readings.same, -1).any(axis=1) & ~readings.has_contact
    if keep.sum() < len(patient.section.order) or not data[keep].any():
        return evidence
    of_transfer = ensemble.by_lungs.T @ prior @ ensemble.by_lungs
    for k, rows in enumerate(turned_rows):
        relative = replace(readings, rows=rows).relative_rows(ensemble.transfer)[keep]
        covariance = relative @ of_transfer @ relative.T
        covariance += _UNMODELLED**2 * readings.redundancy * np.diag(np.diag(covariance))
        noise = noise_with_covariance("all", covariance, exactly(1.0))
        whitening = noise.whitening(len(relative), {})
        misfit = np.sum(whitening.apply(data[keep]) ** 2)
        evidence[k] = -(keep.sum() * np.log(misfit) + whitening.log_determinant) / 2
    return evidence
