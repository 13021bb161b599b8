"""Bodies with upright sides between two flat lids: any outline with a height, and the box."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import NARROWEST, is_long, thickness
from eit_fenicsx.problem.bodies.pads import (
    FACING,
    Pad,
    PadSize,
    flat_rim,
    make_band,
    make_pad,
    overhang_error,
)
from eit_fenicsx.problem.bodies.planar import Planar, Polygon, ring_places
from eit_fenicsx.problem.bodies.solid import Solid, Units, draw_polygon, extrude
from eit_fenicsx.problem.checks import positive, real_array
from eit_fenicsx.problem.electrodes import Electrodes

# Each corner of an outline is an edge that cells must follow. Beyond so many, those are left out
# that lie within this share of the scale of the line between their neighbours.
_MANY_CORNERS, _STRAY = 100, 5e-4


class Upright(Solid):
    """A body that has one `_section` from z = 0 up to `_top`."""

    @property
    @abstractmethod
    def _section(self) -> Planar: ...

    @property
    @abstractmethod
    def _top(self) -> float: ...

    @cached_property
    def bounds(self) -> Floats:
        return np.column_stack([self._section.bounds, [0, self._top]])

    def distance(self, points: Floats) -> Floats:
        side = -self._section.distance(points[..., :2])
        lid = np.abs(points[..., 2] - self._top / 2) - self._top / 2
        return -np.hypot(side.clip(0), lid.clip(0)) - np.maximum(side, lid).clip(None, 0)

    @property
    def _volume(self) -> float:
        return self._section._wall.area * self._top

    def _check_proportions(self) -> None:
        if not 0.01 <= self._top / self.scale <= 100:
            raise InputError(
                f"The {self.kind}'s height must be from 0.01 to 100 radii. Check that all lengths "
                "are in metres; for a thin layer, use a 2D outline with a depth."
            )

    def _pads_in_rings(self, electrodes: Electrodes, sizes: Sequence[PadSize]) -> list[Pad]:
        places = ring_places(self._section._wall, electrodes)
        return list(map(self._pad_on_side, places, electrodes._levels(self._top / 2), sizes))

    def _pad_at(self, point: Floats, size: PadSize) -> Pad:
        xy, z = point[None, :2], point[2]
        inset, above_lid = self._section.distance(xy)[0], abs(z - self._top / 2) - self._top / 2
        if np.hypot(inset, max(above_lid, 0)) <= np.hypot(min(inset, 0), above_lid):
            return self._pad_on_side(self._section._wall.nearest(xy)[0], z, size)
        is_top = z > self._top / 2
        centre, normal = np.append(xy, is_top * self._top), np.array([0, 0, 2.0 * is_top - 1])
        rim = flat_rim(size, centre, normal)
        if self._section.distance(rim[:, :2]).min() < -1e-7 * self.scale:
            raise overhang_error(size.number)
        return make_pad(size, centre, normal, rim)

    def _pad_on_side(self, place: float, z: float, size: PadSize) -> Pad:
        """Place an electrode at that arc length along the section's wall, and at that height."""
        wall, margins = self._section._wall, np.array([z, self._top - z]) - size.rise / 2
        is_band = size.is_band(wall.perimeter)
        is_flush = (np.abs(margins) < 1e-9 * self.scale) & (size.form != "round")
        if ((margins < NARROWEST * self.scale) & ~is_flush).any():
            raise InputError(
                f"Electrode {size.number}, {size.rise:g} m high at z = {z:g} m, reaches the end of "
                f"the {self.kind}, which spans z = 0 to {self._top:g} m. Move it or make it "
                "smaller."
            )
        steps = np.array([-0.5, -0.499, -0.01, 0, 0.01, 0.499, 0.5])
        points = wall.at(place + size.width * steps)
        chords = (points[[1, 4, 6]] - points[[0, 2, 5]]) @ [1, 1j]
        out = -1j * chords / np.abs(chords)  # at one end, in the middle and at the other end
        if size.form == "round" and (out / out[1]).real.min() < FACING:
            raise overhang_error(size.number)
        centre, normal = np.append(points[3], z), np.array([out[1].real, out[1].imag, 0])
        if is_band:
            ring = wall.at(np.linspace(0, wall.perimeter, 129))
            rings = [np.insert(ring, 2, z + end * size.rise, axis=1) for end in (-0.5, 0.5)]
            return make_band(size, centre, normal, rings)
        across, up = size.rim
        return make_pad(size, centre, normal, np.column_stack([wall.at(place + across), z + up]))

    def _along_wall(self, pads: Sequence[Pad]) -> Floats:
        wall = self._section._wall
        places = wall.nearest(np.array([pad.centre[:2] for pad in pads]))
        places[[not pad.normal[:2].any() for pad in pads]] = np.nan
        return wall.separations(places, places)

    def _draw(self, occ: Any, units: Units, pads: Sequence[Pad]) -> int:
        wall = self._section._wall
        if wall.semi_axes:
            long, short = sorted(np.array(wall.semi_axes) / units.scale, reverse=True)
            axis = np.eye(3)[np.argmax(wall.semi_axes)]
            floor = occ.addDisk(*units([0, 0, 0]), long, short, -1, [0, 0, 1], axis)
        else:
            import shapely

            stray = _STRAY if len(wall.corners) > _MANY_CORNERS else 1e-9
            ring = shapely.LinearRing(wall.ring).simplify(stray * self.scale)
            floor = draw_polygon(occ, units(np.insert(ring.coords[1:], 2, 0, axis=1)))
        return extrude(occ, floor, [0, 0, self._top / units.scale])

    def _draw_pad(self, occ: Any, units: Units, pad: Pad, faces: Any) -> Any:
        if pad.normal[2] or len(self._section._wall.corners) <= _MANY_CORNERS:
            return super()._draw_pad(occ, units, pad, faces)
        # The side that was drawn is not quite the outline, so even a flat pad is cut from it.
        cutter = [(3, self._draw_cutter(occ, units, pad))]
        return occ.intersect(faces, cutter, removeObject=False)[0]

    def _draw_cutter(self, occ: Any, units: Units, pad: Pad) -> int:
        """Draw a rectangle's as a strip that follows the side, round any corner."""
        if pad.form != "rectangle":
            return super()._draw_cutter(occ, units, pad)
        import shapely

        wall, reach = self._section._wall, 10 * _STRAY * self.scale
        places = wall.nearest(pad.centre[None, :2]) + pad.width * np.linspace(-0.5, 0.5, 200)
        strip = shapely.LineString(wall.at(places)).buffer(reach, cap_style="flat")
        corners = np.array(strip.simplify(reach / 10).exterior.coords)[1:]
        floor = np.insert(corners, 2, pad.centre[2] - pad.height / 2, axis=1)
        return extrude(occ, draw_polygon(occ, units(floor)), [0, 0, pad.height / units.scale])


