"""Where a belt's electrodes lie on the chest's wall.

A rotation is how far an electrode sits from the sternum towards the subject's left, in degrees of
the belt's length.
"""

import numpy as np

from eit_fenicsx.arrays import Floats, Number
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import (
    NARROWEST,
    Domain,
    has_outline,
    patches,
    wall_lines,
)
from eit_fenicsx.problem.bodies.facets import measures
from eit_fenicsx.problem.bodies.planar import electrode_ends, outline_within, wall_of
from eit_fenicsx.problem.bodies.wall import PolygonalWall, Wall
from eit_fenicsx.setup.setup import Setup

_STERNUM = np.array([np.pi / 2])  # its direction from the chest's centre


def find_wall(domain: Domain) -> Wall:
    """Return the chest's wall, which for a user's mesh is traced from its outer edges."""
    if has_outline(domain):
        return wall_of(domain)
    # Shapely may begin the ring anywhere, and the mesh of a chest's section depends on that.
    corners = wall_of(outline_within(wall_lines(domain))[0]).ring[:-1]
    return PolygonalWall(np.roll(corners, -corners[:, 0].argmin(), axis=0).tolist())


def locate_belt(setup: Setup) -> tuple[Wall, Floats]:
    """Return the wall, and the arc lengths (L, 2) at which each electrode begins and ends on it."""
    domain, wall = setup.domain, find_wall(setup.domain)
    if has_outline(domain):
        return wall, electrode_ends(domain, setup.electrodes)
    centres, widths, turn = [], [], 2 * np.pi / wall.perimeter
    for number, facets in enumerate(patches(domain, setup.electrodes), start=1):
        middles, lengths = facets.mean(axis=1), measures(facets)
        places = wall.nearest(middles)
        if np.linalg.norm(wall.at(places) - middles, axis=1).min() > NARROWEST * domain.scale:
            raise InputError(
                f"Electrode {number} is not on the outer wall. An anatomy needs a belt round the "
                "body."
            )
        # A mean of angles, since an electrode may cover the wall's first point.
        centres.append(np.angle(lengths @ np.exp(1j * turn * places)) / turn)
        widths.append(lengths.sum())
    return wall, np.array(centres)[:, None] + np.outer(widths, [-0.5, 0.5])


def measure_rotations(setup: Setup) -> Floats:
    """Measure each electrode's rotation (L,), from −180 to 180."""
    wall, ends = locate_belt(setup)
    places = ends.mean(axis=1)
    return wrap_degrees(np.round(360 * (wall.facing(_STERNUM) - places) / wall.perimeter, 3))


def wrap_degrees(degrees: Number) -> Number:
    """Bring angles above −180 and up to 180."""
    return 180 - (180 - degrees) % 360
