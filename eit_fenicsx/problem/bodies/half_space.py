"""The ground, or any body that is far larger than the array of electrodes on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.problem.bodies.pads import Pad, PadSize, flat_rim, make_pad
from eit_fenicsx.problem.bodies.solid import Solid, Units
from eit_fenicsx.problem.electrodes import Electrodes

# The mesh ends this many scales away. The currents sum to zero, so in uniform ground the error of
# ending there falls as the cube of the distance.
_REACH = 30.0


@dataclass(frozen=True)
class HalfSpace(Solid):
    """All of z ≤ 0, without end. A position [x, y] lies on its surface.

    In a `Setup`, its `bounds` hold the part that the electrodes see well: a little more than the
    array, and half the array's length deep. Pictures and pixels show that part. The mesh reaches 30
    times as far, with cells that grow quickly.
    """

    _view: Any = field(default=((-1, -1, -1), (1, 1, 0)), compare=False, repr=False, kw_only=True)

    kind = "half-space"

    @property
    def bounds(self) -> Floats:
        return np.array(self._view, dtype=float)

    def distance(self, points: Floats) -> Floats:
        return -points[..., 2]

    @property
    def _volume(self) -> float:
        return float(np.ptp(self.bounds, axis=0).prod())

    @property
    def _meshed_height(self) -> float:
        return _REACH * self.scale

    def _around(self, electrodes: Electrodes) -> Self:
        if not (points := electrodes._points).size:
            return self
        points = self._complete(points) if points.shape[1] == 2 else points
        low, high, depth = points.min(axis=0), points.max(axis=0), max(-points[:, 2].min(), 0)
        radius = max(*(high - low)[:2] / 2, depth / 2) + electrodes._widths.max()
        middle, half = (low + high)[:2] / 2, (high - low)[:2] / 2 + 0.3 * radius
        half, depth = half.clip(0.6 * radius), max(radius, depth + 0.3 * radius)
        return replace(self, _view=((*middle - half, -depth), (*middle + half, 0.0)))

    def _ends_at(self, points: Floats) -> Booleans:
        is_far = np.abs(points - self.bounds.mean(axis=0)).max(axis=1) > _REACH / 2 * self.scale
        return is_far | super()._ends_at(points)

    def _complete(self, points: Floats) -> Floats:
        return np.insert(points, 2, 0, axis=1)

    def _pad_at(self, point: Floats, size: PadSize) -> Pad:
        centre, normal = point * [1, 1, 0], np.eye(3)[2]
        return make_pad(size, centre, normal, flat_rim(size, centre, normal))

    def _draw(self, occ: Any, units: Units, pads: Sequence[Pad]) -> int:
        middle = units(self.bounds.mean(axis=0) * [1, 1, 0])
        return int(occ.addBox(*middle - _REACH, 2 * _REACH, 2 * _REACH, _REACH))
