"""Where a belt's electrodes lie on the chest's wall.

A rotation is how far an electrode sits from the sternum towards the subject's left, in degrees of
the belt's length.
"""

import numpy as np

from eit_fenicsx.arrays import Floats, Number
from eit_fenicsx.problem.bodies.domain import Domain, electrode_centres, has_outline, wall_lines
from eit_fenicsx.problem.bodies.planar import electrode_ends, outline_within, wall_of
from eit_fenicsx.problem.bodies.wall import Wall
from eit_fenicsx.setup.setup import Setup

_STERNUM = np.array([np.pi / 2])  # its direction from the chest's centre


def find_wall(domain: Domain) -> Wall:
    """Return the chest's wall, which for a user's mesh is traced from its outer edges."""
    return wall_of(domain if has_outline(domain) else outline_within(wall_lines(domain))[0])


def measure_rotations(setup: Setup) -> Floats:
    """Measure each electrode's rotation (L,), from −180 to 180."""
    domain, wall = setup.domain, find_wall(setup.domain)
    if has_outline(domain):
        places = electrode_ends(domain, setup.electrodes).mean(axis=1)
    else:
        places = wall.nearest(electrode_centres(domain, setup.electrodes))
    return wrap_degrees(np.round(360 * (wall.facing(_STERNUM) - places) / wall.perimeter, 3))


def wrap_degrees(degrees: Number) -> Number:
    """Bring angles above −180 and up to 180."""
    return 180 - (180 - degrees) % 360
