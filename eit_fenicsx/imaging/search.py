"""How many objects there are, and where. A change to them is kept if the evidence grows."""

import logging
import math
from collections.abc import Hashable
from itertools import islice

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging import cells
from eit_fenicsx.imaging.moves import moves, peaks
from eit_fenicsx.imaging.objects import Objects
from eit_fenicsx.imaging.rig import Rig
from eit_fenicsx.imaging.scene import Scene
from eit_fenicsx.imaging.shapes import Space
from eit_fenicsx.inversion.levenberg_marquardt import Settings

log = logging.getLogger(__name__)

_ROUND, _LAST = Settings(max_iterations=1, damping=1e-5, precision=1e-3), Settings(precision=5e-3)
_MOST_MOVES, _MOST_ROUNDS = 16, 14
# A gain in merit after which the moves that failed deserve another try.
_PROGRESS = 10.0


def find_objects(rig: Rig, change: Floats, max_iterations: int) -> Scene:
    """The likeliest scene for a `change` (r,) of the readings."""
    # The weight is that of strong objects. Left to the evidence, one small deep object may vanish.
    first, space = cells.blank(rig, change[None], "smoothness", 1.0).settled(4, _ROUND), Space(rig)
    field, x = Objects.of(space, first.x[0], peaks(space, first.x[1:]))
    best = _fitted(Scene(rig, first.data, first.flaws, field, x, first.variances), -math.inf)
    untried = moves(best)
    tried: set[Hashable] = set()
    for _ in range(_MOST_MOVES):
        if (move := next((m for m in untried if m.name not in tried), None)) is None:
            break
        tried.add(move.name)
        trial = _fitted(best.holding(move.shapes), best.merit)
        log.info("Objects: %d; tried to %s", len(best.shapes), move.name[0])
        if trial.merit > best.merit + _PROGRESS:
            tried.clear()
        if trial.merit > best.merit + (move.name[0] != "drop"):
            best, untried = trial, moves(trial)
    return best.finished(max_iterations, _LAST)


def _fitted(scene: Scene, rival: float) -> Scene:
    """The best of some rounds. They end early if the rival's merit is out of reach."""
    rounds = scene.rounds(_ROUND)
    best, idle = next(rounds), 0
    for k, now in enumerate(islice(rounds, _MOST_ROUNDS)):
        gain = now.merit - best.merit
        best, idle = now if gain > 0 else best, 0 if gain > 1 else idle + 1
        if idle > 1 or (k > 1 and best.merit + 4 * max(gain, 0) + 3 < rival):
            break
    return best
