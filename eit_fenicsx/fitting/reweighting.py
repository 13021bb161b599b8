"""The last stage on a real rig: weighting the misfit by its approximation errors."""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.approximation_errors import Errors, Response, electrode_errors
from eit_fenicsx.estimation.hyperparameters import (
    Component,
    Hyperprior,
    maximise_marginal_likelihood,
    total,
)
from eit_fenicsx.estimation.real_form import real_form
from eit_fenicsx.fitting import tuning
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.problem.acquisition.patterns import adapted


def reweighted(objective: Objective, x: State) -> Objective | None:
    """Under the errors that the misfit at a minimum x shows; None if white noise explains it.

    Errors and unknowns span a few directions for each electrode. Across those all is white noise.
    """
    model, data, prior = objective.model, objective.data, objective.prior
    now, weights = Response.of(model, x.phantom, x.z), data.weights[data.used, None]
    J, left = (rows[: data.count] for rows in (objective.jacobian(x), objective.residual(x)))
    before = None if data.reference is None else Response.homogeneous(model, *prior)
    own = electrode_errors(adapted(data.protocol, keep=data.used), now, before)
    earlier = objective.whitening or (lambda rows: rows)
    own = {
        name: (earlier(real_form(weights * A)), hyperprior) for name, (A, hyperprior) in own.items()
    }
    columns = np.hstack([J, *(A for A, _ in own.values())])
    Q = linalg.orth(columns / (np.linalg.norm(columns, axis=0) + 1e-300), rcond=1e-6)
    within, freedom = Q.T @ left, len(Q) - Q.shape[1]
    across = max(np.sum((left - Q @ within) ** 2), objective.floor) / max(freedom, 1)
    noise = math.sqrt(max(across, data.stated.variance if data.stated else 0))
    errors: Errors = {n: Component.of(Q.T @ A, p) for n, (A, p) in own.items()}
    white: Errors = {
        "white": Component(np.eye(len(within)), Hyperprior(noise, freedom, least=noise))
    }
    # What a small move of the unknowns would explain says nothing of the errors.
    plain = white | {"unknowns": Component.of(Q.T @ J, tuning.SMALL_MOVE)}
    variances = maximise_marginal_likelihood(plain | errors, within[None], {}, 20)
    gain = _surprise(
        total(plain, {**variances, "white": float(np.mean(left**2))}), within
    ) - _surprise(total(plain | errors, variances), within)
    if gain < tuning.STRUCTURED:
        return None
    root = linalg.cholesky(total(white | errors, variances), lower=True)
    inner = Q @ (linalg.inv(root) - np.eye(len(root)) / math.sqrt(variances["white"]))

    def whitening(rows: Floats) -> Floats:
        rows = earlier(rows)
        return objective.prior_deviation * (
            rows / math.sqrt(variances["white"]) + inner @ (Q.T @ rows)
        )

    return replace(objective, whitening=whitening)


def _surprise(covariance: Floats, sample: Floats) -> float:
    """−log of a Gaussian's density, up to a constant."""
    return (
        float(sample @ np.linalg.solve(covariance, sample) + np.linalg.slogdet(covariance)[1]) / 2
    )
