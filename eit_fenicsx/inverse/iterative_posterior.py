"""The posterior of a linear problem whose Jacobian is not stored.

Its mean is exact, by iteration. Its covariance is that of the same problem on coarse cells.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.evidence import Variances
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
from eit_fenicsx.inverse.parts import LinearPart
from eit_fenicsx.inverse.steps.iterative import solve_by_products

# The first, rough choice of variances takes at most so many iterations.
_ROUGHLY = 15
# A direction in which a covariance has less than this share of its largest value tells nothing.
_NULL = 1e-9


@dataclass(frozen=True, eq=False)
class IterativePosterior(LinearPosterior):
    """A `LinearPosterior` of which some parts know J C Jᵀ only by products."""

    @property
    def approximation(self) -> LinearPosterior:
        """The posterior on coarse cells. It takes no products, so one rank can use it alone."""
        parts = {n: p.products.coarse if p.products else p for n, p in self.parts.items()}
        return LinearPosterior(parts, self.noise, self.variances)

    def choose_variances(self, samples: Floats, iterations: int) -> Self:
        """Take the variances of greatest evidence for samples (F, n) of the data.

        Each is the power of its part's estimate over the number of values that it determines. The
        coarse cells give that number well, and products make the power exact.
        """
        near = self.variances
        if not near.keys() >= self.parts.keys():
            near = self.everything.choose_variances(samples, near, min(iterations, _ROUGHLY))
        self._solve(samples.T, near)
        parts = {name: _correct_covariance(part) for name, part in self.parts.items()}
        chosen = LinearPosterior(parts, self.noise, self.variances)
        return replace(self, variances=chosen.choose_variances(samples, iterations).variances)

    def estimate(self, data: Floats) -> dict[Hashable, Floats]:
        weights = self._solve(data, self.variances)[0]
        return {n: part.CJt @ (self.variances[n] * weights) for n, part in self.parts.items()}

    def explain(self, data: Floats) -> Floats:
        return self._solve(data, self.variances)[1]

    def _solve(self, data: Floats, variances: Variances) -> tuple[Floats, Floats]:
        parts = [(part, variances[name]) for name, part in self.parts.items()]
        return solve_by_products(parts, self.noise.covariance(variances), data)


def _correct_covariance(part: LinearPart) -> LinearPart:
    """Make a part's J C Jᵀ exact in every direction whose product is known, by a BFGS update."""
    if not part.products or not part.products.directions.size:
        return part
    V, rough = part.products.directions, part.component.covariance

    def explain(images: Floats) -> Floats:
        powers, axes = linalg.eigh((V.T @ images + images.T @ V) / 2)
        kept = powers > _NULL * powers[-1]
        root = images @ (axes[:, kept] / np.sqrt(powers[kept]))
        return root @ root.T

    matrix = rough - explain(rough @ V) + explain(part.products.images)
    return part._replace(component=replace(part.component, matrix=matrix))
