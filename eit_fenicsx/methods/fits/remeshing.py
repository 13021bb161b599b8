"""The last stage at quality `fine`: fitting on meshes that follow the shapes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.inverse.levenberg_marquardt import Outcome, Settings, Trial
from eit_fenicsx.inverse.noise.model import Noise
from eit_fenicsx.mesh.generation.sizing import fitting_obstacle
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.problem.interior.phantom import Phantom


def continue_on_model(
    objective: Objective, outcome: Outcome[Candidate], settings: Settings
) -> tuple[Objective, Outcome[Candidate]]:
    """Go on with the objective's own model, from where a draft or a surrogate has led."""
    objective, x = replace(objective, surrogate=None, errors=Noise()), outcome.best.x
    if discretisation(objective.model).remeshes and x.phantom.shapes:
        objective, last = _fit_on_moving_meshes(objective, x, settings)
        return objective, outcome.then(last)
    return objective, outcome.then(objective.minimise(x, settings))


def _fit_on_moving_meshes(
    objective: Objective, start: Candidate, settings: Settings
) -> tuple[Objective, Outcome[Candidate]]:
    """Fit on a mesh whose nodes move with the shapes, and remesh when they have moved far.

    Returns the objective on the last mesh too.
    """
    trials: tuple[Trial[Candidate], ...] = ()
    base = discretisation(objective.model)
    for _ in range(tuning.MAX_MESHES):
        model = model_of(base.choose_for(start.phantom))
        is_far = partial(_is_distorted, model, tuning.ACCURATE)
        moving = replace(objective, model=model, admits=partial(_can_follow, model))
        outcome = moving.minimise(start, replace(settings, damping=1e-9, until=is_far))
        trials, start = trials + outcome.trials, outcome.best.x
        if not is_far(start):
            break
    status = "not_converged" if is_far(start) else outcome.status
    return replace(objective, model=model), Outcome(trials, status)


def _is_distorted(model: Model, limit: float, x: Sequence[Any]) -> bool:
    """Whether the mesh along the shapes would be distorted past a limit by the phantom x[0]."""
    embedding = discretisation(model).problem.embedding
    assert isinstance(embedding, Fitted)
    return embedding.distortion(model.mesh, x[0]) > limit


def _can_follow(model: Model, phantom: Phantom) -> bool:
    is_far = _is_distorted(model, tuning.USABLE, [phantom])
    return not (is_far or fitting_obstacle(model.setup, phantom))
