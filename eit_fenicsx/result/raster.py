"""Which cell each pixel lies in."""

from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.problem.checks import whole
from eit_fenicsx.problem.domain import MAX_PIXELS, pixel_centres
from eit_fenicsx.setup.setup import Setup

# A point is sought in the cells with the nearest centroids, for so many points at once.
_CANDIDATES, _BATCH = 10, 4096


class Raster(NamedTuple):
    """For an array of points: whether each is in the body, its cell, and its vertices' weights."""

    inside: Booleans
    cells: Integers
    weights: Floats

    @classmethod
    def of(cls, mesh: Mesh, setup: Setup, pixels: int) -> Self:
        count = whole("The number of pixels", pixels, 1, MAX_PIXELS)
        return cls.at(mesh, setup, pixel_centres(setup.domain, count))

    @classmethod
    def at(cls, mesh: Mesh, setup: Setup, points: Floats) -> Self:
        """For points (..., dim) in m."""
        region, tree = setup.domain, KDTree(mesh.centroids)
        corners, flat = mesh.points[mesh.cells], points.reshape(-1, mesh.dim)
        inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        found = []
        for batch in np.array_split(flat, 1 + len(flat) // _BATCH):
            near = tree.query(batch, range(1, 1 + min(_CANDIDATES, len(corners))))[1]
            local = np.einsum("nki,nkij->nkj", batch[:, None] - corners[near, 0], inverses[near])
            weights = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
            best = np.arange(len(batch)), weights.min(axis=2).argmax(axis=1)
            found.append((region.distance(batch) >= 0, near[best], weights[best]))
        arrays = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return cls(*(a.reshape(points.shape[:-1] + a.shape[1:]) for a in arrays))
