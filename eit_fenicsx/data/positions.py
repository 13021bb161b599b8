"""The setup that follows from the electrode positions in a data file."""

from dataclasses import replace

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.bodies.domain import Domain, electrode_centres
from eit_fenicsx.problem.bodies.imported import Imported
from eit_fenicsx.problem.bodies.planar import Disk, Polygon
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.setup.setup import Setup

_ROUNDING = 2e-3  # positions that differ by less than this share of their extent are the same
_CORNERS = 8  # of the outline, for each electrode
_WIDTH = 1 / 8  # of an electrode, as a share of the least distance between two
_WIDEST_GAP = 2 / 3 * np.pi  # between neighbours, seen from the middle, in a ring round a body


def build_setup(positions: Floats, contact_impedance: complex, protocol: Protocol) -> Setup:
    """Build a slab 1 m deep whose outline runs smoothly through a flat ring of electrodes.

    `positions` is (electrodes, 2 or 3) in m. A circle about the origin gives a disk.
    """
    points = _drop_constant_axis(positions)
    if (order := _sort_round_ring(points)) is None:
        raise InputError(
            f"The file's {len(positions)} electrodes are not one flat ring, so they do not tell "
            "the body's shape. Describe it with `Setup.load`."
        )
    ring, radii = points[[*order, order[0]]], np.linalg.norm(points, axis=1)
    steps = np.linalg.norm(np.diff(ring, axis=0), axis=1)
    domain: Domain = Disk(float(f"{radii.mean():.6g}"))
    if np.ptp(radii) > _ROUNDING * 2 * radii.mean():
        lengths = np.r_[0, steps.cumsum()]
        spline = scipy.interpolate.CubicSpline(lengths, ring, bc_type="periodic")
        between = np.linspace(lengths[:-1], lengths[1:], _CORNERS, endpoint=False, axis=1)
        domain = Polygon(spline(between.ravel()).tolist())
    width = float(_WIDTH * steps.min())
    electrodes = Electrodes(len(points), width, contact_impedance, positions=points.tolist())
    return Setup(domain, electrodes, protocol)


def adopt_file_positions(setup: Setup, positions: Floats) -> tuple[Setup, list[str]]:
    """Move the setup's electrodes to a file's (electrodes, 2 or 3) positions in m, with notes.

    Electrodes that the setup places one by one, or that a mesh holds, stay where they are.
    """
    given, domain = setup.electrodes, setup.domain
    centres = electrode_centres(domain, given)
    points = _drop_constant_axis(positions)
    if domain.dim == 3:  # a flat ring says nothing of its height in the body
        is_ring = len(given.rings or ()) == 1 and points.shape[1] == 2
        points = np.insert(points, 2, centres[0, 2], axis=1) if is_ring else positions
    is_known = np.isfinite(points).all(axis=1)
    if points.shape != (given.count, domain.dim) or not is_known.any():
        return setup, [
            f"The file's positions are not used: they are of {len(points)} electrodes in "
            f"{points.shape[1]}D, and the setup has {given.count} in {domain.dim}D."
        ]
    # The mean of a curved electrode lies off the wall by as much as its own distance from it.
    slack = np.abs(domain.distance(centres)) + _ROUNDING * np.ptp(domain.bounds, axis=0).max()
    offsets = np.where(is_known, np.linalg.norm(points - centres, axis=1), 0)
    if (offsets <= slack).all():
        return setup, []
    is_free = not (given.positions or isinstance(domain, Imported)) and is_known.all()
    if is_free and (np.abs(domain.distance(points)) <= np.maximum(given.width, slack)).all():
        unplaced = {
            "first_angle": 0,
            "direction": "counterclockwise",
            "spacing": "angle",
            "layout": "rings",
        }
        moved = replace(given, positions=points.tolist(), rings=None, **unplaced)  # type: ignore[arg-type]
        note = f"The electrodes are moved by up to {offsets.max():.2g} m, to the file's positions."
        return replace(setup, electrodes=moved), [note]
    return setup, [
        f"The file puts electrode {offsets.argmax() + 1} {offsets.max():.2g} m from where the "
        "setup does. The setup's positions are used. Check that both have one origin and unit."
    ]


def is_numbered_round_ring(positions: Floats) -> bool:
    """Whether (electrodes, 2 or 3) positions follow each other round one flat ring."""
    order = _sort_round_ring(_drop_constant_axis(positions))
    return order is not None and {*np.diff(order) % len(order)} in ({1}, {len(order) - 1})


def _drop_constant_axis(positions: Floats) -> Floats:
    """Reduce 3D points to 2D if they share their z, or else their y or x."""
    known = positions[np.isfinite(positions).all(axis=1)]
    if positions.shape[1] == 2 or not len(known):
        return positions
    extents = np.ptp(known, axis=0)
    flat = np.flatnonzero(extents <= _ROUNDING * extents.max())
    return np.delete(positions, flat[-1:], axis=1)


def _sort_round_ring(points: Floats) -> list[int] | None:
    """Order 2D points by their angle about their mean. Return None if they form no ring."""
    if points.shape[1] != 2 or not np.isfinite(points).all():
        return None
    spokes = (points - points.mean(axis=0)) @ [1, 1j]
    order = np.argsort(np.angle(spokes))
    ring = spokes[order]
    turns = np.diff(np.angle(ring), append=np.angle(ring[0]) + 2 * np.pi)
    # In a line or a grid, some points lie behind others or near the middle.
    sides = np.roll(ring, -1) - ring
    is_across = (ring.conj() * sides).imag > 0.2 * np.abs(ring * sides)
    return order.tolist() if is_across.all() and turns.max() < _WIDEST_GAP else None
