"""The region that a mesh covers, when it is not the setup's domain."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.problem.domain import Disk, Region


@dataclass(frozen=True, eq=False)
class Outline:
    """The inside of closed chains of (s, 2, 2) segments, in any order and direction."""

    segments: Floats

    @property
    def scale(self) -> float:
        return float(np.ptp(self.bounds, axis=0).max() / 2)

    @property
    def bounds(self) -> Floats:
        return np.array([self.segments.min(axis=(0, 1)), self.segments.max(axis=(0, 1))])

    def distance(self, points: Floats) -> Floats:
        start, edge = self.segments[:, 0], self.segments[:, 1] - self.segments[:, 0]
        offset = points[:, None] - start
        along = np.clip((offset * edge).sum(axis=2) / (edge**2).sum(axis=1), 0, 1)
        distance = np.linalg.norm(offset - along[..., None] * edge, axis=2).min(axis=1)
        # A ray from an inside point crosses the wall an odd number of times.
        below = self.segments[:, :, 1] <= points[:, 1, None, None]
        left = (edge[:, 0] * offset[..., 1] > edge[:, 1] * offset[..., 0]) == (edge[:, 1] > 0)
        crossings = ((below[..., 0] != below[..., 1]) & left).sum(axis=1)
        return np.where(crossings % 2 == 1, distance, -distance)


def region_of(mesh: Mesh, domain: Disk) -> Region:
    """The domain itself if the mesh's wall lies on it, since that is exact; else the wall."""
    if np.abs(domain.distance(mesh._wall[:, 0])).max() < 1e-6 * domain.scale:
        return domain
    return Outline(mesh._wall)
