"""Precision matrices that couple each frame to its two neighbours alone.

Solving with one takes time and memory in proportion to the number of frames.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats


@dataclass(frozen=True, eq=False)
class BlockTridiagonal:
    """A symmetric positive definite matrix with k rows for each of F frames."""

    diagonal: Floats  # (F, k, k)
    below: Floats  # (F − 1, k, k): the rows of frame t + 1 and the columns of frame t

    def add_diagonal(self, blocks: Floats | float) -> "BlockTridiagonal":
        """Add a block (k, k) for each frame, such as what its data say of it."""
        return BlockTridiagonal(self.diagonal + blocks, self.below)

    def solve(self, right: Floats) -> Floats:
        """Multiply (F, k) or (F, k, columns) values by the inverse."""
        flat = right.reshape(self._factor.shape[1], -1)
        solved = linalg.cho_solve_banded((self._factor, True), flat, check_finite=False)
        return solved.reshape(right.shape)

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self._factor[0]).sum())

    def invert_diagonal(self) -> Floats:
        """Find the diagonal blocks (F, k, k) of the inverse, which are each frame's covariance.

        Eliminating the earlier frames lowers a block by some amount, and eliminating the later
        ones by another. What remains after both is that frame's own precision.
        """
        backwards = BlockTridiagonal(self.diagonal[::-1], self.below[::-1].mT)
        own = self._eliminate_earlier() + backwards._eliminate_earlier()[::-1] - self.diagonal
        return 1 / own if own.shape[1] == 1 else np.linalg.inv(own)

    def _eliminate_earlier(self) -> Floats:
        """Find each frame's Schur complement (F, k, k), from its block of the Cholesky factor."""
        size, root = self.diagonal.shape[1], np.zeros(self.diagonal.shape)
        for i, j in zip(*np.tril_indices(size), strict=True):
            root[:, i, j] = self._factor[i - j, j::size]
        return root @ root.mT

    @cached_property
    def _factor(self) -> Floats:
        """The lower Cholesky factor, in LAPACK's storage by bands."""
        count, size = self.diagonal.shape[:2]
        bands = np.zeros((2 * size, count, size))
        for i, j in np.ndindex(size, size):
            bands[size + i - j, :-1, j] = self.below[:, i, j]
            if i >= j:
                bands[i - j, :, j] = self.diagonal[:, i, j]
        return linalg.cholesky_banded(bands.reshape(2 * size, -1), lower=True, check_finite=False)
