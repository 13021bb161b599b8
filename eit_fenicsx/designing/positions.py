"""The best places for the electrodes of a 2D body, each with its own best protocol.

At that protocol the criterion's gradient needs no derivative of the protocol (Danskin's theorem).
It needs mixed second derivatives of the voltages, but along a few directions of the unknowns only,
so it is taken from differences of shape derivatives. For the problem, see Hyvönen, Seppänen and
Staboulis, SIAM J. Appl. Math. 74 (2014) 1831.
"""

import logging
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from eit_fenicsx.arrays import Floats
from eit_fenicsx.designing.criterion import Criterion
from eit_fenicsx.designing.currents import WORTH, Currents
from eit_fenicsx.designing.goals import Goal
from eit_fenicsx.designing.rows import RowSearch
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.geometry import slide_setup
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import draft, with_protocol, with_setup
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.bodies.domain import (
    has_outline,
)
from eit_fenicsx.problem.bodies.planar import electrode_ends, wall_of
from eit_fenicsx.problem.electrodes import inner_electrodes, typical_width
from eit_fenicsx.setup.setup import Setup

log = logging.getLogger(__name__)

# Electrodes stay this share of their width apart, unless they are closer already.
_GAP = 0.5
# A search starts from the best of the present layout and those with every electrode moved by these
# shares of its way to the goal. Single steps would not get there, past the minima on the way.
_GATHERED = (0.2, 0.4, 0.6, 0.8)
# Each round sets out from the best layout so far. From the first to the last, steps shrink between
# these shares of the electrodes' pitch.
_ROUNDS, _ROUND, _STEPS, _MOMENTUM = 4, 5, (0.2, 0.03), 0.7
_LAYOUTS = 1 + len(_GATHERED) + _ROUNDS * _ROUND
_PROBE = 0.02  # of the pitch: a gap that is nearer than this to its limit counts as closed
# The directions that are followed hold all but this share of the gradient by the Jacobian.
_NEGLECTED, _DIRECTIONS = 1e-3, 12


class TriedLayout(NamedTuple):
    """One set of electrode positions that was tried, with its best protocol."""

    value: float
    slides: Floats  # (L,), counterclockwise, in m
    protocol: Protocol
    slope: Floats  # (L,): of the value, by each slide


def check_movable(model: Model) -> None:
    """Refuse a model whose electrodes cannot all slide along a wall that can be meshed anew."""
    if not (has_outline(model.setup.domain) and discretisation(model).is_generated):
        raise InputError(
            "Electrodes can be moved on a disk, an ellipse or a polygon, but not in 3D or on a "
            'given mesh. Leave out `positions=True`; a flat mesh can be a shape = "polygon".'
        )
    if len(inner_electrodes(model.setup.electrodes, 2)[0]):
        raise InputError(
            "Only electrodes on the wall can be moved, and some lie on the face. Leave out "
            "`positions=True`."
        )


def best_layout(
    model: Model, goal: Goal, search: Currents | RowSearch, protocol: Protocol
) -> tuple[Model, Protocol]:
    """Move the electrodes to lower the cost, by projected gradients with momentum.

    `protocol` is the best one for the present layout.

    Each mesh errs by a few percent of its own, which would mislead a line search, so the steps'
    lengths are set beforehand. The electrodes keep their order round the wall.
    """
    setup, cheap, tried = model.setup, draft(model), list[TriedLayout]()
    A, least, pitch = _gap_constraints(model)

    def nearest_open(slides: Floats) -> Floats:
        x, apart = slides / pitch, LinearConstraint(A, least / pitch)
        found = minimize(lambda y: ((y - x) @ (y - x), 2 * (y - x)), x, jac=True, constraints=apart)
        return pitch * found.x

    def attempt(slides: Floats, start: Protocol | None) -> TriedLayout:
        log.info("Moving the electrodes", extra={"progress": (len(tried), _LAYOUTS)})
        rig = with_setup(cheap, slide_setup(setup, slides)) if slides.any() else cheap
        criterion = goal.criterion(rig)
        own = search.best(criterion, start) if tried else protocol
        slope = gradient(with_protocol(rig, own), criterion, goal.noise)
        tried.append(TriedLayout(criterion.value(criterion.jacobian(own)), slides, own, slope))
        return tried[-1]

    attempt(0 * least, None)
    way = _slides_towards(setup, goal.focus)
    for share in _GATHERED:
        attempt(nearest_open(share * way), None)
    for length in np.geomspace(*_STEPS, _ROUNDS):
        last, velocity = min(tried, key=_value), 0 * least
        for _ in range(_ROUND):
            # The root keeps the few electrodes next to a target from taking the whole step.
            uphill = _normalise(np.sign(last.slope) * np.sqrt(abs(last.slope)))
            downhill = nearest_open(last.slides - _PROBE * pitch * uphill) - last.slides
            velocity = _MOMENTUM * velocity + _normalise(downhill)
            slides = nearest_open(last.slides + length * pitch * velocity)
            last = attempt(slides, last.protocol)
    best = min(tried, key=_value)
    if best.value > tried[0].value - WORTH:
        return model, protocol
    rig = with_setup(model, slide_setup(setup, best.slides))
    criterion = goal.criterion(rig)
    rivals = search.best(criterion, best.protocol), search.best(criterion)
    return rig, min(rivals, key=lambda rival: criterion.value(criterion.jacobian(rival)))


def gradient(model: Model, criterion: Criterion, noise: float) -> Floats:
    """Differentiate the criterion of the model's protocol by each electrode's slide, in m."""
    J = criterion.jacobian(model.setup.protocol)
    _, B, weights = criterion.with_directions(J)
    left, sizes, right = np.linalg.svd(J @ B, full_matrices=False)
    count = min(1 + np.sum(np.cumsum(sizes**2) < (1 - _NEGLECTED) * sizes @ sizes), _DIRECTIONS)
    slope, unmoved = np.zeros(model.setup.electrodes.count), None
    for signal, mixture in zip((left * sizes).T[:count], right, strict=False):
        *bodies, step = criterion.difference(B @ mixture, weights * mixture)
        by_slides = (
            model.jacobian(s, contact_impedance=z, wrt="electrode_positions") for s, z in bodies
        )
        moved, unmoved = next(by_slides), next(by_slides) if unmoved is None else unmoved
        slope -= signal @ (moved - unmoved) / (step * noise)
    return slope


def _gap_constraints(model: Model) -> tuple[Floats, Floats, float]:
    """Find A and b such that slides with A s ≥ b leave the gaps open, and the mean pitch in m."""
    domain, electrodes = model.setup.domain, model.setup.electrodes
    ends, around = electrode_ends(domain, electrodes), wall_of(domain).perimeter
    order, eye = np.argsort(ends.mean(axis=1) % around), np.eye(len(ends))
    following = np.roll(order, -1)
    gaps = (ends[following, 0] - ends[order, 1]) % around
    least = np.minimum(_GAP * typical_width(electrodes) - gaps, 0)
    return eye[following] - eye[order], least, around / len(ends)


def _slides_towards(setup: Setup, focus: Floats) -> Floats:
    """Find the slides in m that would bring each electrode to the wall's point nearest `focus`."""
    wall = wall_of(setup.domain)
    places = electrode_ends(setup.domain, setup.electrodes).mean(axis=1)
    around = wall.perimeter
    return (wall.nearest(focus[None]) - places + around / 2) % around - around / 2


def _normalise(vector: Floats) -> Floats:
    return vector / (abs(vector).max() + 1e-300)


def _value(layout: TriedLayout) -> float:
    return layout.value
