"""The best places for the electrodes of a 2D body, each with its own best protocol.

At that protocol the criterion's gradient needs no derivative of the protocol (Danskin's theorem).
It needs mixed second derivatives of the voltages, but along a few directions of the unknowns only,
so it is taken from differences of shape derivatives. For the problem, see Hyvönen, Seppänen and
Staboulis, SIAM J. Appl. Math. 74 (2014) 1831.
"""

import logging
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from eit_fenicsx.arrays import Floats
from eit_fenicsx.designing.criterion import Criterion
from eit_fenicsx.designing.currents import WORTH, Currents
from eit_fenicsx.designing.goals import Goal
from eit_fenicsx.designing.rows import Rows
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.geometry import slid
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import draft, with_protocol, with_setup
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.problem.planar import Planar, electrode_ends, wall_of
from eit_fenicsx.problem.protocol import Protocol

log = logging.getLogger(__name__)

# Electrodes stay this share of their width apart, unless they are closer already.
_GAP = 0.5
# Each layout needs a mesh of its own, so a search tries at most so many.
_LAYOUTS = 25
# The directions that are followed hold all but this share of the gradient by the Jacobian.
_NEGLECTED, _DIRECTIONS = 1e-3, 12


class Layout(NamedTuple):
    value: float
    slides: Floats  # (L,), counterclockwise, in m
    protocol: Protocol


def check_movable(model: Model) -> None:
    if not (isinstance(model.setup.domain, Planar) and discretisation(model).is_generated):
        raise InputError(
            "Electrodes can be moved on a disk, an ellipse or a polygon, but not in 3D or on a "
            'given mesh. Leave out `positions=True`; a flat mesh can be a shape = "polygon".'
        )


def best_layout(
    model: Model, goal: Goal, search: Currents | Rows, protocol: Protocol
) -> tuple[Model, Protocol]:
    """By sequential quadratic programming from the present layout, whose `protocol` is given.

    The electrodes keep their order round the wall.
    """
    setup, cheap, tried = model.setup, draft(model), list[Layout]()
    A, least, pitch = _gaps(model)
    unit = 0.0  # of the cost, such that the first step moves no electrode over half a pitch

    def cost(x: Floats) -> tuple[float, Floats]:
        nonlocal unit
        if len(tried) == _LAYOUTS:
            raise StopIteration
        log.info("Moving the electrodes", extra={"progress": (len(tried), _LAYOUTS)})
        rig = with_setup(cheap, slid(setup, pitch * x)) if x.any() else cheap
        criterion = goal.criterion(rig)
        own = search.best(criterion, min(tried, key=_value).protocol) if tried else protocol
        tried.append(Layout(criterion.value(criterion.jacobian(own)), pitch * x, own))
        slope = pitch * gradient(with_protocol(rig, own), criterion, goal.noise)
        unit = unit or 2 * abs(slope).max() + 1e-12
        return tried[-1].value / unit, slope / unit

    def stop_if_settled(_: Floats) -> None:
        if len(tried) > 4 and min(map(_value, tried[:-4])) - min(map(_value, tried)) < 2 * WORTH:
            raise StopIteration

    with suppress(StopIteration):
        apart = LinearConstraint(A, least / pitch)
        minimize(
            cost, 0 * least, jac=True, method="SLSQP", constraints=apart, callback=stop_if_settled
        )
    best = min((t for t in tried if (A @ t.slides >= least - 1e-6 * pitch).all()), key=_value)
    if best.value > tried[0].value - WORTH:
        return model, protocol
    rig = with_setup(model, slid(setup, best.slides))
    criterion = goal.criterion(rig)
    rivals = search.best(criterion, best.protocol), search.best(criterion)
    return rig, min(rivals, key=lambda rival: criterion.value(criterion.jacobian(rival)))


def gradient(model: Model, criterion: Criterion, noise: float) -> Floats:
    """Of the criterion under the model's protocol, by each electrode's slide in m."""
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


def _gaps(model: Model) -> tuple[Floats, Floats, float]:
    """A and b such that slides with A s ≥ b leave the gaps open, and the electrodes' mean pitch."""
    domain, electrodes = model.setup.domain, model.setup.electrodes
    assert isinstance(domain, Planar)
    ends, around = electrode_ends(domain, electrodes), wall_of(domain).perimeter
    order, eye = np.argsort(ends.mean(axis=1) % around), np.eye(len(ends))
    following = np.roll(order, -1)
    gaps = (ends[following, 0] - ends[order, 1]) % around
    least = np.minimum(_GAP * typical_width(electrodes) - gaps, 0)
    return eye[following] - eye[order], least, around / len(ends)


def _value(layout: Layout) -> float:
    return layout.value
