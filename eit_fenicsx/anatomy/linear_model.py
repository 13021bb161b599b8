"""The linear Gaussian model of a chest's image, log(σ/σ_ref) in the belt's plane, and its data.

It is linearised about the subject's own resting chest. What a breath does to the readings besides
its image is an approximation error, after Kaipio and Somersalo (Statistical and Computational
Inverse Problems, Springer 2005), and grows with the breath.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx.anatomy import subjects
from eit_fenicsx.anatomy.ensemble import FADING
from eit_fenicsx.anatomy.patient import Patient
from eit_fenicsx.anatomy.priors import ImagePriors, build_priors, narrow_prior
from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.evidence import Component, Hyperprior, Variances
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
from eit_fenicsx.inverse.noise.model import Noise, noise_along
from eit_fenicsx.inverse.parts import LinearPart

# Movement that comes with a breath, per unit of the lungs' change. Left to the marginal likelihood,
# it takes over the change that both lungs share, and the image can even change sign.
_CHEST_MOVEMENT = 0.03  # strain
_ELECTRODE_MOVEMENT = 0.01  # in radii
_ASYMMETRY = 0.3  # of the change above the belt against that below
# What no drawn subject has, such as ribs and anisotropic muscle, relative to each reading's signal.
# It is this multiple of what the reference shows of it, within these bounds. All three were set on
# simulated subjects and the real recordings.
_UNMODELLED, _UNMODELLED_BOUNDS = 4.0, (0.1, 0.6)
# Changes in the chest's wall, such as its muscles', relative to that and to the lungs' change.
_WALL = 1.5
# Images are of log σ, and errors of the normalised readings. All are left nearly free.
_HYPERPRIORS = {
    "lungs": Hyperprior(1e-4, 0.1, start=0.1),
    "heart": Hyperprior(1e-4, 0.1, start=0.02),
    "tissue": Hyperprior(1e-4, 0.1, start=0.02),
    "centre": Hyperprior(1e-4, 0.1, start=0.02),
    "noise": Hyperprior(1e-6, 0.1, start=1e-3),
    "relative noise": Hyperprior(1e-6, 0.1, least=1e-6, start=1e-3),
    "reciprocal noise": Hyperprior(1e-6, 0.1, start=1e-3),
    "contacts": Hyperprior(1e-6, 0.1, start=1e-2),
}
_ITERATIONS = 10
# The error that is assumed of a reference whose readings cannot show it.
_UNTESTED = 0.1


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The joint Gaussian distribution of a chest's image and the changes of its n readings.

    Normalised data are the sum of the `noise` and of what the `parts` of the image add, which
    includes the errors that grow with them. A part has one unknown at each of p points.
    """

    patient: Patient
    divisors: Floats  # (n,), in V

    priors: ImagePriors
    parts: Mapping[Hashable, LinearPart]
    noise: Noise
    breath_errors: Floats  # (n, n): the covariance of what comes with a breath, but for its image
    unmodelled: float  # each reading's error, relative to its signal

    def normalise(self, frames: Floats) -> Floats:
        """Turn frames (..., N) in V into relative changes (..., n) from the reference."""
        readings = self.patient.readings
        return (frames[..., readings.used] - readings.reference) / self.divisors

    def fit_variances(self, frames: Floats) -> LinearPosterior:
        """Fit the priors to frames (F, N) or (N,): their variances, and where the lungs change."""
        samples = np.atleast_2d(self.normalise(frames))
        lungs, prior = self.parts["lungs"], self.priors.parts["lungs"]
        hyperprior, start = lungs.component.hyperprior, {}
        if np.isfinite(hyperprior.freedom):
            # The lungs have as much detail as the size of their breath implies. Clean data would
            # otherwise lower their variance, and leave their broad features to the other parts.
            usual = noise_along(
                "size", (lungs.J @ self.priors.usual)[:, None], _HYPERPRIORS["lungs"]
            )
            trial = LinearPosterior(self.parts, self.noise + usual, {})
            start = dict(trial.choose_variances(samples, _ITERATIONS).variances)
            hyperprior = hyperprior._replace(least=start.pop("size") ** 0.5)

        def fit(part: LinearPart, start: Variances) -> LinearPosterior:
            part = part._replace(component=part.component.with_hyperprior(hyperprior))
            posterior = LinearPosterior({**self.parts, "lungs": part}, self.noise, start)
            return posterior.choose_variances(samples, _ITERATIONS)

        first = fit(lungs, start)
        prior = narrow_prior(prior, first.estimate(samples.T)["lungs"], self.priors.neighbours)
        return fit(self.make_part("lungs", lungs.J, prior, self.breath_errors), first.variances)

    def linear_map(self, posterior: LinearPosterior) -> Floats:
        """Return the matrix (n, cells) from normalised frames to their posterior mean images."""
        return (self.patient.to_cells @ posterior.gain(*self.parts).T).T

    def make_part(
        self, name: str, J: Floats, prior: Floats, errors: Floats | float = 0.0
    ) -> LinearPart:
        """Carry a prior (p, p) to the data through J (n, p), with the errors that grow with it."""
        cross = prior @ J.T
        covariance = J @ cross + errors
        sizes = self.unmodelled * np.sqrt(self.patient.readings.redundancy * np.diag(covariance))
        covariance += self.patient.readings.same * np.outer(sizes, sizes)
        return LinearPart(J, cross, Component(_HYPERPRIORS[name], covariance))


