"""The variance of each component of the data, by maximising the marginal likelihood.

The fixed point is that of MacKay, Neural Computation 4 (1992) 415.
"""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.real_form import real_form

type Variances = Mapping[Hashable, float]


class Hyperprior(NamedTuple):
    """What is known of a standard deviation beforehand.

    `typical` counts as much as `firmness` observed values would. It is exact if that is infinite.
    """

    typical: float
    firmness: float = 1.0
    least: float = 0.0
    most: float = math.inf
    start: float = 0.0  # of the search, if above `typical`

    def penalty(self, variance: float) -> float:
        """−2 log of the prior density of a variance, relative to its peak."""
        ratio = self.typical**2 / variance
        return self.firmness * (ratio - math.log(ratio) - 1) if 0 < self.firmness < math.inf else 0


class Component(NamedTuple):
    """Something random that adds its variance times `covariance` (r, r) to that of the data."""

    covariance: Floats
    hyperprior: Hyperprior

    @classmethod
    def of(cls, columns: Floats, hyperprior: Hyperprior) -> "Component":
        """Of independent amounts of each column. Complex columns have complex amounts."""
        columns = real_form(columns)
        return cls(columns @ columns.T, hyperprior)


def maximise_marginal_likelihood(
    components: Mapping[Hashable, Component], data: Floats, start: Variances, iterations: int
) -> dict[Hashable, float]:
    """Each component's variance given samples (F, r) of their sum."""
    matrices = np.array([component.covariance.ravel() for component in components.values()])
    typical, firmness, least, most, first = np.array(
        [component.hyperprior for component in components.values()]
    ).T
    is_known, size = np.isinf(firmness), data.shape[1]
    firmness = np.where(is_known, 0.0, firmness)
    first = np.maximum(first, typical) ** 2
    variances = np.array([start.get(name, v) for name, v in zip(components, first, strict=True)])
    for _ in range(iterations):
        variances = np.where(is_known, typical**2, np.clip(variances, least**2, most**2))
        inverse = _inverse(definite((variances @ matrices).reshape(size, size)))
        weights = data @ inverse
        explained = variances**2 * (matrices @ (weights.T @ weights).ravel()).clip(0) / len(data)
        freedom = variances * (matrices @ inverse.ravel()).clip(0)
        variances = (explained + firmness * typical**2) / (freedom + firmness + 1e-200) + 1e-200
    variances = np.where(is_known, typical**2, np.clip(variances, least**2, most**2))
    return dict(zip(components, variances.tolist(), strict=True))


def total(components: Mapping[Hashable, Component], variances: Variances) -> Floats:
    """The covariance of the components' sum."""
    return definite(
        sum(variances[name] * component.covariance for name, component in components.items())
    )


def definite(matrix: ArrayLike) -> Floats:
    """A sum of covariances, kept positive definite against rounding error."""
    return np.asarray(matrix) + 1e-12 * np.diag(np.diag(matrix))


def _inverse(matrix: Floats) -> Floats:
    lower = linalg.lapack.dpotri(linalg.cholesky(matrix, lower=True), lower=True)[0]
    return lower + np.tril(lower, -1).T
