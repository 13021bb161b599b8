"""What the solver needs of the prior on one part of the unknowns."""

import typing
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.evidence import Component, Hyperprior

# From a generator and a count, so many draws (k, count) of a prior at unit variance.
type Sampler = Callable[[np.random.Generator, int], Floats]


class LinearPart(NamedTuple):
    """Unknowns x that change the n data by J x, with a prior covariance of some variance times C.

    For a large image, J and C Jᵀ are SciPy's linear operators.
    """

    J: Any  # (n, k), or None where an ensemble of bodies gives the covariances
    CJt: Floats  # (k, n)
    component: Component  # what x adds to the data: its covariance is J C Jᵀ
    energy: float = 0.0  # x·C⁻¹x
    # Where J is never formed, the component is only approximate, and these products are exact.
    products: "KnownProducts | None" = None


class KnownProducts:
    """The products `images` (n, j) of a part's J C Jᵀ with the `directions` (n, j) tried so far.

    `coarse` is the part as it is approximated on coarse cells, and `sampler` draws its prior.
    """

    def __init__(self, J: Any, CJt: Any, coarse: LinearPart, sampler: Sampler) -> None:
        self._J, self._CJt, self.coarse, self.sampler = J, CJt, coarse, sampler
        self.directions = self.images = np.zeros((J.shape[0], 0))

    def add(self, directions: Floats) -> Floats:
        """Form the products with more directions, and keep them."""
        images = self._J @ (self._CJt @ directions)
        self.directions = np.hstack([self.directions, directions])
        self.images = np.hstack([self.images, images])
        return images


class PartPrior(typing.Protocol):
    """A prior about zero, whose variance may be left to the data.

    One that is not Gaussian stands for the Gaussian that has its gradient at the present x.
    """

    @property
    def hyperprior(self) -> Hyperprior: ...

    def penalty(self, x: Floats) -> float:
        """−2 log of the density at unit variance. Its gradient is 2 C⁻¹x."""

    def linearise(self, x: Floats, J: Floats) -> LinearPart:
        """Carry the covariance at x to the data, through their Jacobian J."""

    def sampler(self, x: Floats) -> Sampler:
        """Prepare draws with the covariance at x."""
