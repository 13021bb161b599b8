"""The last stage at quality `fine`: fitting on meshes that follow the shapes."""

import logging
from dataclasses import dataclass, replace

from eit_fenicsx.arrays import Floats
from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.errors import InputError
from eit_fenicsx.estimation.levenberg_marquardt import (
    Outcome,
    Settings,
    Stepper,
    Trial,
    levenberg_marquardt,
)
from eit_fenicsx.fitting import tuning
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.mesh.sizing import fitting_obstacle
from eit_fenicsx.model.model import discretisation, model_of

log = logging.getLogger(__name__)


def continued(
    objective: Objective, outcome: Outcome[State], settings: Settings
) -> tuple[Objective, Outcome[State]]:
    """On the objective's own model, from where a draft or a surrogate has led."""
    objective, x = replace(objective, surrogate=None, whitening=None), outcome.best.x
    if discretisation(objective.model).remeshes and x.phantom.shapes:
        objective, last = _refine(objective, x, settings)
        return objective, outcome.then(last)
    return objective, outcome.then(objective.minimise(x, settings))


def _refine(
    objective: Objective, start: State, settings: Settings
) -> tuple[Objective, Outcome[State]]:
    """Fit on a mesh whose nodes move with the shapes, and remesh when they have moved far.

    Returns the objective on the last mesh too.
    """
    trials: tuple[Trial[State], ...] = ()
    base = discretisation(objective.model)
    for _ in range(tuning.MAX_MESHES):
        fitted = _Moving(replace(objective, model=model_of(base.serving(start.phantom))))
        outcome = levenberg_marquardt(fitted, start, replace(settings, damping=1e-9))
        trials, start = trials + outcome.trials, outcome.best.x
        if fitted.distortion(start) <= tuning.ACCURATE:
            return fitted.objective, Outcome(trials, outcome.status)
    return fitted.objective, Outcome(trials, "not_converged")


@dataclass(frozen=True)
class _Moving:
    """The objective on one fitted mesh, as far as that mesh can follow."""

    objective: Objective

    def distortion(self, x: State) -> float:
        problem = discretisation(self.objective.model).problem
        assert isinstance(problem.embedding, Fitted)
        return problem.embedding.distortion(problem.mesh, x.phantom)

    def residual(self, x: State) -> Floats:
        if self.distortion(x) > tuning.USABLE or fitting_obstacle(
            self.objective.model.setup, x.phantom
        ):
            raise InputError("The mesh cannot follow the shapes that far.")
        return self.objective.residual(x)

    def linearise(self, x: State, residual: Floats) -> Stepper[State]:
        if self.distortion(x) > tuning.ACCURATE:
            return lambda damping: (None, 0.0)  # ends this round, for a new mesh
        return self.objective.linearise(x, residual)
