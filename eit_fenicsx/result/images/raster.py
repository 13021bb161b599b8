"""Which cell each pixel lies in."""

from typing import Any, NamedTuple, Self

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.mesh.interpolation import locate
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.problem.bodies.domain import MAX_PIXELS, pixel_centres
from eit_fenicsx.problem.checks import whole
from eit_fenicsx.setup.setup import Setup


class Raster(NamedTuple):
    """The places of an array of points: whether in the body, the cell, its vertices' weights."""

    inside: Booleans
    cells: Integers
    weights: Floats

    @classmethod
    def of(cls, mesh: Mesh, setup: Setup, pixels: int) -> Self:
        count = whole("The number of pixels", pixels, 1, MAX_PIXELS)
        return cls.at(mesh, setup, pixel_centres(setup.domain, count))

    @classmethod
    def at(cls, mesh: Mesh, setup: Setup, points: Floats) -> Self:
        """Locate points (..., dim), in m."""
        flat = points.reshape(-1, mesh.dim)
        inside = setup.domain.distance(flat) >= 0
        # Points outside get their nearest cell in 2D. In 3D they would take most of the time.
        sought = inside if mesh.dim == 3 else slice(None)
        cells, weights = np.zeros(len(flat), int), np.zeros((len(flat), mesh.dim + 1))
        if mesh.dim == 2 or inside.any():
            cells[sought], weights[sought] = locate(mesh, flat[sought])
        arrays: list[Any] = [inside, cells, weights]
        return cls(*(a.reshape(points.shape[:-1] + a.shape[1:]) for a in arrays))
