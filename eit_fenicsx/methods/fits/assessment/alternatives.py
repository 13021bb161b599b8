"""Other phantoms that explain the data as well as a fit: its mirror images, and second minima."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from eit_fenicsx.data.symmetry import Isometry, blind_symmetries, plane_map
from eit_fenicsx.inverse.levenberg_marquardt import Outcome, Settings, Trial
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.assessment.goodness_of_fit import GoodnessOfFit
from eit_fenicsx.methods.fits.fixed import Fixed
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import (
    Ellipse,
    Fourier,
    Shape,
    axes_of,
    canonical_form,
    reorient,
    with_values,
)

# Outlines are the same within this share of a shape's size. A second minimum must be further off,
# or it may be the first one, reached less closely.
_SAME, _ELSEWHERE = 0.1, 0.5
# With fewer readings than this for each parameter, places can tie without any symmetry.
_FEW_READINGS = 6
# A valley is flat within this many standard errors.
_FLAT = 2.0
# These bound the time of the search, and the length of the list.
_MOST_STARTS, _MOST_ALTERNATIVES = 7, 7


class Rivals(NamedTuple):
    """A minimum's rivals: its images under `symmetries`, and other `minima` that fit as well."""

    symmetries: Sequence[Isometry] = ()
    minima: Sequence[Phantom] = ()

    def of(self, phantom: Phantom, fixed: Fixed) -> tuple[Phantom, ...]:
        """List the rivals that differ from the phantom and each other, and keep fixed values."""
        found = [phantom]
        for own in (phantom, *self.minima):
            for other in (own, *(_move_phantom(own, move) for move in self.symmetries)):
                if _keeps_fixed_values(other, fixed) and all(
                    _measure_distance(other, p) > _SAME for p in found
                ):
                    found.append(other)
        return tuple(found[1 : 1 + _MOST_ALTERNATIVES])


def find_rivals(
    objective: Objective, outcome: Outcome[Candidate], settings: Settings, *, may_leave: bool
) -> tuple[Outcome[Candidate], Rivals]:
    """Find an outcome's rivals. If it `may_leave`, a clearly better one takes its place."""
    x = outcome.best.x
    if not x.phantom.shapes:
        return outcome, Rivals()
    moves = blind_symmetries(objective.model.setup, objective.data.used)
    exact = [move for move in moves if move.is_exact]
    if outcome.status == "not_converged":
        return outcome, Rivals(exact)
    starts = itertools.islice(_propose_starts(objective, x.phantom, moves), _MOST_STARTS)
    trials = [objective.minimise(Candidate(start, x.z), tuning.TRY).best for start in starts]
    trials = sorted([outcome.best, *trials], key=lambda trial: trial.cost)
    if may_leave and not _fits_as_well(objective, outcome.best, trials[0]):
        outcome = objective.minimise(trials[0].x, settings)
    minima = [outcome.best.x.phantom]
    for trial in trials:
        known = [*minima, *(_move_phantom(p, move) for p in minima for move in exact)]
        is_new = all(_measure_distance(trial.x.phantom, p) > _ELSEWHERE for p in known)
        if is_new and _fits_as_well(objective, trial, outcome.best):
            minima.append(trial.x.phantom)
    return outcome, Rivals(exact, minima[1:])


def hold_in_ring_plane(
    objective: Objective, outcome: Outcome[Candidate], settings: Settings
) -> tuple[Objective, Outcome[Candidate]]:
    """Hold each sphere in the plane of a single ring, if it fits as well there.

    Its minima above and below are then the two ends of one valley, and the middle errs least.
    """
    flips = (m for m in blind_symmetries(objective.model.setup, objective.data.used) if m.is_flip)
    if not (flip := next(flips, None)):
        return objective, outcome
    for k in range(len(outcome.best.x.phantom.shapes)):
        fixed, x, z = objective.fixed, outcome.best.x, float(flip.centre[2])
        there = with_values(x.phantom.shapes[k], {"z": z})
        is_fixed = "z" in fixed.shared or (k, "z") in fixed.own
        if is_fixed or LevelSet(there).clearance(objective.model.setup.domain) <= 0:
            continue
        held = objective.hold({(k, "z"): z})
        last, free = held.minimise(x, settings), GoodnessOfFit.of(objective, outcome.best)
        rise = held.misfit(last.best.residual) - free.misfit
        if rise < _FLAT**2 * free.variance:  # it fits as well as a minimum, however it ended
            objective, outcome = held, replace(outcome.then(last), status=outcome.status)
    return objective, outcome


