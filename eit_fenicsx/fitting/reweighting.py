"""The last stage on a real rig: fitting again with its approximation errors allowed for."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.approximation_errors import Errors, channel_errors, electrode_errors
from eit_fenicsx.estimation.hyperparameters import (
    Component,
    Variances,
    maximise_marginal_likelihood,
    total,
)
from eit_fenicsx.estimation.readings import IndependentReadings
from eit_fenicsx.estimation.reference_state import ReferenceState
from eit_fenicsx.fitting import tuning
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.model.model import transfer


def reweighted(objective: Objective, x: State) -> Objective | None:
    """Under the errors that the misfit at a minimum x shows; None if white noise explains it."""
    if objective.model.setup.electrodes.count > tuning.MAX_WEIGHTED_ELECTRODES:
        return None
    model, data, (background, z, *_) = objective.model, objective.data, objective.calibration
    readings = IndependentReadings.of(model, data, restrict=False)
    state = ReferenceState(readings, background, z, data.reference is not None)
    left = readings.reduce(data.frames - objective.simulate(x))
    J = objective.jacobian(x)[: data.used.sum()] / data.weights[data.used, None]
    errors = electrode_errors(state, transfer(model, x.phantom, x.z))
    errors |= channel_errors(state, readings.reduce(data.changes))
    # What a small move of the unknowns would explain says nothing of the errors.
    unknowns: Errors = {"": Component.of(readings.estimator @ J, tuning.SMALL_MOVE)}
    white = {name: errors[name] for name in ("white", "noise") if name in errors}
    (_, plain), (variances, full) = (_best_explanation(e | unknowns, left) for e in (white, errors))
    if full < plain + tuning.STRUCTURED:
        return None
    root = linalg.cholesky(total(errors, variances), lower=True) / objective.prior_deviation
    return replace(
        objective, whitening=linalg.solve_triangular(root, readings.estimator, lower=True)
    )


def _best_explanation(components: Errors, data: Floats) -> tuple[Variances, float]:
    """The variances for one sample (1, r), and its log marginal likelihood up to a constant."""
    variances = maximise_marginal_likelihood(components, data, {}, 15)
    root = linalg.cholesky(total(components, variances), lower=True)
    cost = np.sum(linalg.solve_triangular(root, data.T, lower=True) ** 2)
    return variances, float(-cost / 2 - np.log(np.diag(root)).sum())
