"""Search for the number and places of inclusions. A proposal is kept if it is more probable."""

import logging
import math
from collections.abc import Hashable
from itertools import islice

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.levenberg_marquardt import Settings
from eit_fenicsx.estimation.reference_state import ReferenceState
from eit_fenicsx.imaging.map_estimate import Point
from eit_fenicsx.imaging.segmentation import tuning
from eit_fenicsx.imaging.segmentation.estimate import Segmentation
from eit_fenicsx.imaging.segmentation.field import InclusionField
from eit_fenicsx.imaging.segmentation.inclusions import LevelSetSpace
from eit_fenicsx.imaging.segmentation.proposals import inclusions_at_peaks, propose_changes
from eit_fenicsx.imaging.segmentation.second_class import (
    inclusions_of_stronger_class,
    log_odds_of_second_class,
)
from eit_fenicsx.imaging.segmentation.sketch import fit_sketch

log = logging.getLogger(__name__)


def find_objects(state: ReferenceState, change: Floats, max_iterations: int) -> Segmentation:
    """Find the most probable inclusions for a `change` (r,) of the readings, in V."""
    first, space = fit_sketch(state, change), LevelSetSpace(state)
    field, x = first.point.field, first.point.x
    start = Point(*InclusionField.of(space, x[0], inclusions_at_peaks(space, field.departures(x))))
    best = Segmentation(first.data, first.approximation_errors, start, first.variances)
    best = _fit_trial(best, -math.inf)
    untried = propose_changes(best)
    tried: set[Hashable] = set()
    for _ in range(tuning.MOST_PROPOSALS):
        if (proposal := next((m for m in untried if m.name not in tried), None)) is None:
            break
        tried.add(proposal.name)
        is_drop = proposal.name[0] == "drop"
        trial = _fit_trial(
            best.with_inclusions(proposal.inclusions),
            best.log_posterior - is_drop * tuning.LENIENCE,
        )
        log.info("Objects: %d; tried to %s", len(best.inclusions), proposal.name[0])
        if trial.log_posterior > best.log_posterior + tuning.PROGRESS:
            tried.clear()
        if trial.log_posterior > best.log_posterior + (not is_drop):
            best, untried = trial, propose_changes(trial)
    return drop_unneeded_class(_fit_to_convergence(best, max_iterations), max_iterations)


def drop_unneeded_class(estimate: Segmentation, max_iterations: int) -> Segmentation:
    """Fit again without the weaker class, whatever its size, and return the more probable fit.

    A short trial can lose merely because its outlines have not yet grown into the corners. Unless
    it is hopeless, it is therefore taken to convergence before it is judged.
    """
    kept = inclusions_of_stronger_class(estimate)
    if len(kept) in (0, len(estimate.inclusions)):
        return estimate
    single = _fit_trial(estimate.with_inclusions(kept), estimate.log_posterior - tuning.LENIENCE)
    if log_odds_of_second_class(estimate, single) - single.promised_gain > tuning.LENIENCE:
        return estimate
    single = _fit_to_convergence(_fit_trial(single, -math.inf), max_iterations)
    return estimate if log_odds_of_second_class(estimate, single) > 0 else single


def _fit_to_convergence(estimate: Segmentation, max_iterations: int) -> Segmentation:
    """Iterate until the minimum is nearer than the error bars can tell, at fixed variances.

    Only if half of the iterations do not reach it may the errors be widened.
    """
    settings = Settings(max_iterations // 2, precision=tuning.NEGLIGIBLE / max(estimate.cost, 1))
    fitted = estimate.minimised(settings)
    if fitted.status == "converged":
        return fitted
    return fitted.finished(estimate.iterations + max_iterations - fitted.iterations, settings)


def _fit_trial(estimate: Segmentation, rival: float) -> Segmentation:
    """Fit the inclusions and the variances in turns, and return the most probable round.

    The fit ends early if the log posterior of a `rival` is out of reach.
    """
    rounds = estimate.rounds(tuning.ROUND)
    best = last = next(rounds)
    idle = 0
    for k, now in enumerate(islice(rounds, tuning.MOST_ROUNDS)):
        gain, is_recovering = (
            now.log_posterior - best.log_posterior,
            now.log_posterior > last.log_posterior + tuning.RECOVERY,
        )
        idle = 0 if gain > 1 else idle + (not is_recovering)
        best, last = now if gain > 0 else best, now
        if idle > 1 or (k > 1 and best.log_posterior + 4 * max(gain, 0) + 3 < rival):
            break
    return best
