"""The noise model: a sum of Gaussian components, each with a variance of its own."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.inverse.complex_values import real_form
from eit_fenicsx.inverse.evidence import (
    Component,
    Hyperprior,
    Variances,
    exactly,
    keep_definite,
    maximise_evidence,
)
from eit_fenicsx.inverse.noise.correlation import Correlation


class Whitening(NamedTuple):
    """The linear map after which some noise is white, with a variance of 1."""

    apply: Callable[[Floats], Floats]  # to a vector (n,) or to columns (n, k)
    log_determinant: float  # of the noise's covariance

    def log_likelihood(self, sample: Floats) -> float:
        """The log density of a sample (n,) of the noise, up to a constant."""
        return -float(np.sum(self.apply(sample) ** 2) + self.log_determinant) / 2


@dataclass(frozen=True, eq=False)
class Noise:
    """Named components of the errors in n real data.

    Either all have a matrix or columns, or else one is white and the rest have a few columns, so
    that no (n, n) matrix is ever formed. The white one may have a `correlation` between channels.
    """

    components: Mapping[Hashable, Component] = field(default_factory=dict)
    correlation: Correlation | None = None

    def __add__(self, other: "Noise") -> "Noise":
        return Noise({**self.components, **other.components}, other.correlation or self.correlation)

    def choose_variances(self, samples: Floats, start: Variances, iterations: int) -> Variances:
        """Find the variances of greatest evidence for samples (F, n) of this noise."""
        components = self.components
        if self.correlation:
            mix = self.correlation.whiten
            samples = mix(samples.T).T
            components = {
                name: c if c.columns is None else replace(c, columns=mix(c.columns))
                for name, c in components.items()
            }
        return maximise_evidence(components, samples, start, iterations)

    def fix_variances(self, variances: Variances) -> Self:
        """Make these variances the known ones of their components."""
        components = {
            name: c.with_hyperprior(exactly(math.sqrt(variances[name]))) if name in variances else c
            for name, c in self.components.items()
        }
        return replace(self, components=components)

    def as_matrices(self) -> Self:
        """Keep each component's covariance in place of its columns, which may be many."""
        matrices = {n: Component(c.hyperprior, c.covariance) for n, c in self.components.items()}
        return replace(self, components=matrices)

    def without(self, *names: Hashable) -> Self:
        return replace(
            self, components={n: c for n, c in self.components.items() if n not in names}
        )

    def covariance(self, variances: Variances) -> Floats:
        """The (n, n) covariance of noise that has no white component."""
        return keep_definite(sum(v * c.covariance for v, c in self._scale(variances)))

    def whitening(self, size: int, variances: Variances) -> Whitening:
        """Factorise the covariance of so many data. A variance left out is the typical one."""
        if variances:
            return self._factorise(size, variances)
        if size not in self._typical:
            self._typical[size] = self._factorise(size, {})
        return self._typical[size]

    @cached_property
    def _typical(self) -> dict[int, Whitening]:
        return {}

    def _factorise(self, size: int, variances: Variances) -> Whitening:
        if not (white := sum(v for v, c in self._scale(variances) if c.is_white)):
            root = linalg.cholesky(self.covariance(variances), lower=True)
            return Whitening(
                lambda rows: linalg.solve_triangular(root, rows, lower=True),
                2 * float(np.log(np.diag(root)).sum()),
            )
        correlation, deviation = self.correlation, math.sqrt(white)
        mix: Callable[[Floats], Floats] = correlation.whiten if correlation else lambda rows: rows
        columns = [v**0.5 * c.columns for v, c in self._scale(variances) if c.columns is not None]
        logarithm = size * (math.log(white) + (correlation.mean_log_power if correlation else 0))
        if not columns:
            return Whitening(lambda rows: mix(rows) / deviation, logarithm)
        axes, strengths, _ = np.linalg.svd(mix(np.hstack(columns)) / deviation, full_matrices=False)
        shrunk = axes * (1 - (1 + strengths**2) ** -0.5)

        def whiten(rows: Floats) -> Floats:
            rows = mix(rows) / deviation
            return rows - shrunk @ (axes.T @ rows)

        return Whitening(whiten, logarithm + float(np.log1p(strengths**2).sum()))

    def _scale(self, variances: Variances) -> list[tuple[float, Component]]:
        return [(variances.get(n, c.hyperprior.typical**2), c) for n, c in self.components.items()]


def white_noise(hyperprior: Hyperprior, correlation: Correlation | None = None) -> Noise:
    """Noise of one size in every value."""
    return Noise({"white": Component(hyperprior)}, correlation)


def noise_along(name: Hashable, columns: Numbers, hyperprior: Hyperprior) -> Noise:
    """Independent amounts of each column (n, k). Complex columns have complex amounts."""
    return Noise({name: Component(hyperprior, columns=real_form(columns))})


def noise_with_covariance(name: Hashable, matrix: Floats, hyperprior: Hyperprior) -> Noise:
    """Noise whose covariance is a multiple of this (n, n) matrix."""
    return Noise({name: Component(hyperprior, matrix=matrix)})
