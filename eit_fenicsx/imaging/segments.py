"""From fitted objects to a map of materials."""

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.scene import Scene
from eit_fenicsx.imaging.shapes import Shape

# Current hardly enters a hollow in an outline, so a fit tends to fill it in. Each outline is
# therefore drawn in by this many of its own standard deviations.
_CAUTION = 0.25


def margins(scene: Scene, points: Floats) -> Floats:
    """(2, n): positive where a point, in m, is resistive, and where it is conductive."""
    points, margin = points / scene.rig.model._region.scale, np.full((2, len(points)), -1.0)
    for shape in scene.shapes:
        level, slopes = scene.field.space.level(shape, points)
        near, k = level > -2 * scene.rig.spacing, int(shape.sign > 0)
        level[near] -= _CAUTION * _deviation(scene, shape, points[near], slopes[near])
        margin[k] = np.maximum(margin[k], level)
    return margin


def _deviation(scene: Scene, shape: Shape, points: Floats, slopes: Floats) -> Floats:
    """Of a shape's level at some points, in Laplace's approximation."""
    rows = [slopes, *(blobs.at(points).toarray() for blobs in scene.field.space.blobs)]
    parts = [(scene.variances[shape.name, k], scene.blocks[shape.name, k].J) for k in (1, 2, 3)]
    before = sum(v * np.sum(A**2, axis=1) for (v, _), A in zip(parts, rows, strict=True))
    shared = sum(v * J @ A.T for (v, J), A in zip(parts, rows, strict=True))
    learnt = np.sum(linalg.solve_triangular(scene.factor, shared, lower=True) ** 2, axis=0)
    return np.sqrt(np.maximum(before - learnt, 0))
