"""From fitted objects to a map of materials."""

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.segmentation import tuning
from eit_fenicsx.imaging.segmentation.estimate import Segmentation
from eit_fenicsx.imaging.segmentation.inclusions import Inclusion


def margins(estimate: Segmentation, points: Floats) -> Floats:
    """(2, n): positive where a point, in m, is resistive, and where it is conductive."""
    points, margin = (
        points / estimate.space.state.model.setup.domain.scale,
        np.full((2, len(points)), -1.0),
    )
    for one in estimate.inclusions:
        level, slopes = estimate.space.level(one, points)
        near, k = level > -2 * estimate.space.state.spacing, int(one.sign > 0)
        level[near] -= tuning.CAUTION * _deviation(estimate, one, points[near], slopes[near])
        margin[k] = np.maximum(margin[k], level)
    return margin


def _deviation(estimate: Segmentation, one: Inclusion, points: Floats, slopes: Floats) -> Floats:
    """Of an inclusion's level at some points, in Laplace's approximation."""
    rows = [slopes, *(basis.at(points).toarray() for basis in estimate.space.radial_basis)]
    parts = [
        (estimate.variances[one.name, k], estimate.point.blocks[one.name, k].J) for k in (1, 2, 3)
    ]
    before = sum(v * np.sum(A**2, axis=1) for (v, _), A in zip(parts, rows, strict=True))
    shared = sum(v * J @ A.T for (v, J), A in zip(parts, rows, strict=True))
    learnt = np.sum(linalg.solve_triangular(estimate.factor, shared, lower=True) ** 2, axis=0)
    return np.sqrt(np.maximum(before - learnt, 0))
