"""What a report says about the belt's direction and rotation."""

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.bodies.domain import has_outline, patches, wall_lines
from eit_fenicsx.problem.bodies.planar import outline_within, wall_of
from eit_fenicsx.problem.bodies.wall import Wall
from eit_fenicsx.result.chest.breathing import Breathing
from eit_fenicsx.setup.setup import Setup

_OF_A_DEVICE = (
    "These are a device's own images, so the belt's direction and rotation are those that the "
    "device assumed. They are read with the front at the top and the subject's left on the right. "
    "The outline is a typical subject's."
)


def find_wall(setup: Setup) -> Wall:
    """Return the chest's wall, which for a user's mesh is traced from its outer edges."""
    domain = setup.domain
    return wall_of(domain if has_outline(domain) else outline_within(wall_lines(domain))[0])


def locate_electrodes(setup: Setup) -> Floats:
    """Return the electrodes' centres (L, 2), in m."""
    return np.array([patch.mean(axis=(0, 1)) for patch in patches(setup.domain, setup.electrodes)])


def describe_belt(result: Breathing) -> str:
    """Say where electrode 1 was taken to be, and which way the numbers were taken to run."""
    if result.unit != "%":
        return _OF_A_DEVICE
    setup = result.images.setup
    wall = find_wall(setup)
    arcs = wall.facing(np.array([np.pi / 2])) - wall.nearest(locate_electrodes(setup))
    # In degrees of the belt from the sternum, towards the subject's left.
    degrees = np.unwrap((360 * arcs / wall.perimeter + 180) % 360 - 180, period=360)
    start = "on the sternum (a rotation of 0°)"
    if rotation := round(float(degrees[0]), 1):
        start = f"{abs(rotation):g}° of the belt from the sternum, towards the subject's "
        start += "left" if rotation > 0 else "right"
    is_clockwise = degrees[-1] > degrees[0]
    side, sense = ("left", "clockwise") if is_clockwise else ("right", "counterclockwise")
    return (
        f"Electrode 1 was taken to be {start}, with the numbers running from the front towards the "
        f"subject's {side} ({sense} in the pictures). The data cannot show a wrong direction: it "
        "would swap left and right."
    )
