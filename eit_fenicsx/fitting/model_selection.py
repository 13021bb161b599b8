"""Finding shapes without a start: where they are, which is which, and how many there are."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from eit_fenicsx.estimation.levenberg_marquardt import Outcome, Trial
from eit_fenicsx.fitting import tuning
from eit_fenicsx.fitting.fixed import Fixed
from eit_fenicsx.fitting.goodness_of_fit import GoodnessOfFit
from eit_fenicsx.fitting.initial_guess import MatchedFilter, rescaled
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.problem.level_set import LevelSet
from eit_fenicsx.problem.phantom import Phantom
from eit_fenicsx.problem.shapes import Ball, Shape, axes_of, near

log = logging.getLogger(__name__)


def find_shapes(objective: Objective, empty: Trial[State], kinds: Sequence[type[Shape]]) -> State:
    """A start for shapes of these kinds, from the best fit without any."""
    search = replace(objective, fixed=objective.fixed.unnumbered())
    if len(kinds) == 1 and _are_round(kinds):
        return MatchedFilter(search, empty.x).extended(empty.x, 1)
    found = next(itertools.islice(_more_circles(search, empty.x), len(kinds) - 1, None)).x
    if _are_round(kinds) and not objective.fixed.own:
        return found
    return _best(objective, _assignments(objective, found, kinds)).x


def count_circles(objective: Objective, empty: Trial[State]) -> State:
    """The fewest circles that the data call for, which may be none."""
    nothing = GoodnessOfFit.of(objective, empty)
    chosen, held, skipped = empty, nothing, 0
    for trial in itertools.islice(_more_circles(objective, empty.x), tuning.MAX_SHAPES):
        goodness = GoodnessOfFit.of(objective, trial)
        left = goodness.systematic <= tuning.WORTH ** (1 + skipped) * held.systematic
        if goodness.improves_on(held) and left:
            chosen, held, skipped = trial, goodness, 0
            if held.misfit <= held.floor:
                break
        # One circle among several like it explains little, so a poor fit looks further ahead.
        elif (skipped := skipped + 1) > 2 * held.is_poor(nothing):
            break
    return chosen.x


def in_order(outcome: Outcome[State], fixed: Fixed) -> Outcome[State]:
    """With the shapes that nothing tells apart listed from left to right, in every trial."""
    shapes, numbered = outcome.best.x.phantom.shapes, {k for k, _ in fixed.own}
    order = list(range(len(shapes)))
    for kind in {type(shape) for shape in shapes}:
        alike = [k for k, shape in enumerate(shapes) if type(shape) is kind and k not in numbered]
        ranked = sorted(
            alike, key=lambda k: LevelSet(shapes[k]).centre @ tuning.LISTING[: len(axes_of(kind))]
        )
        for place, k in zip(alike, ranked, strict=True):
            order[place] = k

    def listed(x: State) -> State:
        return State(replace(x.phantom, shapes=[x.phantom.shapes[k] for k in order]), x.z)

    return replace(outcome, trials=tuple(replace(t, x=listed(t.x)) for t in outcome.trials))


def _are_round(kinds: Sequence[type[Shape]]) -> bool:
    return all(issubclass(kind, Ball) for kind in kinds)


def _more_circles(objective: Objective, empty: State) -> Iterator[Trial[State]]:
    """The best fit of one circle, of two, and so on."""
    scan, last = MatchedFilter(objective, empty), empty
    for count in itertools.count(1):
        log.info("Trying %d circle(s)", count)
        starts = [scan.extended(empty, count)] + ([scan.extended(last, 1)] if count > 1 else [])
        best = _best(objective, starts)
        last = best.x
        yield best


def _assignments(
    objective: Objective, found: State, kinds: Sequence[type[Shape]]
) -> Iterator[State]:
    """The circles as starts for the shapes, in each order that makes a difference."""
    numbered = {k for k, _ in objective.fixed.own}
    special = [k for k, kind in enumerate(kinds) if not _are_round([kind]) or k in numbered]
    circles = [shape for shape in found.phantom.shapes if isinstance(shape, Ball)]
    seen: set[object] = set()
    for picks in itertools.permutations(range(len(kinds)), len(special)):
        picked = dict(zip(special, picks, strict=True))
        key = frozenset((k if k in numbered else kinds[k], j) for k, j in picked.items())
        if key not in seen and len(seen) < tuning.MAX_ASSIGNMENTS:
            seen.add(key)
            rest = (j for j in range(len(kinds)) if j not in picks)
            order = [picked[k] if k in picked else next(rest) for k in range(len(kinds))]
            background = found.phantom.background
            for share in (1.0,) if _are_round(kinds) else (1.0, 0.6):
                # The best circle for a long or lobed object is too large and too faint, and a
                # false minimum often lies next to it.
                starts = (
                    rescaled(circles[j], objective.host(circles[j], background), share)
                    for j in order
                )
                shapes = [near(kind, start) for kind, start in zip(kinds, starts, strict=True)]
                x = State(Phantom(background, shapes), found.z)
                yield x if share == 1 else _outlines_first(objective, x)


def _outlines_first(objective: Objective, x: State) -> State:
    """A few steps with each σ held, so that the outlines take shape before their sizes drift."""
    sigmas = {(k, "sigma"): shape.sigma for k, shape in enumerate(x.phantom.shapes)}
    held = replace(objective.fixed, own=sigmas | dict(objective.fixed.own))
    return replace(objective, fixed=held).minimise(x, replace(tuning.TRY, max_iterations=8)).best.x


def _best(objective: Objective, starts: Iterable[State]) -> Trial[State]:
    outcomes: list[Outcome[State]] = [objective.minimise(start, tuning.TRY) for start in starts]
    return min((outcome.best for outcome in outcomes), key=lambda trial: trial.cost)
