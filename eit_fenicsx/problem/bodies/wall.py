"""The wall of a cross-section. A place on it is its arc length from the first point of `ring`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.facets import to_segments

_TURN = np.linspace(0, 2 * np.pi, 4097)


class Wall(ABC):
    ring: Floats  # (n + 1, 2) points, counterclockwise, ending where they began
    arcs: Floats  # the place of each
    corners: Floats  # the places at which Gmsh's curves must end
    area: float
    centre: Floats  # of that area
    semi_axes: tuple[float, ...] = ()  # none if it is straight between its corners

    @property
    def perimeter(self) -> float:
        return float(self.arcs[-1])

    @abstractmethod
    def facing(self, angles: Floats) -> Floats:
        """Find the furthest place in each direction from the centre of area."""

    def at(self, s: Floats) -> Floats:
        return np.stack([np.interp(s % self.perimeter, self.arcs, x) for x in self.ring.T], -1)

    def separations(self, places: Floats, others: Floats) -> Floats:
        """Measure the shorter way round the wall from n places to m others, as (n, m)."""
        around = self.perimeter
        return np.abs((places[:, None] - others + around / 2) % around - around / 2)

    def nearest(self, points: Floats) -> Floats:
        """Find the place on the wall that is nearest to each of (n, 2) points."""
        distance, along = to_segments(points[:, None], self.ring[:-1], self.ring[1:])
        k = distance.argmin(axis=1)
        return self.arcs[k] + along[np.arange(len(k)), k] * np.diff(self.arcs)[k]


class EllipticWall(Wall):
    """An ellipse about the origin, with its axes along x and y."""

    def __init__(self, a: float, b: float) -> None:
        self.semi_axes, self.area, t = (a, b), np.pi * a * b, _TURN[1:] - _TURN[1] / 2
        self.ring = np.column_stack([a * np.cos(_TURN), b * np.sin(_TURN)])
        self.arcs = np.r_[0, np.cumsum(np.hypot(a * np.sin(t), b * np.cos(t))) * _TURN[1]]
        self.centre = np.zeros(2)
        self.corners = np.arange(4 * (a != b)) * self.perimeter / 4

    def at(self, s: Floats) -> Floats:
        t = np.interp(s % self.perimeter, self.arcs, _TURN)
        return np.stack([np.cos(t), np.sin(t)], axis=-1) * self.semi_axes

    def facing(self, angles: Floats) -> Floats:
        a, b = self.semi_axes
        t = np.arctan2(a * np.sin(angles), b * np.cos(angles)) % (2 * np.pi)
        return np.interp(t, _TURN, self.arcs)


class PolygonalWall(Wall):
    def __init__(self, points: Sequence[Sequence[float]]) -> None:
        import shapely  # here, so that a disk does not wait for it

        self.polygon = shapely.Polygon(points)
        outline = self.polygon.exterior
        self.ring = np.array(outline.coords)[:: 1 if outline.is_ccw else -1]
        self.arcs = np.r_[0, np.cumsum(np.linalg.norm(np.diff(self.ring, axis=0), axis=1))]
        self.corners, self.area = self.arcs[:-1], self.polygon.area
        self.centre = np.array(self.polygon.centroid.coords[0])

    def facing(self, angles: Floats) -> Floats:
        import shapely

        centre, rays = self.centre, np.c_[np.cos(angles), np.sin(angles)]
        far = centre + self.perimeter * rays
        lines = shapely.linestrings(np.stack([far, centre + 0 * far], axis=1))
        hits = shapely.intersection(self.polygon.exterior, lines)
        if (misses := shapely.is_empty(hits)).any():
            raise InputError(
                f"Seen from the domain's centre, no wall lies at the angle of electrode "
                f"{misses.argmax() + 1}. Give the electrodes' positions as points."
            )
        furthest = far - shapely.distance(hits, shapely.points(far))[:, None] * rays
        return self.nearest(furthest)


def check_on_wall(depths: Floats, scale: float, placement: str) -> None:
    """Refuse positions that are too far inside or outside the wall to be moved onto it.

    `placement` is the word that lets an electrode lie within this kind of body.
    """
    k = np.abs(depths).argmax()
    if abs(depths[k]) <= 0.1 * scale:
        return
    remedy = "Check the body's size, and that positions have the same origin and axes."
    if depths[k] > 0:
        remedy = f'Move it onto the wall, or give it placement = "{placement}" if it lies within.'
    elif depths[k] < -5 * scale:
        remedy = "Give it in metres, in the domain's own coordinates."
    raise InputError(
        f"The position of electrode {k + 1} is {abs(depths[k]):.3g} m from the wall, "
        f"{'inside' if depths[k] > 0 else 'outside'} the body. {remedy}"
    )