def ambiguity_notes(phantom: Phantom, alternatives: Sequence[Phantom]) -> list[str]:
    if not alternatives:
        return []

    def places(p: Phantom) -> str:
        digits = 2 - int(np.floor(np.log10(min(LevelSet(s).size for s in p.shapes))))
        centres = (LevelSet(shape).centre.round(digits) + 0.0 for shape in p.shapes)
        return " and ".join(f"({', '.join(f'{x:g}' for x in centre)})" for centre in centres)

    return [
        f"The data cannot tell this fit, at {places(phantom)} m, from a mirror image or second "
        f"minimum at {', or at '.join(map(places, alternatives))} m. The standard errors hold for "
        "each alone."
    ]


def _propose_starts(
    objective: Objective, phantom: Phantom, moves: list[Isometry]
) -> Iterator[Phantom]:
    """Yield the phantom's images under symmetries that nearly hold, and those of single shapes,
    as faint shapes hardly feel each other."""
    domain, count = objective.model.setup.domain, len(phantom.shapes)
    starts = [_move_phantom(phantom, move) for move in moves if not move.is_exact]
    starts += [_move_phantom(phantom, move, k) for move in moves for k in range(count) if count > 1]
    if objective.data.used.sum() < _FEW_READINGS * len(phantom.names):
        turns = itertools.product(np.arange(4) * np.pi / 2, (1, -1))
        centre = domain.bounds.mean(axis=0)
        starts += [
            _move_phantom(phantom, Isometry(plane_map(*t, domain.dim), centre)) for t in turns
        ]
    seen = [phantom]
    for start in starts:
        is_inside = all(LevelSet(s).clearance(domain) > 0 for s in start.shapes)
        is_new = all(_measure_distance(start, p) > _ELSEWHERE for p in seen)
        if is_inside and is_new and _keeps_fixed_values(start, objective.fixed):
            seen += [start, *(_move_phantom(start, move) for move in moves if move.is_exact)]
            yield start


def _fits_as_well(objective: Objective, trial: Trial[Candidate], best: Trial[Candidate]) -> bool:
    """Whether a trial's misfit exceeds the best by no more than noise and model error explain."""
    theirs, ours = GoodnessOfFit.of(objective, trial), GoodnessOfFit.of(objective, best)
    return not ours.improves_on(theirs) or theirs.misfit - ours.misfit < ours.systematic


def _keeps_fixed_values(phantom: Phantom, fixed: Fixed) -> bool:
    parameters, names = phantom.parameters, phantom.names
    size = min((LevelSet(shape).size for shape in phantom.shapes), default=0)
    return all(
        abs(parameters[k] - value) < 1e-6 * (size + abs(value)) or names[k] == "background"
        for k, value in fixed.by_index(phantom).items()
    )


def _measure_distance(one: Phantom, other: Phantom) -> float:
    """The widest gap between outlines of like sign, in sizes, however the shapes are numbered."""

    def gap(a: Shape, b: Shape) -> float:
        if (abs(a.sigma) > abs(one.background)) != (abs(b.sigma) > abs(other.background)):
            return 1e3
        ends = (a.outline, b.outline), (b.outline, a.outline)
        widest = max(scipy.spatial.KDTree(p).query(q[::8])[0].max() for p, q in ends)
        return float(widest / max(LevelSet(a).size, LevelSet(b).size))

    gaps = np.array([[gap(a, b) for a in one.shapes] for b in other.shapes], ndmin=2)
    pairs = min_weight_full_bipartite_matching(csr_array(1 + gaps))
    return float(gaps[pairs].max(initial=0))


def _move_phantom(phantom: Phantom, move: Isometry, only: int | None = None) -> Phantom:
    shapes = [
        _move_shape(s, move) if only in (None, k) else s for k, s in enumerate(phantom.shapes)
    ]
    return replace(phantom, shapes=shapes)


def _move_shape(shape: Shape, move: Isometry) -> Shape:
    centre = dict(zip(axes_of(shape), move(LevelSet(shape).centre).tolist(), strict=True))
    shape, turn = with_values(shape, centre), np.arctan2(move.matrix[1, 0], move.matrix[0, 0])
    handedness = np.sign(np.linalg.det(move.matrix[:2, :2]))
    if isinstance(shape, Ellipse):
        return canonical_form(replace(shape, angle=np.degrees(turn) + handedness * shape.angle))
    if isinstance(shape, Fourier):
        modes = np.array(shape.cos) + 1j * handedness * np.array(shape.sin)
        modes *= np.exp(1j * turn * np.arange(2, len(modes) + 2))
        return replace(shape, cos=modes.real.tolist(), sin=modes.imag.tolist())
    return reorient(shape, move.matrix)
