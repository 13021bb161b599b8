"""Fitting spheres: on their multipoles, corrected by a few solves on a mesh along them.

That is defect correction, as in Stetter, Numerische Mathematik 29 (1978) 425. A sphere then keeps
its size however coarse the model's own mesh is.

The multipoles need only the potentials of the empty body and take about a millisecond, so each
count gets many starts, such as each sphere split in two. In a cylinder the water level is free, as
objects raise it, and stays so only if the data need that. The fit finishes on the model itself if
spheres overlap or nearly touch the wall, if the model fits clearly better, as with data that it
simulated, or with quality "paper", a `damping` or a `tolerance`. The standard errors are then
cautious, as they are on a given mesh, which is never remade.

With a reference, the residual is put down to drift, and is no poor fit, if an F-test at 1% finds it
no larger than what breaks reciprocity, the spheres explain most of the change, and one more would
not explain the rest. A further sphere must lower χ² by 30 in the units of its own error bars, and
several at once must explain more than such drift could.
"""

import itertools
import logging
import math
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.errors import SolverError
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.evidence import exactly
from eit_fenicsx.inverse.levenberg_marquardt import Outcome, Settings, Trial
from eit_fenicsx.inverse.noise.model import Noise, noise_along
from eit_fenicsx.mesh.generation.sizing import fitting_obstacle
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.assessment.goodness_of_fit import GoodnessOfFit
from eit_fenicsx.methods.fits.multipoles import Multipoles
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.methods.fits.remeshing import continue_on_model
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.problem.bodies.cylinder import is_side_wired_cylinder
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import with_values

log = logging.getLogger(__name__)


def use_multipoles(objective: Objective, empty: Candidate) -> Objective:
    """Let multipoles stand in for the model. Objects raise a tank's water, which adds noise."""
    surrogate, domain = Multipoles(objective.model, empty), objective.model.setup.domain
    if not is_side_wired_cylinder(domain, objective.model.setup.electrodes):
        return replace(objective, surrogate=surrogate)
    rise = stack_parts(objective.data.weigh(surrogate.by_level(domain)))[:, None]
    level = noise_along("level", rise, exactly(tuning.LEVEL * domain.height))
    return replace(objective, surrogate=surrogate, errors=level)


def correct_multipoles(
    objective: Objective, outcome: Outcome[Candidate], settings: Settings, within: float
) -> tuple[Objective, Outcome[Candidate]]:
    """Correct the multipoles and fit again, until they give the model's voltages at the minimum.

    They must do so `within` so many standard errors. The status is `stalled` if they never do.
    """

    def size(voltages: Numbers) -> float:
        """Measure a change of the voltages in standard errors."""
        variance = GoodnessOfFit.of(objective, outcome.best).variance
        return float(np.linalg.norm(objective.whiten(voltages)) / np.sqrt(variance))

    gap = np.inf
    for count in range(tuning.MAX_CORRECTIONS):
        x, old = outcome.best.x, objective.surrogate
        if old is None or not x.phantom.shapes:
            return objective, outcome
        # A correction leaves a small share of the last one, or of the move that it caused.
        moved = size(old.simulate(*x) - old.simulate(*old.anchor))
        if (count or old.matched) and min(gap, moved) < tuning.SETTLED * within:
            return objective, outcome
        if (echoes := old.echoes(x.phantom)).max() > tuning.LOUD_ECHO:
            break
        new = Multipoles(objective.model, x)
        if old.matched or size(echoes @ new.changes(x.phantom)) > within:
            # In one order, so that the last mesh still serves after they are listed anew.
            shapes = sorted(x.phantom.shapes, key=lambda s: LevelSet(s).centre @ tuning.LISTING)
            listed = Candidate(replace(x.phantom, shapes=shapes), x.z)
            along = _mesh_along(objective.model, listed.phantom, old.matched)
            if along or echoes.max() > tuning.STEP_ERROR:
                source = along or objective.model
                new = new.match(_solve_change(objective, source, listed), source)
        objective = replace(objective, surrogate=new)
        outcome = outcome.then(objective.minimise(x, settings))
        gap = size(new.simulate(*x) - old.simulate(*x))
    return objective, replace(outcome, status="stalled")


