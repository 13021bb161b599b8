"""Finding shapes without a start: where they are, which is which, and how many there are."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy

from eit_fenicsx.inverse.levenberg_marquardt import Outcome, Settings, Trial
from eit_fenicsx.methods.calibration.homogeneous import SYSTEMATIC_VALUES
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.assessment.goodness_of_fit import GoodnessOfFit
from eit_fenicsx.methods.fits.assessment.uncertainty import ripple
from eit_fenicsx.methods.fits.fixed import Fixed
from eit_fenicsx.methods.fits.initial_guess import MatchedFilter, halve_ball, rescale_ball
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.methods.fits.spheres import correct_multipoles, overlap
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import RoundShape, Shape, axes_of, ball, near

log = logging.getLogger(__name__)


def find_start(
    objective: Objective, empty: Trial[Candidate], kinds: Sequence[type[Shape]]
) -> Candidate:
    """Find a start for shapes of these kinds, from the best fit without any."""
    search = replace(objective, fixed=objective.fixed.drop_numbered())
    if len(kinds) == 1 and _are_round(kinds) and not objective.surrogate:
        return MatchedFilter(search, empty.x).add_balls(empty.x, 1)
    scan, found = MatchedFilter(search, empty.x), empty.x
    for _ in kinds:
        found = _add_circle(search, scan, empty.x, found).best.x
    if _are_round(kinds) and not objective.fixed.own:
        return found
    return _fit_best(objective, _assign_kinds(objective, found, kinds)).best.x


def count_circles(objective: Objective, empty: Trial[Candidate]) -> tuple[Objective, Candidate]:
    """Find the fewest circles that the data call for, which may be none.

    The objective comes back with any surrogate corrected there.
    """
    nothing = GoodnessOfFit.of(objective, empty)
    chosen, held, skipped = empty, judge_without_shapes(objective, empty), 0
    scan, last = MatchedFilter(objective, empty.x), empty.x
    for _ in range(tuning.MAX_SHAPES):
        outcome = _add_circle(objective, scan, empty.x, last)
        goodness, last = GoodnessOfFit.of(objective, outcome.best), outcome.best.x
        if chosen is empty:
            is_worth = goodness.systematic <= tuning.WORTH ** (1 + skipped) * nothing.systematic
        else:
            is_worth = _explains_enough(objective, goodness, held, 1 + skipped)
        if goodness.improves_on(held) and is_worth:
            objective, outcome = correct_multipoles(
                objective, outcome, tuning.TRY, tuning.IN_A_SEARCH
            )
            chosen, last, skipped = outcome.best, outcome.best.x, 0
            held = GoodnessOfFit.of(objective, chosen)
            if held.misfit <= held.floor:
                break
        # One circle among several like it explains little, so a poor fit looks further ahead.
        elif (skipped := skipped + 1) > 2 * held.is_poor(nothing):
            break
    return objective, _drop_faint_circles(objective, chosen).x


def _drop_faint_circles(objective: Objective, best: Trial[Candidate]) -> Trial[Candidate]:
    """Drop the faintest circles, if they only led the rest out of a false minimum or mend the
    mesh's error round a good conductor."""
    while len((phantom := best.x.phantom).shapes) > 1 and not objective.surrogate:
        mu = objective.polarisabilities(phantom)
        signals = abs(mu) * [LevelSet(shape).content for shape in phantom.shapes]
        rest = [shape for k, shape in enumerate(phantom.shapes) if k != signals.argmin()]
        fewer = objective.minimise(
            Candidate(replace(phantom, shapes=rest), best.x.z), tuning.TRY
        ).best
        is_own = signals.min() > tuning.RIPPLE_IN_SIGNAL * ripple(mu) @ signals
        if is_own and GoodnessOfFit.of(objective, best).improves_on(
            GoodnessOfFit.of(objective, fewer)
        ):
            break
        best = fewer
    return best


