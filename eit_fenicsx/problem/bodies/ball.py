"""A ball, such as a model of a head."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.pads import Pad, PadSize, flat_rim, make_band, make_pad
from eit_fenicsx.problem.bodies.solid import Solid, Units, draw_sphere
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.problem.electrodes import Electrodes


@dataclass(frozen=True)
class Ball(Solid):
    """A ball of that `radius` about the origin, in m. Concentric `Sphere` regions make a head."""

    radius: float

    kind = "ball"

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", positive("The domain's radius", self.radius, "m"))

    @property
    def bounds(self) -> Floats:
        return self.radius * np.array([-np.ones(3), np.ones(3)])

    def distance(self, points: Floats) -> Floats:
        return self.radius - np.linalg.norm(points, axis=-1)

    @property
    def _volume(self) -> float:
        return 4 * np.pi * self.radius**3 / 3

    def _pads_in_rings(self, electrodes: Electrodes, sizes: Sequence[PadSize]) -> list[Pad]:
        if np.abs(z := electrodes._levels(0.0)).max() > self.radius:
            raise InputError(
                f"The ring at z = {z[np.abs(z).argmax()]:g} m misses the ball, which spans z = "
                f"{-self.radius:g} to {self.radius:g} m. Move it."
            )
        return list(map(self._pad_at, self._on_wall(electrodes._angles, z), sizes))

    def _pad_at(self, point: Floats, size: PadSize) -> Pad:
        normal = point / np.linalg.norm(point)
        centre, span = self.radius * normal, np.hypot(size.width, size.height or 0)
        around = 2 * np.pi * np.linalg.norm(centre[:2])
        fits_band = size.height and abs(centre[2]) + size.height < self.radius
        if fits_band and size.is_band(around):
            turn, ends = np.linspace(0, 2 * np.pi, 129), (-size.rise / 2, size.rise / 2)
            return make_band(
                size, centre, normal, [self._on_wall(turn, centre[2] + z) for z in ends]
            )
        if span > 1.5 * self.radius:
            raise InputError(
                f"Electrodes on this ball are at most {1.5 * self.radius:g} m across. A band has a "
                f"height, and the width of its circle: {around:.4g} m for electrode {size.number}."
            )
        offsets = flat_rim(size, centre, normal) - centre
        if size.form == "round":  # all within half its width of the centre, so of area π w² / 4
            offsets *= np.sqrt(1 - (size.width / 4 / self.radius) ** 2)
        rise = np.sqrt(self.radius**2 - np.sum(offsets**2, axis=1, keepdims=True))
        return make_pad(size, centre, normal, offsets + rise * normal)

    def _on_wall(self, angles: Floats, z: Floats) -> Floats:
        xy = np.sqrt(self.radius**2 - z**2) * np.exp(1j * angles)
        return np.column_stack([xy.real, xy.imag, z + 0 * angles])

    def _draw(self, occ: Any, units: Units, pads: Sequence[Pad]) -> int:
        """Draw it turned, so that its poles and, if it can be, its seam are clear of electrodes."""
        from scipy.spatial import KDTree
        from scipy.spatial.transform import Rotation

        turns, t = Rotation.random(200, 0).as_matrix(), np.linspace(0, np.pi, 61)
        seams = np.column_stack([np.sin(t), 0 * t, np.cos(t)]) @ turns
        gaps = KDTree(units(np.vstack([pad.rim[:, 0] for pad in pads]))).query(seams)[0]
        clear = gaps.min(axis=1) + 0.1 * gaps[:, [0, -1]].min(axis=1)
        return draw_sphere(occ, units([0, 0, 0]), self.radius / units.scale, turns[clear.argmax()])
