"""How far a chest's image is from the truth.

Subjects of the ensemble that fit this one's reference and its change are imaged by the same map,
with the errors that the model expects. Their lungs have sharp edges and dead zones, so the
differences include the image's blur, which a Gaussian posterior would leave out.

The drawn subjects that best fit the reference and the breath are imaged by the same map, so blur
counts too. An index's standard error is the 90% quantile of its error over 256 of them, divided by
1.645.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize
from scipy.special import softmax

from eit_fenicsx.anatomy.linear_model import LinearModel
from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.error_draws import root_mean_square
from eit_fenicsx.inverse.linear_posterior import LinearPosterior

_BATCH, _BATCHES = 64, 8
# The subjects' weights are flattened until they count as so many: enough for a deviation to 10%.
_EFFECTIVE = 50
# The share of an error in the resting log σ that goes into the log of the sensitivity there, and
# the share of the model's errors that is drawn: it states them generously, to steady the image.
# Both were set for the intervals' coverage on simulated subjects.
_LOCAL, _GENEROUS = 0.35, 0.7


@dataclass(frozen=True, eq=False)
class ChestError:
    """The errors of the images that `basis` makes of a sample of normalised `changes`, as Δσ/σ."""

    body: LinearModel
    posterior: LinearPosterior
    basis: Floats  # (n, cells)
    changes: Floats  # (F, n)

    def __call__(self) -> Floats:
        """Return the root mean square error in each cell."""
        return root_mean_square(self.draws(_BATCHES).T)

    def draws(self, batches: int) -> Floats:
        """Draw possible errors of the image, (cells, some)."""
        images, truths = self.simulate(batches)
        return images - truths

    def simulate(self, batches: int) -> tuple[Floats, Floats]:
        """Draw true changes like this subject's. Returns their images and them, each (cells, n)."""
        body, variances, count = self.body, self.posterior.variances, batches * _BATCH
        rng, (weights, sizes) = np.random.default_rng(0), self._subject_weights
        chosen = np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count)
        truths = sizes[chosen] * body.patient.ensemble.ventilation[chosen].T
        # The resting conductivity is not known exactly, and so neither is the sensitivity.
        mistakes = _draw_normal(body.patient.chest.covariance, count, rng)
        factors = np.exp(_LOCAL * body.patient.ensemble.modes[:, :, 0].T @ mistakes)
        data = body.parts["lungs"].J @ (factors * truths)
        data += _GENEROUS * sizes[chosen] * _draw_normal(body.breath_errors, count, rng)
        for name, part in body.parts.items():
            if name != "lungs":
                drawn = _draw_normal(variances[name] * body.priors.parts[str(name)], count, rng)
                truths, data = truths + drawn, data + part.J @ drawn
        data += _draw_normal(self._errors, count, rng)
        return self.basis.T @ data, body.patient.to_cells @ truths

    @cached_property
    def _errors(self) -> Floats:
        """The covariance (n, n) of the noise, and of what no subject models."""
        variances, parts = self.posterior.variances, self.posterior.parts
        unmodelled = sum(
            variances[name] * (part.component.covariance - part.J @ part.CJt)
            for name, part in parts.items()
        )
        unmodelled -= variances["lungs"] * self.body.breath_errors
        return self.posterior.noise.covariance(variances) + _GENEROUS**2 * unmodelled

    @cached_property
    def _subject_weights(self) -> tuple[Floats, Floats]:
        """Each subject's probability, and the factor on its ventilation that gives this change."""
        patient, whiten, J = self.body.patient, self.posterior.whiten, self.body.parts["lungs"].J
        scores, chest = patient.ensemble.scores, patient.chest
        # The reference's likelihood is its Gaussian posterior over the scores' prior.
        root = linalg.cholesky(chest.covariance, lower=True)
        away = linalg.solve_triangular(root, (scores - chest.scores).T, lower=True)
        logs = (np.sum(scores**2, axis=1) - np.sum(away**2, axis=0)) / 2

        images = self.posterior.estimate(self.changes.T)["lungs"]
        _, strengths, axes = np.linalg.svd((J @ images).T, full_matrices=False)
        size = np.linalg.norm(strengths) / len(self.changes) ** 0.5
        main = np.copysign(size, axes[0] @ J @ images[:, 0]) * axes[0]
        breaths = J @ patient.ensemble.ventilation.T
        ours, theirs = whiten(main), whiten(breaths)
        # The change's likelihood at the best size, for readings of which half are independent.
        cosines = ours @ theirs / (np.linalg.norm(ours) * np.linalg.norm(theirs, axis=0) + 1e-300)
        logs -= len(ours) / 4 * np.log1p(1e-9 - cosines**2)
        lengths = np.linalg.norm(breaths, axis=0)
        sizes = np.copysign(size, main @ breaths) / np.maximum(
            lengths, np.median(lengths) / 5 + 1e-300
        )
        return _flatten_weights(logs), sizes


def _flatten_weights(logs: Floats) -> Floats:
    """Turn log likelihoods into weights, with an exponent that leaves enough subjects in play."""

    def excess(exponent: float) -> float:
        return float(1 / np.sum(softmax(exponent * logs) ** 2) - min(_EFFECTIVE, len(logs) / 2))

    return softmax(logs * (1.0 if excess(1.0) > 0 else optimize.brentq(excess, 0, 1, rtol=0.01)))


def _draw_normal(covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw columns with this covariance, which may be singular.

    `ErrorDraws` takes its one root from eigenvalues. A chest needs several, and a pivoted Cholesky
    factor takes a tenth of the time.
    """
    factor, pivots, rank, _ = linalg.lapack.dpstrf(covariance, lower=True)
    root = np.tril(factor)[np.argsort(pivots), :rank]
    return root @ rng.standard_normal((rank, count))
