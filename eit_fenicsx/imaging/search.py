"""How many objects there are, and where. A change to them is kept if the evidence grows."""

import logging
import math
from collections.abc import Hashable
from itertools import islice

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging import cells
from eit_fenicsx.imaging.moves import moves, peaks
from eit_fenicsx.imaging.objects import Objects, Space
from eit_fenicsx.imaging.rig import Rig
from eit_fenicsx.imaging.scene import Scene
from eit_fenicsx.inversion.levenberg_marquardt import Settings

log = logging.getLogger(__name__)

_ROUND = Settings(max_iterations=1, damping=1e-5, precision=1e-3)
_MOVES, _MOST = 10, 14


def find_objects(rig: Rig, change: Floats, max_iterations: int) -> list[Scene]:
    """All the scenes that were fitted, the likeliest first."""
    first, space = cells.blank(rig, change[None], "smoothness", None).settled(4, _ROUND), Space(rig)
    field, x = Objects.of(space, first.x[0], peaks(space, first.x[1:]))
    best = _fitted(Scene(rig, first.data, first.flaws, field, x, first.variances), -math.inf)
    seen, untried = [best], moves(best)
    tried: set[Hashable] = set()
    while len(seen) <= _MOVES and (move := next(untried, None)) is not None:
        if move[0] in tried:
            continue
        tried.add(move[0])
        seen.append(trial := _fitted(best.holding(move[1]), best.merit))
        log.info(
            "%s: %.1f against %.1f, %d",
            move[0],
            trial.merit,
            best.merit,
            trial.iterations - best.iterations,
        )
        if trial.merit > best.merit:
            best, untried = trial, moves(trial)
    seen.sort(key=lambda scene: -scene.merit)
    return [seen[0].minimised(Settings(max_iterations, precision=5e-3)), *seen[1:]]


def _fitted(scene: Scene, rival: float) -> Scene:
    """The best of some rounds. They end early if the rival's merit is out of reach."""
    rounds = scene.rounds(_ROUND)
    best, idle = next(rounds), 0
    for k, now in enumerate(islice(rounds, _MOST)):
        gain = now.merit - best.merit
        best, idle = now if gain > 0 else best, 0 if gain > 1 else idle + 1
        if idle > 1 or (k > 1 and best.merit + 4 * max(gain, 0) + 3 < rival):
            break
    return best
