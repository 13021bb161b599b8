"""The body's cross-section."""

import typing
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.checks import positive

MAX_PIXELS = 4096


class Region(typing.Protocol):
    """What shapes must stay inside: a setup's domain, or a mesh of some other outline."""

    @property
    def scale(self) -> float:
        """Half the longest side of the bounding box, in m. For a disk, its radius."""

    @property
    def bounds(self) -> Floats:
        """The lowest and the highest corner of the bounding box, (2, 2), in m."""

    def distance(self, points: Floats) -> Floats:
        """Distance of (n, 2) points from the wall in m, positive inside."""


@dataclass(frozen=True)
class Disk:
    """A disk about the origin, standing for a slab `depth` thick. Lengths in m."""

    radius: float
    depth: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", positive("The domain's radius", self.radius, "m"))
        object.__setattr__(self, "depth", positive("The domain's depth", self.depth, "m"))

    @property
    def scale(self) -> float:
        return self.radius

    @property
    def bounds(self) -> Floats:
        return self.radius * np.array([[-1.0, -1.0], [1.0, 1.0]])

    def distance(self, points: Floats) -> Floats:
        return self.radius - np.linalg.norm(points, axis=-1)


def pixel_centres(region: Region, pixels: int) -> Floats:
    """(rows, columns, 2) points over the bounding box, with row 0 at the top."""
    low, high = region.bounds
    x, y = (low + (np.arange(pixels)[:, None] + 0.5) / pixels * (high - low)).T
    return np.stack(np.meshgrid(x, y[::-1]), axis=-1)
