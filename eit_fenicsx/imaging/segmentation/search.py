"""How many inclusions there are, and where: a proposal is kept if it is more probable."""

import logging
import math
from collections.abc import Hashable
from itertools import islice

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.reference_state import ReferenceState
from eit_fenicsx.imaging.map_estimate import Point
from eit_fenicsx.imaging.segmentation import tuning
from eit_fenicsx.imaging.segmentation.estimate import Segmentation
from eit_fenicsx.imaging.segmentation.field import InclusionField
from eit_fenicsx.imaging.segmentation.inclusions import LevelSetSpace
from eit_fenicsx.imaging.segmentation.proposals import peaks, proposals
from eit_fenicsx.imaging.segmentation.sketch import sketch

log = logging.getLogger(__name__)


def find_objects(state: ReferenceState, change: Floats, max_iterations: int) -> Segmentation:
    """The most probable ones for a `change` (r,) of the readings."""
    first, space = sketch(state, change), LevelSetSpace(state)
    field, x = first.point.field, first.point.x
    start = Point(*InclusionField.of(space, x[0], peaks(space, field.departures(x))))
    best = Segmentation(first.data, first.approximation_errors, start, first.variances)
    best = _fitted(best, -math.inf)
    untried = proposals(best)
    tried: set[Hashable] = set()
    for _ in range(tuning.MOST_PROPOSALS):
        if (proposal := next((m for m in untried if m.name not in tried), None)) is None:
            break
        tried.add(proposal.name)
        is_drop = proposal.name[0] == "drop"
        trial = _fitted(best.holding(proposal.inclusions), best.merit - is_drop * tuning.LENIENCE)
        log.info("Objects: %d; tried to %s", len(best.inclusions), proposal.name[0])
        if trial.merit > best.merit + tuning.PROGRESS:
            tried.clear()
        if trial.merit > best.merit + (not is_drop):
            best, untried = trial, proposals(trial)
    return best.finished(max_iterations, tuning.LAST)


def _fitted(estimate: Segmentation, rival: float) -> Segmentation:
    """The best of some rounds. They end early if the rival's merit is out of reach."""
    rounds = estimate.rounds(tuning.ROUND)
    best = last = next(rounds)
    idle = 0
    for k, now in enumerate(islice(rounds, tuning.MOST_ROUNDS)):
        gain, is_recovering = now.merit - best.merit, now.merit > last.merit + tuning.RECOVERY
        idle = 0 if gain > 1 else idle + (not is_recovering)
        best, last = now if gain > 0 else best, now
        if idle > 1 or (k > 1 and best.merit + 4 * max(gain, 0) + 3 < rival):
            break
    return best