def try_fainter_shapes(
    objective: Objective, outcome: Outcome[Candidate], settings: Settings
) -> Outcome[Candidate]:
    """Fit again from where good conductors are larger and fainter, and keep the better outcome.

    At high contrast the mesh shows through, as false minima on the ridge of size and contrast.
    """
    (phantom, z), shapes = outcome.best.x, list(outcome.best.x.phantom.shapes)
    if objective.surrogate or outcome.status == "not_converged":
        return outcome
    unknowns = objective.parameterise(phantom)
    for k, mu in enumerate(objective.polarisabilities(phantom).real):
        shape, host = shapes[k], unknowns.hosts[k] * phantom.background
        if (
            isinstance(shape, RoundShape)
            and mu > tuning.RIPPLED
            and unknowns.free[unknowns.owners == k].all()
        ):
            shapes[k] = rescale_ball(shape, host, (mu / tuning.SMOOTH) ** (1 / len(axes_of(shape))))
    if shapes == list(phantom.shapes):
        return outcome
    other = objective.minimise(Candidate(replace(phantom, shapes=shapes), z), tuning.TRY).best
    gain = (outcome.best.cost - other.cost) / GoodnessOfFit.of(objective, other).variance
    return objective.minimise(other.x, settings) if gain > 1 else outcome


def judge_without_shapes(objective: Objective, empty: Trial[Candidate]) -> GoodnessOfFit:
    """Judge the fit without shapes. If the objective leaves the water level open, fit it anew."""
    is_level = objective.surrogate and objective.errors.components
    return GoodnessOfFit.of(
        objective, objective.minimise(empty.x, tuning.ROUGH).best if is_level else empty
    )


def leaves_only_drift(
    objective: Objective, best: Trial[Candidate], empty: Trial[Candidate]
) -> bool:
    """Whether the residual of a fit of spheres can be the rig's drift since the reference.

    Their signal is often a few thousandths of the frame. They must explain most of it, and one more
    sphere must not explain the rest.
    """
    if objective.surrogate is None or objective.data.reference is None:
        return False
    held, nothing = (GoodnessOfFit.of(objective, trial) for trial in (best, empty))
    if held.systematic > min(_largest_drift(objective, held), tuning.WORTH * nothing.systematic):
        return False
    search = replace(objective, fixed=Fixed({}, {}, objective.fixed.z))
    more = _add_circle(search, MatchedFilter(search, empty.x), empty.x, best.x).best
    return not _explains_enough(search, GoodnessOfFit.of(search, more), held, 1)


def _largest_drift(objective: Objective, goodness: GoodnessOfFit) -> float:
    """The most misfit that the rig's drift since the reference could cause.

    Drift breaks reciprocity about as much as it keeps it, and both parts have few degrees of
    freedom. So an F-test bounds it by the noise, which is what breaks reciprocity.
    """
    ratio = scipy.special.fdtri(SYSTEMATIC_VALUES, SYSTEMATIC_VALUES, 1 - tuning.FALSE_ALARM)
    return float(ratio * goodness.noise * objective.data.count)


def order_shapes(outcome: Outcome[Candidate], fixed: Fixed) -> Outcome[Candidate]:
    """Sort shapes of one kind from left to right in every trial, unless fixed by their numbers."""
    shapes, numbered = outcome.best.x.phantom.shapes, {k for k, _ in fixed.own}
    order = list(range(len(shapes)))
    for kind in {type(shape) for shape in shapes}:
        alike = [k for k, shape in enumerate(shapes) if type(shape) is kind and k not in numbered]
        ranked = sorted(
            alike, key=lambda k: LevelSet(shapes[k]).centre @ tuning.LISTING[: len(axes_of(kind))]
        )
        for place, k in zip(alike, ranked, strict=True):
            order[place] = k

    def reorder(x: Candidate) -> Candidate:
        return Candidate(replace(x.phantom, shapes=[x.phantom.shapes[k] for k in order]), x.z)

    return replace(outcome, trials=tuple(replace(t, x=reorder(t.x)) for t in outcome.trials))


def _explains_enough(
    objective: Objective, new: GoodnessOfFit, held: GoodnessOfFit, more: int
) -> bool:
    """Whether so many `more` circles lower the systematic misfit enough to be kept."""
    if objective.surrogate and _may_be_mimicry(objective, new, held, more):
        return False
    return new.systematic <= tuning.WORTH**more * held.systematic