def finish_spheres(
    objective: Objective, outcome: Outcome[Candidate], empty: Trial[Candidate], settings: Settings
) -> tuple[Objective, Outcome[Candidate]]:
    """Finish on the corrected multipoles, or on the model if they fail or it fits clearly better.

    The model fits better where spheres overlap, and where it simulated the data on its own mesh.
    """
    if outcome.status == "not_converged":
        return objective, outcome
    outcome = outcome.then(objective.minimise(outcome.best.x, settings))
    level = GoodnessOfFit.of(objective, outcome.best)
    flat = replace(objective, errors=Noise())
    last = flat.minimise(outcome.best.x, settings)
    if not level.improves_on(GoodnessOfFit.of(flat, last.best)):
        objective, outcome = flat, outcome.then(last)
    objective, outcome = correct_multipoles(objective, outcome, settings, tuning.IN_THE_END)
    goodness = GoodnessOfFit.of(objective, outcome.best)
    if outcome.status == "stalled":
        return continue_on_model(objective, outcome, settings)
    left = goodness.systematic if objective.data.noise else goodness.misfit
    offset = np.linalg.norm(objective.data.weigh(objective.calibration.offset))
    is_close = bool(offset**2 < 2 * goodness.misfit + tuning.CALIBRATED**2)
    if objective.data.reference is None:  # which would have shown if the model made the data
        is_close = left < tuning.STEP_ERROR**2 * objective.misfit(empty.residual)
    if not (left and (is_close or overlap(outcome.best.x.phantom, 2 * tuning.APART))):
        return objective, outcome
    # The valley of size and contrast is long, so a few steps are judged by where they point.
    own, last = continue_on_model(objective, outcome, replace(settings, max_iterations=2))
    goal, J = goodness.misfit - tuning.WORTH * left, own.jacobian(last.best.x)
    if own.misfit(last.best.residual - J @ np.linalg.lstsq(J, last.best.residual)[0]) > goal:
        return objective, outcome
    own, last = continue_on_model(own, last, settings)
    return (own, last) if own.misfit(last.best.residual) < goal else (objective, outcome)


def overlap(phantom: Phantom, margin: float = 0.0) -> bool:
    """Whether any two spheres overlap, if each is larger by that share."""
    pairs = itertools.combinations(map(LevelSet, phantom.shapes), 2)
    return any(math.dist(a.centre, b.centre) < (1 + margin) * (a.size + b.size) for a, b in pairs)


def _mesh_along(model: Model, phantom: Phantom, last: Model | None) -> Model | None:
    """Make a model on a mesh along the spheres if possible, or keep the `last` while it serves."""
    base = discretisation(model)
    gaps = (LevelSet(s).clearance(model.setup.domain) / LevelSet(s).size for s in phantom.shapes)
    if not base.is_generated or min(gaps) < tuning.NARROW or fitting_obstacle(model.setup, phantom):
        return None
    fitted = last and discretisation(last).problem.embedding
    if (
        last
        and isinstance(fitted, Fitted)
        and len(fitted.anchor.shapes) == len(phantom.shapes)
        and fitted.distortion(last.mesh, phantom) < tuning.USABLE
    ):
        return last
    try:
        return model_of(
            replace(base, quality=replace(base.quality, fitted=True)).choose_for(phantom)
        )
    except SolverError:
        return None


def _solve_change(objective: Objective, model: Model, x: Candidate) -> Numbers:
    """Solve for the spheres' change of the voltages, on one mesh so that its errors cancel."""
    log.info("Correcting the multipoles")
    phantom, z = x
    hidden = [
        with_values(s, {"sigma": objective.host(s, phantom.background)}) for s in phantom.shapes
    ]
    without = model.simulate(replace(phantom, shapes=hidden), contact_impedance=z)
    return model.simulate(phantom, contact_impedance=z) - without
