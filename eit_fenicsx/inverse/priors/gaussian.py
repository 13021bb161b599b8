"""The Gaussian prior on a few unknowns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.evidence import Component, Hyperprior, exactly
from eit_fenicsx.inverse.parts import LinearPart, Sampler


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Unknowns x for which `root` x is independent and normal, with the hyperprior's deviation.

    The root of the precision is a matrix, or one number for all unknowns.
    """

    hyperprior: Hyperprior
    root: Floats | float = 1.0

    @classmethod
    def with_deviations(cls, deviations: ArrayLike) -> "Gaussian":
        """Make the prior of independent unknowns. One with an infinite deviation is left free."""
        return cls(exactly(1.0), np.diag(1 / np.array(deviations, dtype=float, ndmin=1)))

    def precision_root(self, size: int) -> Floats:
        """The root as a matrix, for so many unknowns."""
        return self.root if isinstance(self.root, np.ndarray) else self.root * np.eye(size)

    def penalty(self, x: Floats) -> float:
        return float(np.sum(np.dot(self.root, x) ** 2))

    def linearise(self, x: Floats, J: Floats) -> LinearPart:
        columns = np.dot(J, self._spread) if np.ndim(self.root) or self.root != 1 else J
        component = Component(self.hyperprior, columns=columns)
        return LinearPart(
            J, J.T if columns is J else np.dot(self._spread, columns.T), component, self.penalty(x)
        )

    def sampler(self, x: Floats) -> Sampler:
        return lambda rng, count: np.dot(self._spread, rng.standard_normal((len(x), count)))

    @cached_property
    def _spread(self) -> Floats | float:
        """A root of the covariance."""
        return np.linalg.pinv(self.root) if np.ndim(self.root) else 1 / self.root
