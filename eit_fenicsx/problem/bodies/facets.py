"""Distances from a wall that is made of straight segments or flat triangles."""

from typing import Any

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats, Numbers

# Points are taken in batches of about this many pairs of a point and a facet.
_BATCH = 1 << 18
_CANDIDATES = 24


def join_points(points: Floats) -> Floats:
    """Join (n, dim) points into the segments (n − 1, 2, dim) from each to the next."""
    return np.stack([points[:-1], points[1:]], axis=1)


def triangle_edges(triangles: Numbers) -> Numbers:
    """List each triangle's three edges in turn: (3 n, 2) vertices, or (3 n, 2, 3) points."""
    ends = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2)
    return ends.reshape(-1, *ends.shape[2:])


def measures(facets: Floats) -> Floats:
    """The length of each segment (n, 2, dim), or the area of each triangle (n, 3, 3)."""
    edges = facets[:, 1:] - facets[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))) / edges.shape[1]


def normals(facets: Floats) -> Floats:
    """Unit vectors to the right of each segment in 2D, or by the right-hand rule in 3D.

    A flat triangle gets a zero vector.
    """
    edges = facets[:, 1:] - facets[:, :1]
    n = edges[:, 0, ::-1] * [1, -1] if edges.shape[1] == 1 else np.cross(edges[:, 0], edges[:, 1])
    return n / (np.linalg.norm(n, axis=1, keepdims=True) + 1e-300)


def to_segments(points: Floats, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The distance to each segment, and the share of its length at which it is nearest."""
    edge, offset = end - start, points - start
    along = np.clip((offset * edge).sum(axis=-1) / (edge**2).sum(axis=-1), 0, 1)
    return np.linalg.norm(offset - along[..., None] * edge, axis=-1), along


def distance_within(area: Any, points: Floats) -> Floats:
    """Find how far (n, 2) points lie inside a Shapely polygon; negative outside."""
    import shapely

    distance = shapely.distance(area.boundary, shapely.points(points))
    return np.where(shapely.contains_xy(area, *points.T), distance, -distance)


def signed_distance(triangles: Floats, points: Floats) -> Floats:
    """Find how far (n, 3) points lie inside a closed wall whose normals point outward."""
    return TriangleWall(triangles).distance(points)


class TriangleWall:
    """A closed wall of (n, 3, 3) triangles whose normals point outward."""

    def __init__(self, triangles: Floats) -> None:
        areas = measures(triangles)
        self._triangles = triangles[areas > 1e-7 * np.ptp(triangles, axis=1).max(axis=1) ** 2]
        self._normals = normals(self._triangles)
        self._tree = scipy.spatial.KDTree(self._triangles.mean(axis=1))

    def distance(self, points: Floats) -> Floats:
        """Find how far (n, 3) points lie inside it; negative outside."""
        batches = np.array_split(points, 1 + len(points) * _CANDIDATES // _BATCH)
        return np.concatenate([self._distance(batch) for batch in batches])

    def outward(self, points: Floats, step: float) -> Floats:
        """Find the normal (n, 3) at points near the wall, smoothed over the length `step`."""
        probes = points[:, None, None] + step * np.array([-np.eye(3), np.eye(3)])
        below, above = self.distance(probes.reshape(-1, 3)).reshape(-1, 2, 3).swapaxes(0, 1)
        return (below - above) / (np.linalg.norm(below - above, axis=1, keepdims=True) + 1e-300)

    def nearest(self, points: Floats, step: float) -> Floats:
        """Move (n, 3) points to the nearest place on the wall, by slopes over a tiny `step`."""
        return points + self.distance(points)[:, None] * self.outward(points, step)

    def _distance(self, points: Floats) -> Floats:
        """Seek the nearest triangle among those whose centres are nearest."""
        nearby = self._tree.query(points, min(_CANDIDATES, len(self._triangles)))[1]
        start, normal = self._triangles[nearby], self._normals[nearby]
        end, x = np.roll(start, -1, axis=2), points[:, None, None]
        depth = np.sum((start[:, :, 0] - points[:, None]) * normal, axis=-1)
        is_over = (np.sum(np.cross(end - start, x - start) * normal[:, :, None], -1) >= 0).all(2)
        distance = np.where(is_over, np.abs(depth), to_segments(x, start, end)[0].min(axis=2))
        # Where triangles tie at an edge, the one that faces the point most squarely gives the side.
        pick = np.arange(len(points)), np.argmin(distance - 1e-6 * np.abs(depth), axis=1)
        return np.copysign(distance[pick], depth[pick])
