"""A body within a closed surface of triangles, on which electrodes are yet to be placed."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.facets import TriangleWall
from eit_fenicsx.problem.bodies.pads import Pad, PadSize, flat_rim, make_band, make_pad
from eit_fenicsx.problem.bodies.planar import outline_within, ring_places
from eit_fenicsx.problem.bodies.solid import Solid
from eit_fenicsx.problem.bodies.wall import Wall
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.problem.electrodes import Electrodes


@dataclass(frozen=True, eq=False, repr=False)
class Surface(Solid):
    """`points` is (n, 3) in m, and `triangles` (m, 3) of their indices, facing outward.

    If a file gave the tetrahedra within, they are the `mesh`. Saved results leave that out.
    """

    points: Floats
    triangles: Integers
    mesh: Any = field(default=None)

    kind = "surface"
    _ON_WALL = 0.02  # flat triangles cut the corners of a round body

    def __post_init__(self) -> None:
        points, corners = real_array("points", self.points), real_array("triangles", self.triangles)
        is_index = np.isin(corners, np.arange(len(points))).all()
        if not (points.shape[1:] == corners.shape[1:] == (3,) and is_index):
            raise InputError("A surface is a list of points, and a list of triangles between them.")
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "triangles", corners.astype(int))

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<Surface {self._digest} of {len(self.triangles)} triangles>"

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(self.points[self.triangles].tobytes()).hexdigest()[:24]

    @cached_property
    def _facets(self) -> TriangleWall:
        return TriangleWall(self.points[self.triangles])

    @cached_property
    def bounds(self) -> Floats:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    def distance(self, points: Floats) -> Floats:
        return self._facets.distance(points)

    @property
    def _volume(self) -> float:
        return float(np.linalg.det(self.points[self.triangles] - self.points[0]).sum() / 6)

    @property
    def _triangles(self) -> tuple[Floats, Integers]:
        return self.points, self.triangles

    @property
    def _has_fixed_mesh(self) -> bool:
        return self.mesh is not None

    @property
    def _given_mesh(self) -> Any:
        return self.mesh

    def _pad_at(self, point: Floats, size: PadSize) -> Pad:
        step = min(size.width, size.rise, 0.4 * self.scale) / 4
        centre = self._facets.nearest(point[None], 1e-3 * step)[0]
        normal = self._facets.outward(centre[None], step)[0]
        could_be_band = size.height and size.width > self.scale and abs(normal[2]) < 0.99
        if could_be_band and size.is_band(self._cut(centre[2]).perimeter):
            low, high = self.bounds[:, 2] + [1e-6 * self.scale, -1e-6 * self.scale]
            ends = np.clip(centre[2] + size.rise * np.array([-0.5, 0.5]), low, high)
            rings = [np.insert(self._cut(z).ring, 2, z, axis=1) for z in ends]
            return make_band(size, centre, normal, rings)
        rim = self._facets.nearest(flat_rim(size, centre, normal), 1e-3 * step)
        # Points that overhang a corner all move onto it, and a segment needs two ends.
        return make_pad(size, centre, normal, rim[np.r_[True, np.diff(rim, axis=0).any(axis=1)]])

    def _pads_in_rings(self, electrodes: Electrodes, sizes: Sequence[PadSize]) -> list[Pad]:
        """Lay out each ring on the body's section at its height."""
        low, high = self.bounds[:, 2]
        levels, centres = electrodes._levels((low + high) / 2), np.empty((electrodes.count, 3))
        for z in np.unique(levels):
            rise = max(size.rise for size, own in zip(sizes, levels == z, strict=True) if own)
            if min(z - low, high - z) < (0.5 - 1e-6) * rise:
                raise InputError(
                    f"The electrodes at z = {z:g} m reach the end of the mesh, which spans z = "
                    f"{low:g} to {high:g} m. Move them or make them smaller."
                )
            xy = (wall := self._cut(z)).at(ring_places(wall, electrodes))
            centres[levels == z] = np.insert(xy, 2, z, axis=1)[levels == z]
        return list(map(self._pad_at, centres, sizes))

    def _cut(self, z: float) -> Wall:
        """Find the outer wall of the body's section at that height."""
        corners = self.points[self.triangles]
        edges = np.stack([corners, np.roll(corners, 1, axis=1)], axis=2).reshape(-1, 2, 3)
        edges = edges[np.diff(edges[..., 2] < z).ravel()]
        # From its lower end, so that both triangles of an edge get exactly the same point.
        start, end = np.take_along_axis(edges, edges[..., 2:].argsort(axis=1), 1).swapaxes(0, 1)
        share = (end[:, 2:] - z) / (end - start)[:, 2:]
        return outline_within((end - share * (end - start))[:, :2].reshape(-1, 2, 2))[0]._wall