def linear_model(patient: Patient) -> LinearModel:
    """Build the linear model of changes from a subject's reference frame."""
    readings, ensemble, chest = patient.readings, patient.ensemble, patient.chest
    body, divisors = chest.body, readings.normalisation.divisors(readings.reference)
    readout = readings.relative_rows(patient.transfer)
    shown = chest.unmodelled if np.isfinite(chest.unmodelled) else _UNTESTED
    unmodelled = float(np.clip(_UNMODELLED * shown, *_UNMODELLED_BOUNDS))
    # How far the subject is from the ensemble: its unmodelled error beyond the least.
    doubt = (unmodelled**2 - _UNMODELLED_BOUNDS[0] ** 2) ** 0.5
    priors = build_priors(patient.section, ensemble, chest, doubt)
    by_lungs, by_tissue = (readout @ (p @ body.by_tissue).T for p in (ensemble.profile, FADING))

    # The ensemble's derivatives are relative to the mean body's readings.
    of_mean = readings.relative_rows(ensemble.transfer)
    off_plane, odd = ensemble.off_plane.astype(float), of_mean @ ensemble.by_odd_change.T
    strains = body.by_movements(subjects.chest_movements(body.build.points)) @ readout.T
    moves = np.vstack(
        [
            _CHEST_MOVEMENT * strains,
            _ELECTRODE_MOVEMENT * ensemble.by_electrodes @ of_mean.T,
        ]
    )
    errors = (
        moves.T @ moves
        + of_mean @ (off_plane.T @ off_plane / len(off_plane)) @ of_mean.T
        + (_WALL * unmodelled) ** 2 * by_tissue @ priors.wall @ by_tissue.T
        + _ASYMMETRY**2 * odd @ priors.parts["lungs"] @ odd.T
    )
    noise = _describe_noise(patient, divisors)
    model = LinearModel(patient, divisors, priors, {}, noise, errors, unmodelled)
    # Under trigonometric drives most patterns stay near the wall. Their silence would count for the
    # priors of deep regions, and draw the lungs into those.
    others = ["tissue"] if readings.has_contact.mean() > 0.5 else list(priors.parts)[1:]
    parts: dict[Hashable, LinearPart] = {
        "lungs": model.make_part("lungs", by_lungs, priors.parts["lungs"], errors)
    }
    parts |= {name: model.make_part(name, by_tissue, priors.parts[name]) for name in others}
    return replace(model, parts=parts)


def _describe_noise(patient: Patient, divisors: Floats) -> Noise:
    """Build the model of the instrument's noise in the normalised readings."""
    readings = patient.readings
    covariances = {
        "noise": np.diag(np.median(divisors**2) / divisors**2),
        "relative noise": np.eye(len(divisors)),
        "reciprocal noise": readings.same,  # as where a device measures each pair only once
    }
    if readings.has_contact.any():
        columns = readings.by_contacts / divisors[:, None]
        covariances["contacts"] = columns @ columns.T / np.mean(columns**2) / columns.shape[1]
    return Noise({name: Component(_HYPERPRIORS[name], C) for name, C in covariances.items()})
