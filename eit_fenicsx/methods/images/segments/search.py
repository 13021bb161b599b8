"""Search for the number and places of inclusions. A proposal is kept if it is more probable."""

import logging
import math
from collections.abc import Hashable
from dataclasses import replace
from itertools import islice

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.levenberg_marquardt import Settings
from eit_fenicsx.inverse.parameters.inclusions import LevelSetSpace
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.inverse.solve import alternate, minimise
from eit_fenicsx.methods.images.cells import cells_of
from eit_fenicsx.methods.images.iteration import reach_minimum
from eit_fenicsx.methods.images.segments import tuning
from eit_fenicsx.methods.images.segments.estimate import Segmentation, place_inclusions
from eit_fenicsx.methods.images.segments.proposals import inclusions_at_peaks, propose_changes
from eit_fenicsx.methods.images.segments.second_class import (
    inclusions_of_stronger_class,
    log_odds_of_second_class,
)
from eit_fenicsx.methods.images.segments.sketch import fit_sketch

log = logging.getLogger(__name__)

# A fit that has ended, with any notes on its iteration.
type Found = tuple[Segmentation, tuple[str, ...]]


def find_objects(state: ReferenceState, change: Floats, max_iterations: int) -> Found:
    """Find the most probable inclusions for a `change` (r,) of the readings, in V."""
    first, space = fit_sketch(state, change), LevelSetSpace(state)
    x = first.point.coordinates
    peaks = inclusions_at_peaks(space, cells_of(first).add_terms({"image": x["image"]}))
    problem = replace(first.problem, noise=first.problem.noise + space.omissions)
    best = Segmentation(
        place_inclusions(problem, space, x["background"][0], peaks), first.variances
    )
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


def drop_unneeded_class(found: Found, max_iterations: int) -> Found:
    """Fit again without the weaker class, whatever its size, and return the more probable fit.

    A short trial can lose merely because its outlines have not yet grown into the corners. Unless
    it is hopeless, it is therefore taken to convergence before it is judged.
    """
    estimate = found[0]
    kept = inclusions_of_stronger_class(estimate)
    if len(kept) in (0, len(estimate.inclusions)):
        return found
    single = _fit_trial(estimate.with_inclusions(kept), estimate.log_posterior - tuning.LENIENCE)
    if log_odds_of_second_class(estimate, single) - single.promised_gain > tuning.LENIENCE:
        return found
    other = _fit_to_convergence(_fit_trial(single, -math.inf), max_iterations)
    return found if log_odds_of_second_class(estimate, other[0]) > 0 else other


def _fit_to_convergence(estimate: Segmentation, max_iterations: int) -> Found:
    """Iterate until the minimum is nearer than the error bars can tell, at fixed variances.

    Only if half of the iterations do not reach it may the errors be widened.
    """
    settings = Settings(max_iterations // 2, precision=tuning.NEGLIGIBLE / max(estimate.cost, 1))
    fitted = minimise(estimate, settings)
    if fitted.status == "converged":
        return fitted, ()
    return reach_minimum(fitted, estimate.iterations + max_iterations - fitted.iterations, settings)


def _fit_trial(estimate: Segmentation, rival: float) -> Segmentation:
    """Fit the inclusions and the variances in turns, and return the most probable round.

    The fit ends early if the log posterior of a `rival` is out of reach.
    """
    rounds = alternate(estimate, Segmentation.choose_cautious_variances, tuning.ROUND)
    best = last = next(rounds)
    idle = 0
    for k, now in enumerate(islice(rounds, tuning.MOST_ROUNDS)):
        gain = now.log_posterior - best.log_posterior
        is_recovering = now.log_posterior > last.log_posterior + tuning.RECOVERY
        idle = 0 if gain > 1 else idle + (not is_recovering)
        best, last = now if gain > 0 else best, now
        if idle > 1 or (k > 1 and best.log_posterior + 4 * max(gain, 0) + 3 < rival):
            break
    return best