@dataclass(frozen=True)
class Prism(Upright):
    """A `Disk`, `Oval` or `Polygon` as the `outline` of a body from z = 0 up to `height`, in m."""

    outline: Planar
    height: float

    kind = "prism"

    def __post_init__(self) -> None:
        if not isinstance(self.outline, Planar):
            raise InputError(
                f"A prism's outline is a Disk, Oval or Polygon, not {self.outline!r:.40}."
            )
        if is_long(self.outline) or thickness(self.outline) != 1:
            raise InputError("A body with a height has no depth. Remove one of the two.")
        object.__setattr__(self, "height", positive("The domain's height", self.height, "m"))
        self._check_proportions()

    @property
    def _section(self) -> Planar:
        return self.outline

    @property
    def _top(self) -> float:
        return self.height


@dataclass(frozen=True)
class Box(Upright):
    """A box from the origin to the corner `size`, which is (x, y, z) in m."""

    size: Sequence[float]

    kind = "box"

    def __post_init__(self) -> None:
        if (sides := real_array("The box's size", self.size)).shape != (3,):
            raise InputError(
                "A box's size is its three sides in m, as in [0.3, 0.2, 0.1]. For a sheet use a "
                "polygon with a depth."
            )
        object.__setattr__(self, "size", tuple(positive("A box's side", a, "m") for a in sides))
        if max(self.size) > 200 * min(self.size):
            raise InputError(
                "One side of the box is over 200 times another. Check that all are in metres; for "
                "a sheet use a polygon with a depth."
            )

    @cached_property
    def _section(self) -> Planar:
        a, b, _ = self.size
        return Polygon([[0, 0], [a, 0], [a, b], [0, b]])

    @property
    def _top(self) -> float:
        return self.size[2]