def _may_be_mimicry(
    objective: Objective, new: GoodnessOfFit, held: GoodnessOfFit, more: int
) -> bool:
    """Whether `more` spheres may only mimic the rig's drift, or the others' error of modelling.

    Their gain is measured in the variance of their error bars, which counts the systematic misfit.
    Several together must gain more than any drift. One that is no larger than the model's error
    must explain nearly all the rest.
    """
    data, gain = objective.data, held.misfit - new.misfit
    if gain < max(tuning.DETECTION * new.variance, (more > 1) * _largest_drift(objective, new)):
        return True
    signal = 0.0 if data.reference is None else np.linalg.norm(data.weigh(data.changes[0]))
    is_faint = gain < (tuning.STEP_ERROR * signal) ** 2
    return bool(is_faint and new.misfit > tuning.WORTH**2 * held.misfit)


def _are_round(kinds: Sequence[type[Shape]]) -> bool:
    return all(issubclass(kind, RoundShape) for kind in kinds)


def _add_circle(
    objective: Objective, scan: MatchedFilter, empty: Candidate, last: Candidate
) -> Outcome[Candidate]:
    """Find the best fit with one circle more than the `last` has."""
    count = len(last.phantom.shapes) + 1
    log.info("Trying %d circle(s)", count)
    starts = [scan.add_balls(empty, count)] + ([scan.add_balls(last, 1)] if count > 1 else [])
    if objective.surrogate:  # on which starts cost little
        starts += [scan.add_balls(last, 1, small=True), *_split_circles(objective, last)]
    best = _fit_best(objective, starts)
    if not objective.surrogate and overlap(best.best.x.phantom):  # one may be mending another
        others = (
            objective.minimise(start, tuning.TRY) for start in _split_circles(objective, last)
        )
        best = min([best, *others], key=lambda outcome: outcome.best.cost)
    return best


def _split_circles(objective: Objective, x: Candidate) -> Iterator[Candidate]:
    """Split each circle in turn in two, along each axis: it may stand for two neighbours."""
    background, shapes = x.phantom.background, x.phantom.shapes
    for k, circle in enumerate(shapes):
        assert isinstance(circle, RoundShape)
        centre, domain = LevelSet(circle).centre, objective.model.setup.domain
        half = halve_ball(circle, objective.host(circle, background))
        reach = max(1.2 * half.r, 0.4 * domain.distance(centre[None])[0])
        for step in reach * np.eye(len(centre)):
            pair = [ball(half.r, place, half.sigma) for place in (centre - step, centre + step)]
            if all(LevelSet(one).clearance(domain) > 0 for one in pair):
                yield Candidate(Phantom(background, [*shapes[:k], *pair, *shapes[k + 1 :]]), x.z)


def _assign_kinds(
    objective: Objective, found: Candidate, kinds: Sequence[type[Shape]]
) -> Iterator[Candidate]:
    """Turn the circles into starts for the shapes, in each order that makes a difference."""
    numbered = {k for k, _ in objective.fixed.own}
    special = [k for k, kind in enumerate(kinds) if not _are_round([kind]) or k in numbered]
    circles = [shape for shape in found.phantom.shapes if isinstance(shape, RoundShape)]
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
                    rescale_ball(circles[j], objective.host(circles[j], background), share)
                    for j in order
                )
                shapes = [near(kind, start) for kind, start in zip(kinds, starts, strict=True)]
                x = Candidate(Phantom(background, shapes), found.z)
                yield x if share == 1 else _fit_outlines(objective, x)


def _fit_outlines(objective: Objective, x: Candidate) -> Candidate:
    """Take a few steps with each σ held, so that outlines take shape before their sizes drift."""
    sigmas = {(k, "sigma"): shape.sigma for k, shape in enumerate(x.phantom.shapes)}

    return objective.hold(sigmas).minimise(x, replace(tuning.TRY, max_iterations=8)).best.x


def _fit_best(objective: Objective, starts: Iterable[Candidate]) -> Outcome[Candidate]:
    outcomes = (objective.minimise(start, tuning.TRY) for start in starts)
    return min(outcomes, key=lambda outcome: outcome.best.cost)
