"""Smooth random fields as sums of radial basis functions.

These are the compactly supported ones of Wendland, Adv. Comput. Math. 4 (1995) 389.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from scipy.sparse import csr_array, vstack

from eit_fenicsx.arrays import Floats

# The radius of a bump, in spacings.
_REACH = 2.8
_BATCH = 30_000  # points, whose search for bumps takes 200 MB in 3D


@dataclass(frozen=True, eq=False)
class RadialBasis:
    """Bumps on a square lattice. With standard normal heights their sum has a variance near 1."""

    centres: Floats
    spacing: float

    @classmethod
    def covering(cls, points: Floats, spacing: float) -> Self:
        """Place a bump at each lattice point that is nearest to one of the (n, dim) points."""
        return cls(spacing * np.unique(np.round(points / spacing), axis=0), spacing)

    def at(self, points: Floats) -> csr_array:
        """The value of each bump, (points, bumps)."""
        if len(points) > _BATCH:
            return vstack([self.at(some) for some in np.array_split(points, 2)], format="csr")
        reach = _REACH * self.spacing
        near = scipy.spatial.KDTree(points).sparse_distance_matrix(
            scipy.spatial.KDTree(self.centres), reach, output_type="ndarray"
        )
        t, dim = near["v"] / reach, points.shape[1]
        wendland = (1 - t) ** 4 * (1 + 4 * t) / (1.25 ** (dim / 2))
        return csr_array((wendland, (near["i"], near["j"])), (len(points), len(self.centres)))
