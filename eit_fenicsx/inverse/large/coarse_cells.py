"""A coarse mesh whose cells are groups of the model's, small at the electrodes and large at depth.

A large image is approximated on it: to precondition its steps, and for its error bars.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy
from scipy import sparse

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh

# A group's width grows as this power of its distance from the electrodes. At 1 it would follow the
# resolution alone, and leave the middle too few groups to show the prior.
_GRADING = 0.6
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class CoarseCells:
    """The group of each of a mesh's cells. Groups count from 0."""

    mesh: Mesh
    groups: Integers

    @classmethod
    def of(cls, mesh: Mesh, count: int) -> Self:
        """Gather the cells into at most so many compact groups."""
        if count >= len(mesh.cells):
            return cls(mesh, np.arange(len(mesh.cells)))
        contacts = [mesh.points[np.unique(facets)] for facets in mesh.electrodes]
        width = np.median([np.ptp(points, axis=0).max() for points in contacts])
        distances = scipy.spatial.KDTree(np.vstack(contacts)).query(mesh.centroids)[0]
        shares = mesh.areas / (distances + width) ** (_GRADING * mesh.dim)
        for _ in range(8):  # a cell that is large enough to be a group leaves the rest to others
            shares = np.minimum(shares, shares.sum() / count)
        return cls(mesh, np.unique(_bisect(mesh.centroids, shares, count), return_inverse=True)[1])

    @cached_property
    def spread(self) -> sparse.csr_array:
        """The matrix (cells, groups) that gives each cell its group's value."""
        cells = np.arange(len(self.groups))
        return sparse.csr_array((np.ones(len(cells)), (cells, self.groups)))

    @cached_property
    def average(self) -> sparse.csr_array:
        """The matrix (groups, cells) that takes each group's mean."""
        areas = self.mesh.areas
        shares = areas / (areas @ self.spread)[self.groups]
        return sparse.csr_array(self.spread.T @ sparse.diags_array(shares))

    def coarsen(self, matrix: sparse.sparray) -> sparse.csr_array:
        """Restate a diffusion operator on the groups, and return a root R of the result RᵀR.

        Values that are constant in each group would jump too steeply between groups. So each link
        is weakened until a uniform gradient drives the same flux across it as on the cells.
        """
        links, own = sparse.triu(matrix, 1, format="coo"), matrix.sum(axis=1)
        if max(links.data.max(initial=0), -own.min()) > _ROUNDING * matrix.diagonal().max():
            raise InputError(
                "An image too large for a stored Jacobian needs a prior on the values of cells and "
                "on their first differences. Use such a prior, a coarser mesh or fewer values."
            )
        apart = self.groups[links.row] != self.groups[links.col]
        a, b, points = links.row[apart], links.col[apart], self.mesh.centroids
        first, second, centres = self.groups[a], self.groups[b], self.average @ points
        step, leap = points[a] - points[b], centres[first] - centres[second]
        least = 0.1 * np.sum(step**2, axis=1)
        shares = np.maximum(np.sum(step * leap, axis=1), least) / np.sum(leap**2, 1).clip(least)
        ends = np.minimum(first, second), np.maximum(first, second)
        joined = sparse.coo_array((-links.data[apart] * shares, ends), 2 * (len(centres),))
        joined.sum_duplicates()
        eye = sparse.eye_array(len(centres), format="csr")
        jumps = sparse.diags_array(joined.data.clip(0) ** 0.5) @ (eye[joined.row] - eye[joined.col])
        mass = sparse.diags_array((own.clip(0) @ self.spread) ** 0.5)
        return sparse.vstack([jumps, mass], format="csr")


def _bisect(points: Floats, shares: Floats, count: int) -> Integers:
    """Number boxes of equal shares, by cutting each across its longest side again and again."""
    low, high = np.zeros(len(points), int), np.full(len(points), count)  # the numbers left to each
    order = np.arange(len(points))
    while (high - low).max() > 1:
        starts = np.flatnonzero(np.diff(low, prepend=-1))
        box = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(low)))
        sides = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
        sort = np.lexsort((points[np.arange(len(box)), sides.argmax(axis=1)[box]], box))
        order, points, shares = order[sort], points[sort], shares[sort]
        before = np.cumsum(shares) - shares
        place = (before - before[starts][box] + shares / 2) / np.add.reduceat(shares, starts)[box]
        middle = (low + high) // 2
        is_above = place * (high - low) > middle - low
        low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
    return low[np.argsort(order)]
