"""From the scenes that the search has fitted to one map of materials."""

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.scene import Scene


def margins(scenes: list[Scene], points: Floats) -> Floats:
    """(2, n): positive where a point, in m, is resistive, and where it is conductive."""
    scene = scenes[0]
    space, points = scene.field.space, points / scene.rig.model._region.scale
    margin = np.full((2, len(points)), -1.0)
    for shape in scene.field.shapes(scene.x):
        k = int(shape.sign > 0)
        margin[k] = np.maximum(margin[k], space.level(shape, points)[0])
    margin[1] = np.minimum(margin[1], -margin[0])
    return margin
