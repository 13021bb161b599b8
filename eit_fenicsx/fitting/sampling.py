"""A fit with samples of its posterior."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.estimation.surrogate_transitions import sample
from eit_fenicsx.fitting.minimum import Minimum
from eit_fenicsx.fitting.posterior import Posterior
from eit_fenicsx.result.chains import CHAINS, mixing_notes
from eit_fenicsx.result.fit import Fit


def with_samples(fit: Fit, minimum: Minimum, count: int, seed: int) -> Fit:
    """A fit that is no answer gets a warning instead."""
    if fit.status != "converged":
        note = f"No samples were drawn, as the fit's status is {fit.status}."
        return replace(fit, warnings=(*fit.warnings, note))
    samples = np.tile(fit.phantom.parameters, (count, 1))
    if minimum.objective.unknowns(fit.phantom).free.any():
        posterior = Posterior.of(minimum, fit.phantom)
        coordinates, shape = posterior.coordinates, (-(-count // CHAINS), CHAINS)
        rng = np.random.default_rng(seed)
        points = sample(posterior.residual, posterior.jacobian(), coordinates.log_prior, shape, rng)
        samples = coordinates.parameters(np.concatenate(points)[:count])
    fit = replace(fit, samples=samples, options={**fit.options, "samples": count, "seed": seed})
    is_free = minimum.objective.unknowns(fit.phantom).free
    names = np.array(fit.phantom.names)[is_free].tolist()
    return replace(fit, warnings=(*fit.warnings, *mixing_notes(samples[:, is_free], names)))
