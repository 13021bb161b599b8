"""The posterior of a linear problem with Gaussian priors, worked out in the space of the data."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.evidence import Variances
from eit_fenicsx.inverse.noise.model import Noise
from eit_fenicsx.inverse.parts import LinearPart


@dataclass(frozen=True, eq=False)
class LinearPosterior:
    """Data that are the sum of what the `parts` add and of `noise`, each with its variance."""

    parts: Mapping[Hashable, LinearPart]
    noise: Noise
    variances: Variances

    @cached_property
    def everything(self) -> Noise:
        """The noise and the parts, as one sum of random components."""
        return self.noise + Noise({name: part.component for name, part in self.parts.items()})

    @property
    def approximation(self) -> "LinearPosterior":
        """The posterior that error bars are drawn from. With a stored Jacobian it is exact."""
        return self

    def choose_variances(self, samples: Floats, iterations: int) -> Self:
        """Take the variances of greatest evidence for samples (F, n) of the data."""
        variances = self.everything.choose_variances(samples, self.variances, iterations)
        return replace(self, variances=variances)

    @cached_property
    def factor(self) -> Floats:
        """The lower Cholesky factor of the data's covariance."""
        return linalg.cholesky(self.everything.covariance(self.variances), lower=True)

    def whiten(self, rows: Floats) -> Floats:
        """Divide (n,) or (n, k) rows by the `factor`."""
        return linalg.solve_triangular(self.factor, rows, lower=True)

    def estimate(self, data: Floats) -> dict[Hashable, Floats]:
        """The posterior mean (k, F) of each part, for columns (n, F) of data."""
        weights = linalg.cho_solve((self.factor, True), data)
        return {
            name: part.CJt @ (self.variances[name] * weights) for name, part in self.parts.items()
        }

    def predict(self, unknowns: Mapping[Hashable, Floats]) -> Floats:
        """The data (n, F) that columns (k, F) of each part's unknowns cause."""
        return np.asarray(sum(self.parts[name].J @ x for name, x in unknowns.items()))

    def explain(self, data: Floats) -> Floats:
        """The part of columns (n, F) of data that the posterior mean causes."""
        return self.predict(self.estimate(data))

    def gain(self, *names: Hashable) -> Floats:
        """The (n, k) matrix that takes rows of data to the posterior mean of these parts' sum."""
        cross = sum(self.variances[name] * self.parts[name].CJt for name in names)
        return linalg.cho_solve((self.factor, True), np.transpose(cross))

    def variance_of(self, rows: Mapping[Hashable, Floats]) -> Floats:
        """The posterior variance of each entry of Σ rows[name] x[name], for parts with C = 1."""
        before = sum(self.variances[name] * (A**2).sum(axis=1) for name, A in rows.items())
        shared = sum(
            self.variances[name] * (A @ self.parts[name].CJt).T for name, A in rows.items()
        )
        return np.maximum(before - np.sum(self.whiten(np.asarray(shared)) ** 2, axis=0), 0)
