"""The prior in time: a Matérn process, written as a Markov chain from frame to frame.

Its precision is then block tridiagonal for any times, even or not: Särkkä and Solin, Applied
Stochastic Differential Equations (2019), chapter 12.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.block_tridiagonal import BlockTridiagonal

# By order, the shortest step in correlation times. Rounding would swamp the variance of a shorter.
SHORTEST_STEP = {1: 1e-9, 2: 1e-3}
# At order 2, a state changes at the rate (this matrix − 1) times itself. Its square is zero.
_DRIFT = np.array([[1.0, 1.0], [-1.0, -1.0]])


@dataclass(frozen=True, eq=False)
class TimePrior:
    """A quantity with a variance of 1 at each of some rising `times` (F,), in s.

    Let s be an interval over the `correlation_time`. At `order` 1 the correlation is exp(−s), which
    lets an image change abruptly. At order 2 it is (1 + s) exp(−s), which gives a path a velocity.
    The chain's state holds the quantity and then, at order 2, its derivative by s.
    """

    times: Floats
    correlation_time: float
    order: int = 1

    def correlate(self, intervals: Floats | float) -> Floats:
        """The correlation between the quantity's values at times so many s apart."""
        s = np.abs(intervals) / self.correlation_time
        return np.exp(-s) * (1 + (self.order - 1) * s)

    def whiten(self, states: Floats) -> Floats:
        """Turn states (F, order) into what is new in each, which is independent and standard."""
        carries, roots = self._chain
        news = states.copy()
        news[1:] -= np.einsum("tij,tj->ti", carries, states[:-1])
        return np.einsum("tij,tj->ti", roots, news)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw so many independent series of the quantity, (F, count)."""
        carries, roots = self._chain
        pulls = roots.mT @ rng.standard_normal((len(roots), self.order, count))
        pulls[:-1] -= carries.mT @ pulls[1:]
        return self.precision.solve(pulls)[:, 0]

    @cached_property
    def precision(self) -> BlockTridiagonal:
        """The inverse of the covariance of all states."""
        carries, roots = self._chain
        own = roots.mT @ roots
        below = -own[1:] @ carries
        own[:-1] -= carries.mT @ below
        return BlockTridiagonal(own, below)

    @property
    def log_determinant(self) -> float:
        """The log determinant of the `precision`."""
        return 2 * float(np.log(np.diagonal(self._chain[1], axis1=1, axis2=2)).sum())

    @cached_property
    def _chain(self) -> tuple[Floats, Floats]:
        """The maps from each state to the mean of the next, and roots of each one's precision."""
        s = np.diff(self.times)[:, None, None] / self.correlation_time
        s, identity = s.clip(SHORTEST_STEP[self.order], -math.log(1e-300)), np.eye(self.order)
        carries = np.exp(-s) * (identity + s * _DRIFT if self.order == 2 else identity)
        covariances = np.concatenate([identity[None], identity - carries @ carries.mT])
        return carries, np.linalg.inv(np.linalg.cholesky(covariances))
