"""Fitting spheres: on their multipoles, corrected by a few solves on a mesh along them.

That is defect correction, as in Stetter, Numerische Mathematik 29 (1978) 425. A sphere then keeps
its size however coarse the model's own mesh is.
"""

import itertools
import logging
import math
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.errors import SolverError
from eit_fenicsx.estimation.levenberg_marquardt import Outcome, Settings, Trial
from eit_fenicsx.fitting import tuning
from eit_fenicsx.fitting.goodness_of_fit import GoodnessOfFit
from eit_fenicsx.fitting.multipoles import Multipoles
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.fitting.remeshing import continued
from eit_fenicsx.mesh.sizing import fitting_obstacle
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.problem.bodies.cylinder import Cylinder
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import with_values

log = logging.getLogger(__name__)


def on_multipoles(objective: Objective, empty: State) -> Objective:
    """In a tank, with its water level left open: whatever is put in raises it."""
    surrogate, domain = Multipoles(objective.model, empty), objective.model.setup.domain
    if not isinstance(domain, Cylinder):
        return replace(objective, surrogate=surrogate)
    rise = objective.weighted(surrogate.by_level(domain)) * tuning.LEVEL * domain.height
    power = float(rise @ rise) + 1e-300
    share = 1 - (1 + power / objective.prior_deviation**2) ** -0.5

    def whitening(rows: Floats) -> Floats:
        return rows - np.multiply.outer(rise, rise @ rows) * share / power

    return replace(objective, surrogate=surrogate, whitening=whitening)


def corrected(
    objective: Objective, outcome: Outcome[State], settings: Settings, within: float
) -> tuple[Objective, Outcome[State]]:
    """Until the multipoles give the model's voltages at the minimum, `within` so many standard
    errors. The status is `stalled` if they never do."""

    def size(voltages: Numbers) -> float:
        variance = GoodnessOfFit.of(objective, outcome.best).variance
        return float(np.linalg.norm(objective.weighted(voltages)) / np.sqrt(variance))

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
            listed = State(replace(x.phantom, shapes=shapes), x.z)
            along = _along(objective.model, listed.phantom, old.matched)
            if along or echoes.max() > tuning.STEP_ERROR:
                source = along or objective.model
                new = new.matching(_change(objective, source, listed), source)
        objective = replace(objective, surrogate=new)
        outcome = outcome.then(objective.minimise(x, settings))
        gap = size(new.simulate(*x) - old.simulate(*x))
    return objective, replace(outcome, status="stalled")


def finished(
    objective: Objective, outcome: Outcome[State], empty: Trial[State], settings: Settings
) -> tuple[Objective, Outcome[State]]:
    """On the corrected multipoles, or on the model itself if they fail or it fits clearly better.

    It does for spheres that overlap, and for data that it simulated, with the faults of its mesh.
    """
    if outcome.status == "not_converged":
        return objective, outcome
    outcome = outcome.then(objective.minimise(outcome.best.x, settings))
    level = GoodnessOfFit.of(objective, outcome.best)
    flat = replace(objective, whitening=None)
    last = flat.minimise(outcome.best.x, settings)
    if not level.improves_on(GoodnessOfFit.of(flat, last.best)):
        objective, outcome = flat, outcome.then(last)
    objective, outcome = corrected(objective, outcome, settings, tuning.IN_THE_END)
    goodness = GoodnessOfFit.of(objective, outcome.best)
    if outcome.status == "stalled":
        return continued(objective, outcome, settings)
    left = goodness.systematic if objective.data.noise else goodness.misfit
    offset = np.linalg.norm(objective.data.weighted(objective.calibration.offset))
    is_close = left < tuning.STEP_ERROR**2 * objective.misfit(empty.residual)
    is_close &= bool(offset**2 < 2 * goodness.misfit + tuning.CALIBRATED**2)
    if not (left and (is_close or overlap(outcome.best.x.phantom, 2 * tuning.APART))):
        return objective, outcome
    own, last = continued(objective, outcome, replace(settings, max_iterations=2))
    if goodness.misfit - own.misfit(last.best.residual) < tuning.WORTH * left:
        return objective, outcome
    return continued(own, last, settings)


def overlap(phantom: Phantom, margin: float = 0.0) -> bool:
    """Whether any two spheres do, if each is larger by that share."""
    pairs = itertools.combinations(map(LevelSet, phantom.shapes), 2)
    return any(math.dist(a.centre, b.centre) < (1 + margin) * (a.size + b.size) for a, b in pairs)


def _along(model: Model, phantom: Phantom, last: Model | None) -> Model | None:
    """On a mesh along the spheres, if one can be made; the `last` one while it can follow them."""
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
        return model_of(replace(base, quality=replace(base.quality, fitted=True)).serving(phantom))
    except SolverError:
        return None


def _change(objective: Objective, model: Model, x: State) -> Numbers:
    """Of the voltages by the spheres. Both solves are on one mesh, so that its errors cancel."""
    log.info("Correcting the multipoles")
    phantom, z = x
    hidden = [
        with_values(s, {"sigma": objective.host(s, phantom.background)}) for s in phantom.shapes
    ]
    without = model.simulate(replace(phantom, shapes=hidden), contact_impedance=z)
    return model.simulate(phantom, contact_impedance=z) - without
