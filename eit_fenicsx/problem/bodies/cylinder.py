"""A tank in three dimensions, and where electrodes lie on its side."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import NARROWEST, Domain
from eit_fenicsx.problem.bodies.facets import chained
from eit_fenicsx.problem.bodies.wall import check_on_wall
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.problem.electrodes import Electrodes

_AROUND = np.exp(2j * np.pi * np.arange(65) / 64)


@dataclass(frozen=True)
class Cylinder(Domain):
    """A cylinder about the z axis, from z = 0 up to `height`. Lengths in m."""

    radius: float
    height: float

    kind = "cylinder"

    def __post_init__(self) -> None:
        for name in ("radius", "height"):
            value = positive(f"The domain's {name}", getattr(self, name), "m")
            object.__setattr__(self, name, value)
        if not 0.01 <= self.height / self.radius <= 100:
            raise InputError(
                "The cylinder's height must be from 0.01 to 100 radii. Check that both are in "
                "metres; for a thin layer, use a disk with a depth."
            )

    @property
    def bounds(self) -> Floats:
        return np.array([[-self.radius, -self.radius, 0], [self.radius, self.radius, self.height]])

    def distance(self, points: Floats) -> Floats:
        side = np.linalg.norm(points[..., :2], axis=-1) - self.radius
        lid = np.abs(points[..., 2] - self.height / 2) - self.height / 2
        return -np.hypot(side.clip(0), lid.clip(0)) - np.maximum(side, lid).clip(None, 0)

    def _patches(self, electrodes: Electrodes) -> list[Floats]:
        rim = _AROUND / 2
        if electrodes.height is not None:
            rim = rim / np.maximum(np.abs(_AROUND.real), np.abs(_AROUND.imag))
        angle, z, width, height = electrode_places(self, electrodes).T[..., None]
        xy = self.radius * np.exp(1j * (angle + width * rim.real / self.radius))
        return [chained(p) for p in np.stack([xy.real, xy.imag, z + height * rim.imag], axis=-1)]

    def _centres(self, electrodes: Electrodes) -> Floats:
        angle, z = electrode_places(self, electrodes).T[:2]
        return np.column_stack([self.radius * np.cos(angle), self.radius * np.sin(angle), z])


def electrode_places(domain: Cylinder, electrodes: Electrodes) -> Floats:
    """(L, 4): the angle and z of each electrode's centre, then its width and height."""
    points, widths = electrodes._points, electrodes._widths
    if points.shape[1] == 2:
        raise InputError("On a cylinder a position is [x, y, z], or an angle. Add each z.")
    if points.size:
        check_on_wall(np.abs(np.hypot(*points.T[:2]) - domain.radius), domain.radius)
        angles, z = np.arctan2(points[:, 1], points[:, 0]), points[:, 2]
    else:
        rings = electrodes.rings or [domain.height / 2]
        angles, z = electrodes._angles, np.repeat(rings, electrodes.count // len(rings))
    is_round = electrodes.height is None
    heights = widths if is_round else np.full_like(widths, electrodes.height)
    if (widest := domain.radius * (1.0 if is_round else 3.0)) < widths.max():
        raise InputError(f"Electrodes on this cylinder are at most {widest:g} m wide.")
    least, margins = NARROWEST * domain.radius, np.array([z, domain.height - z]) - heights / 2
    is_flush = (np.abs(margins) < 1e-9 * domain.radius) & (not is_round)
    if (outside := ((margins < least) & ~is_flush).any(axis=0)).any():
        k = outside.argmax()
        raise InputError(
            f"Electrode {k + 1}, {heights[k]:g} m high at z = {z[k]:g} m, reaches the end of "
            f"the cylinder, which spans z = 0 to {domain.height:g} m. Move it or make it smaller."
        )
    across = domain.radius * np.abs((angles[:, None] - angles + np.pi) % (2 * np.pi) - np.pi)
    up, reach = np.abs(z[:, None] - z), (widths[:, None] + widths) / 2
    gaps = np.hypot(across, up) - reach if is_round else np.maximum(across - reach, up - heights)
    np.fill_diagonal(gaps, np.inf)
    domain._check_gaps(np.minimum(widths, heights), gaps)
    return np.column_stack([angles, z, widths, heights])
