"""The cross-section at the belt, triangulated for the 3D model. Lengths are in units of `radius`.

It depends on the outline and the electrodes' places alone: not on their numbering, the size of the
body, or the mesh that images are given on.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.bodies.planar import Polygon, electrode_ends, wall_of
from eit_fenicsx.problem.electrodes import Electrodes, belt_planes
from eit_fenicsx.result.chest.belt import locate_belt
from eit_fenicsx.result.images.raster import Raster
from eit_fenicsx.setup.setup import Setup

# The cache grows with the square of the count.
MAX_ELECTRODES = 64
# Edges along the wall, relative to those inside. The field is steepest between the electrodes.
_WALL_EDGE = 0.55
# Electrodes are modelled at least this wide. That avoids slivers, and readings hardly tell.
_NARROWEST = 0.02
# The furthest that electrodes may lie from the middle of a belt in two planes.
_HIGHEST = 0.7


@dataclass(frozen=True, eq=False)
class Section:
    """A chest's cross-section, centred and scaled to the area of the unit disk.

    `setup` has its electrodes in counterclockwise order; its k-th is the user's `order[k]`.
    """

    setup: Setup
    order: Integers
    origin: Floats  # the centre of area, in m
    radius: float  # of the disk with the same area, in m
    size: float  # of the triangles
    heights: Floats  # (L,): of each electrode above the middle of the belt
    sites: Integers  # (L,): the electrode of `setup` above or below which each really lies

    @classmethod
    def of(cls, setup: Setup, size: float) -> Self:
        """Build the section of a 2D setup, with triangles of this `size` in radii."""
        count = setup.electrodes.count
        if setup.domain.dim != 2 or not 4 <= count <= MAX_ELECTRODES:
            raise InputError(
                f"An anatomy needs a 2D outline with one belt of 4 to {MAX_ELECTRODES} electrodes, "
                f"not a {setup.domain.dim}D one with {count}. Give the outline at the belt."
            )
        wall, ends = locate_belt(setup)
        area, origin = wall.area, wall.centre
        radius, perimeter = float(np.sqrt(area / np.pi)), wall.perimeter
        # The shift keeps an electrode at the wall's first point from being first or last by chance.
        centres = (ends.mean(axis=1) + 1e-4 * perimeter) % perimeter - 1e-4 * perimeter
        order = np.argsort(centres)
        centres, widths = centres[order], np.diff(ends)[order, 0]
        least = min(_NARROWEST * radius, np.diff(centres, append=centres[0] + perimeter).min() / 2)
        widths = np.maximum(widths, least)
        stops = (centres[:, None] + widths[:, None] * [-0.5, 0.5]).ravel()
        spans = np.diff(stops, append=stops[0] + perimeter)
        pieces = np.maximum(np.round(spans / (_WALL_EDGE * size * radius)), 1).astype(int)
        first = np.r_[0, np.cumsum(pieces)]
        places = np.interp(np.arange(first[-1]), first, np.r_[stops, stops[0] + perimeter])
        polygon = Polygon((((wall.at(places) - origin) / radius).round(6) + 0.0).tolist())
        start, end = wall_of(polygon).arcs[first[:-1]].reshape(-1, 2).T
        middles = wall_of(polygon).at((start + end) / 2).tolist()
        electrodes = Electrodes(count, (end - start).tolist(), 1.0, positions=middles)
        basis = np.eye(count)[:-1] - np.eye(count)[-1]
        flat = Setup(polygon, electrodes, Protocol(basis, basis))
        heights, sites = belt_planes(setup.electrodes)
        if heights.max() > _HIGHEST * radius:
            raise InputError(
                f"The belt's planes are {2 * heights.max():g} m apart, where this chest allows "
                f"{2 * _HIGHEST * radius:.2g}. Give the distance in m."
            )
        sites = np.argsort(order)[sites[order]]
        return cls(flat, order, origin, radius, size, heights[order] / radius, sites)

    @property
    def wall(self) -> Domain:
        """The outline, as a polygon."""
        return self.setup.domain

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh.generate(self.setup, "paper", self.size)

    def from_metres(self, points: Floats) -> Floats:
        """Convert points (n, 2) in m to the section's coordinates."""
        return (points - self.origin) / self.radius

    def correlation(self, length: float) -> Floats:
        """Return the Gaussian correlation (points, points) of a field with this length scale."""
        return np.exp(-cdist(self.mesh.points, self.mesh.points, "sqeuclidean") / (2 * length**2))

    def interpolation(self, points: Floats) -> sparse.csr_array:
        """Return the matrix (n, mesh points) that interpolates nodal values at (n, 2) points."""
        _, cells, weights = Raster.at(self.mesh, self.setup, points)
        weights = weights.clip(0) / weights.clip(0).sum(axis=1, keepdims=True)
        entries = weights.ravel(), self.mesh.cells[cells].ravel(), 3 * np.arange(len(points) + 1)
        return sparse.csr_array(entries, (len(points), len(self.mesh.points)))

    @cached_property
    def depths(self) -> Floats:
        """The distance of each point of the mesh from the wall."""
        return self.wall.distance(self.mesh.points)

    @cached_property
    def point_areas(self) -> Floats:
        """The area that belongs to each point of the mesh: a third of each triangle at it."""
        return np.bincount(self.mesh.cells.ravel(), np.repeat(self.mesh.areas, 3) / 3)

    @cached_property
    def places(self) -> Floats:
        """The arc length along the wall of each point of the mesh that is on it."""
        return wall_of(self.wall).nearest(self.mesh.points[self._is_on_wall])

    @cached_property
    def electrode_weights(self) -> Floats:
        """The share (wall points, L) of each electrode's movement that a wall point follows."""
        centres = electrode_ends(self.wall, self.setup.electrodes).mean(axis=1)
        half, period = np.asarray(self.setup.electrodes.width) / 2, wall_of(self.wall).perimeter
        stops = np.r_[centres - half, centres + half]
        own = np.tile(np.eye(len(centres)), 2)
        return np.column_stack([np.interp(self.places, stops, row, period=period) for row in own])

    @cached_property
    def extension(self) -> Floats:
        """The matrix (points, wall points) that spreads a wall's displacement smoothly inwards."""
        cells, is_wall = self.mesh.cells, self._is_on_wall
        ends = cells.ravel(), np.roll(cells, 1, axis=1).ravel()
        links = sparse.csr_array((np.ones(cells.size), ends), (len(is_wall),) * 2)
        links = links + links.T
        inner = (sparse.diags_array(links.sum(axis=1)) - links).tocsr()[~is_wall]
        spread = np.zeros((len(is_wall), is_wall.sum()))
        spread[is_wall] = np.eye(is_wall.sum())
        spread[~is_wall] = -splu(inner[:, ~is_wall].tocsc()).solve(inner[:, is_wall].toarray())
        return spread

    @property
    def midline(self) -> float:
        """The x coordinate of the line between the subject's right and left."""
        return float(self.wall.bounds[:, 0].mean())

    @cached_property
    def _is_on_wall(self) -> np.ndarray:
        return self.depths < 1e-7
