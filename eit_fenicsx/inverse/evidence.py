"""The variance of each random component of the data, found by maximising the evidence.

The evidence is the marginal likelihood. The fixed point is that of MacKay, Neural Computation 4
(1992) 415.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from eit_fenicsx.arrays import Floats

type Variances = Mapping[Hashable, float]


class Hyperprior(NamedTuple):
    """The prior of a standard deviation: a scaled inverse χ² law, within bounds.

    The `typical` value counts as much as so many observed values would as it has degrees of
    `freedom`. It is exact if those are infinite.
    """

    typical: float
    freedom: float = 1.0
    least: float = 0.0
    most: float = math.inf
    start: float = 0.0  # of the search, if above `typical`

    def penalty(self, variance: float) -> float:
        """−2 log of the prior density of a variance, relative to its peak."""
        ratio = self.typical**2 / variance
        return self.freedom * (ratio - math.log(ratio) - 1) if 0 < self.freedom < math.inf else 0


def exactly(deviation: float) -> Hyperprior:
    """The hyperprior of a standard deviation that is known."""
    return Hyperprior(deviation, math.inf)


@dataclass(frozen=True, eq=False)
class Component:
    """Something random in n real data, whose covariance is known but for one factor.

    That covariance is a full `matrix` (n, n), or comes from independent amounts of some `columns`
    (n, k). With neither, the component is white.
    """

    hyperprior: Hyperprior
    matrix: Floats | None = None
    columns: Floats | None = None

    @property
    def is_white(self) -> bool:
        return self.matrix is None and self.columns is None

    @cached_property
    def covariance(self) -> Floats:
        """The (n, n) covariance at a factor of 1, of a component that is not white."""
        if self.matrix is not None:
            return self.matrix
        assert self.columns is not None
        active = self.columns[:, self.columns.any(axis=0)]
        return active @ active.T

    def with_hyperprior(self, hyperprior: Hyperprior) -> Self:
        return replace(self, hyperprior=hyperprior)


def maximise_evidence(
    components: Mapping[Hashable, Component], samples: Floats, start: Variances, iterations: int
) -> dict[Hashable, float]:
    """Find each component's variance from samples (F, n) of their sum."""
    if any(component.is_white for component in components.values()):
        components, samples = _project_on_columns(components, samples)
    matrices = np.array([component.covariance.ravel() for component in components.values()])
    typical, freedom, least, most, first = np.array(
        [component.hyperprior for component in components.values()]
    ).T
    is_known, size = np.isinf(freedom), samples.shape[1]
    freedom = np.where(is_known, 0.0, freedom)
    first = np.maximum(first, typical) ** 2
    variances = np.array([start.get(name, v) for name, v in zip(components, first, strict=True)])
    for _ in range(iterations):
        variances = np.where(is_known, typical**2, np.clip(variances, least**2, most**2))
        inverse = _invert(keep_definite((variances @ matrices).reshape(size, size)))
        weights = samples @ inverse
        explained = variances**2 * (matrices @ (weights.T @ weights).ravel()).clip(0) / len(samples)
        determined = variances * (matrices @ inverse.ravel()).clip(0)
        variances = (explained + freedom * typical**2) / (determined + freedom + 1e-200) + 1e-200
    variances = np.where(is_known, typical**2, np.clip(variances, least**2, most**2))
    return dict(zip(components, variances.tolist(), strict=True))


def keep_definite(matrix: ArrayLike) -> Floats:
    """Raise the diagonal of a sum of covariances, so that rounding leaves it positive definite."""
    return np.asarray(matrix) + 1e-12 * np.diag(np.diag(matrix))


def orthonormal_span(columns: Floats, tolerance: float = 1e-6) -> Floats:
    """An orthonormal basis of what the columns span, whatever their sizes."""
    return linalg.orth(columns / (np.linalg.norm(columns, axis=0) + 1e-300), rcond=tolerance)


def _project_on_columns(
    components: Mapping[Hashable, Component], samples: Floats
) -> tuple[dict[Hashable, Component], Floats]:
    """Restate white noise plus some columns within the span of those columns, which is small.

    Across the span all is white noise, so that part of the samples becomes its hyperprior.
    """
    Q = orthonormal_span(
        np.hstack([c.columns for c in components.values() if c.columns is not None])
    )
    within, freedom = samples @ Q, max(len(Q) - Q.shape[1], 1)
    across = math.sqrt(np.sum((samples - within @ Q.T) ** 2) / len(samples) / freedom)
    projected = {}
    for name, component in components.items():
        prior = component.hyperprior
        if component.columns is not None:
            projected[name] = Component(prior, columns=Q.T @ component.columns)
            continue
        if prior.freedom < math.inf:
            prior = prior._replace(typical=max(across, prior.least), freedom=freedom)
        projected[name] = Component(prior, matrix=np.eye(Q.shape[1]))
    return projected, within


def _invert(matrix: Floats) -> Floats:
    lower = linalg.lapack.dpotri(linalg.cholesky(matrix, lower=True), lower=True)[0]
    return lower + np.tril(lower, -1).T
