"""Cross-sections of slabs, and where electrodes lie on their walls."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import LARGEST, positive, real_array
from eit_fenicsx.problem.domain import Domain
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.problem.facets import chained, signed_distance, to_segments

MAX_CORNERS = 10_000
_TURN = np.linspace(0, 2 * np.pi, 4097)


class Planar(Domain):
    """A place on the wall is its arc length s, counterclockwise from the first point of `_ring`."""

    @property
    @abstractmethod
    def _ring(self) -> Floats:
        """(n + 1, 2) points round the wall, ending where they began."""

    @property
    @abstractmethod
    def _corners(self) -> Floats:
        """The places at which Gmsh's curves must end."""

    @property
    def _semi_axes(self) -> tuple[float, ...]:
        """Of a curved wall; none if it is straight between its corners."""
        return ()

    @property
    def bounds(self) -> Floats:
        return np.array([self._ring.min(axis=0), self._ring.max(axis=0)])

    @cached_property
    def _arcs(self) -> Floats:
        return np.r_[0, np.cumsum(np.linalg.norm(np.diff(self._ring, axis=0), axis=1))]

    @property
    def _perimeter(self) -> float:
        return float(self._arcs[-1])

    @cached_property
    def _area_and_centre(self) -> tuple[float, Floats]:
        a, b = self._ring[:-1] - self._ring[0], self._ring[1:] - self._ring[0]
        areas = _cross(a, b) / 2
        return float(areas.sum()), self._ring[0] + areas @ (a + b) / 3 / areas.sum()

    def _at(self, s: Floats) -> Floats:
        return np.stack([np.interp(s % self._perimeter, self._arcs, x) for x in self._ring.T], -1)

    def _facing(self, angles: Floats) -> Floats:
        """The furthest place in each direction from the centre of area."""
        rays = np.column_stack([np.cos(angles), np.sin(angles)])[:, None]
        start, edge = self._ring[:-1] - self._area_and_centre[1], np.diff(self._ring, axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            reach, along = (_cross(start, v) / _cross(rays, edge) for v in (edge, rays))
        reach = np.where(np.abs(along - 0.5) <= 0.5 + 1e-9, reach, -1)
        if (misses := reach.max(axis=1) <= 0).any():
            raise InputError(
                f"Seen from the domain's centre, no wall lies at the angle of electrode "
                f"{misses.argmax() + 1}. Give the electrodes' positions as points."
            )
        return self._on_segment(reach.argmax(axis=1), along)

    def _nearest(self, points: Floats) -> Floats:
        distance, along = to_segments(points[:, None], self._ring[:-1], self._ring[1:])
        check_on_wall(distance.min(axis=1), self.scale)
        return self._on_segment(distance.argmin(axis=1), along)

    def _on_segment(self, segment: np.ndarray, along: Floats) -> Floats:
        share = along[np.arange(len(segment)), segment]
        return self._arcs[segment] + share * np.diff(self._arcs)[segment]

    def _ends(self, electrodes: Electrodes) -> Floats:
        """(L, 2): where each electrode begins and ends."""
        if electrodes.rings or electrodes.height or electrodes._points.shape[1] == 3:
            raise InputError(
                f"Electrodes with rings, a height or a z need a 3D domain, not a {self.kind}. "
                "Remove those, or use a cylinder."
            )
        angles, widths, perimeter = electrodes._angles, electrodes._widths, self._perimeter
        if electrodes._points.size:
            centres = self._nearest(electrodes._points)
        elif electrodes.spacing == "length":
            centres = self._facing(angles[:1]) + (angles - angles[0]) * perimeter / (2 * np.pi)
        else:
            centres = self._facing(angles)
        apart = np.abs((centres[:, None] - centres + perimeter / 2) % perimeter - perimeter / 2)
        np.fill_diagonal(apart, np.inf)
        self._check_gaps(widths, apart - (widths[:, None] + widths) / 2)
        return centres[:, None] + widths[:, None] * [-0.5, 0.5]

    def _patches(self, electrodes: Electrodes) -> list[Floats]:
        return [chained(self._at(np.linspace(a, b, 25))) for a, b in self._ends(electrodes)]

    def _check_depth(self, depth: float) -> None:
        object.__setattr__(self, "depth", positive("The domain's depth", depth, "m"))


class _Round(Planar):
    """An ellipse about the origin, with its axes along x and y."""

    @property
    def bounds(self) -> Floats:
        return np.outer([-1.0, 1.0], self._semi_axes)

    @cached_property
    def _ring(self) -> Floats:
        return np.column_stack([np.cos(_TURN), np.sin(_TURN)]) * self._semi_axes

    @cached_property
    def _arcs(self) -> Floats:
        (a, b), t = self._semi_axes, _TURN[1:] - _TURN[1] / 2
        return np.r_[0, np.cumsum(np.hypot(a * np.sin(t), b * np.cos(t))) * _TURN[1]]

    @property
    def _corners(self) -> Floats:
        a, b = self._semi_axes
        return np.arange(4 * (a != b)) * self._perimeter / 4

    def _at(self, s: Floats) -> Floats:
        t = np.interp(s % self._perimeter, self._arcs, _TURN)
        return np.stack([np.cos(t), np.sin(t)], axis=-1) * self._semi_axes

    def _facing(self, angles: Floats) -> Floats:
        a, b = self._semi_axes
        t = np.arctan2(a * np.sin(angles), b * np.cos(angles)) % (2 * np.pi)
        return np.interp(t, _TURN, self._arcs)


@dataclass(frozen=True)
class Disk(_Round):
    """A disk about the origin, standing for a slab `depth` thick. Lengths in m."""

    radius: float
    depth: float = 1.0

    kind = "disk"

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", positive("The domain's radius", self.radius, "m"))
        self._check_depth(self.depth)

    @property
    def _semi_axes(self) -> tuple[float, ...]:
        return self.radius, self.radius

    def distance(self, points: Floats) -> Floats:
        return self.radius - np.linalg.norm(points, axis=-1)


@dataclass(frozen=True)
class Oval(_Round):
    """An ellipse about the origin with semi-axes `a` along x and `b` along y. Lengths in m."""

    a: float
    b: float
    depth: float = 1.0

    kind = "ellipse"

    def __post_init__(self) -> None:
        for name in "ab":
            value = positive(f"The domain's semi-axis {name}", getattr(self, name), "m")
            object.__setattr__(self, name, value)
        if not 0.02 <= self.a / self.b <= 50:
            raise InputError("One semi-axis is over 50 times the other. Check that both are in m.")
        self._check_depth(self.depth)

    @property
    def _semi_axes(self) -> tuple[float, ...]:
        return self.a, self.b

    def distance(self, points: Floats) -> Floats:
        axes, x = np.array(self._semi_axes), np.abs(points)
        t = np.full_like(x, np.sqrt(0.5))
        for _ in range(12):  # the nearest point of the circle that osculates at the last guess
            centre = (self.a**2 - self.b**2) * t**3 / (axes * [1, -1])
            radius, away = (np.linalg.norm(v - centre, axis=-1)[..., None] for v in (axes * t, x))
            t = np.clip((centre + (x - centre) * radius / (away + 1e-300)) / axes, 1e-300, 1)
            t /= np.hypot(t[..., :1], t[..., 1:])
        inside = 1 - np.linalg.norm(x / axes, axis=-1)
        return np.copysign(np.linalg.norm(x - axes * t, axis=-1), inside)


@dataclass(frozen=True)
class Polygon(Planar):
    """An outline through (n, 2) `points` in either direction, `depth` thick. Lengths in m."""

    points: Sequence[Sequence[float]]
    depth: float = 1.0

    kind = "polygon"

    def __post_init__(self) -> None:
        xy = real_array("The polygon's points", self.points)
        if xy.shape[1:] != (2,) or not 3 <= len(xy) <= MAX_CORNERS or not abs(xy).max() <= LARGEST:
            raise InputError(
                f"A polygon needs from 3 to {MAX_CORNERS:,} finite points, as in [[0, 0], [5, 0], "
                f"[0, 5]], not an array of shape {xy.shape}."
            )
        # A point that repeats the one before it, or closes the outline, adds nothing.
        steps = np.linalg.norm(np.roll(xy, -1, axis=0) - xy, axis=1)
        xy = xy[steps > 1e-9 * steps.max()]
        _check_simple(xy)
        object.__setattr__(self, "points", tuple(map(tuple, xy.tolist())))
        self._check_depth(self.depth)

    @cached_property
    def _ring(self) -> Floats:
        ring = np.array([*self.points, self.points[0]])
        return ring if _cross(ring[:-1] - ring[0], ring[1:] - ring[0]).sum() > 0 else ring[::-1]

    @property
    def _corners(self) -> Floats:
        return self._arcs[:-1]

    def distance(self, points: Floats) -> Floats:
        return signed_distance(chained(self._ring), points)


def check_on_wall(distances: Floats, scale: float) -> None:
    """Measured positions are moved onto the wall, but only from close by."""
    if distances.max() > 0.1 * scale:
        raise InputError(
            f"The position of electrode {distances.argmax() + 1} is {distances.max():.3g} m from "
            "the wall. Give it in metres, in the domain's own coordinates."
        )


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _check_simple(xy: Floats) -> None:
    """Refuse an outline that crosses or touches itself, or encloses nothing."""
    if len(xy) < 3 or np.linalg.matrix_rank(xy - xy[0], 1e-6 * np.ptp(xy, axis=0).max()) < 2:
        raise InputError("The polygon's points lie on one line. Give its corners in order.")
    n, end, size = len(xy), np.roll(xy, -1, axis=0), np.ptp(xy, axis=0).max()
    for rows in np.array_split(np.arange(n), 1 + n * n // (1 << 18)):
        a, b = xy[rows, None], end[rows, None]
        crosses = (_cross(b - a, xy - a) * _cross(b - a, end - a) < -1e-24 * size**4) & (
            _cross(end - xy, a - xy) * _cross(end - xy, b - xy) < -1e-24 * size**4
        )
        touches = (to_segments(a, xy, end)[0] < 1e-9 * size) & ((rows[:, None] - range(n)) % n > 1)
        if len(pairs := np.argwhere(crosses | touches)):
            raise InputError(
                f"The polygon crosses or touches itself, at its edges {rows[pairs[0, 0]] + 1} and "
                f"{pairs[0, 1] + 1}. Give its corners in order round the outline."
            )
