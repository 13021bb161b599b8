"""Frames reduced to their independent values.

Every reading is a linear function of one symmetric matrix of transfer resistances, so a protocol
holds at most L(L − 1)/2 independent values however many it has.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Booleans, Floats, Integers, Numbers
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.model.model import Model
from eit_fenicsx.model.variants import with_protocol
from eit_fenicsx.problem.acquisition.protocol import Protocol

# Patterns are stored with few digits, so a reading this close to the others' span is in it.
_DEPENDENT = 1e-7
# For a protocol of up to so many readings, a model of fewer would not repay its set-up.
_SHORT = 256


class Remainder(NamedTuple):
    """The reciprocal part of a frame's change that its readings leave out, if any."""

    power: float = 0.0  # its sum of squares, in V²
    white: float = 0.0  # the deviation in V of the white errors that it shows beyond the noise
    freedom: int = 0  # the number of its independent real values


@dataclass(frozen=True, eq=False)
class IndependentReadings:
    """The `rows` of the model's data are r independent readings, which give all n `used` ones."""

    model: Model
    rows: Integers | slice
    protocol: Protocol  # of the whole frame
    used: Booleans  # (N,)
    expansion: Any  # (n, r): the used readings from the independent ones
    estimator: Any  # (r, n): its left inverse that lets the least noise through
    noise: Floats | None  # (r, r): the covariance of that estimate in V², if it is known
    remainder: Remainder = field(default=Remainder(), kw_only=True)

    @classmethod
    def of(cls, model: Model, data: Observations) -> Self:
        """Choose the readings. A long protocol's model gives way to one of them alone."""
        protocol, used = model.setup.protocol, data.used
        pairs, weights = protocol.pairs[used], data.weights[used, None]
        chosen, expansion = _choose_independent(protocol, pairs)
        Q, R = linalg.qr(data.decorrelate(weights * expansion), mode="economic")
        root = linalg.solve_triangular(R, np.eye(len(R)))
        noise = None if data.noise is None else data.noise.variance * root @ root.T
        rest = protocol, used, expansion, root @ (weights * data.decorrelate(Q)).T, noise
        if len(protocol) <= _SHORT:
            return cls(model, np.flatnonzero(used)[chosen], *rest)
        return cls(with_protocol(model, _restrict(protocol, pairs[chosen])), slice(None), *rest)

    def select(self, rows: Numbers) -> Numbers:
        """Take the independent readings from the model's (N,) or (N, k) rows."""
        return rows[self.rows]

    def select_roughly(self, rows: Numbers) -> Numbers:
        """`select` from (N, k) rows, to at least six digits."""
        return self.select(rows)

    def select_transposed(self, columns: Numbers) -> Numbers:
        """Apply the transpose of `select` to (r, k) columns."""
        weights = np.zeros((len(self.model.setup.protocol), columns.shape[1]), columns.dtype)
        weights[self.rows] = columns
        return weights

    def simulate(self, sigma: Floats, z: Floats) -> Floats:
        return self.select(self.model.simulate(sigma, contact_impedance=z))

    def jacobian(self, sigma: Floats, z: Floats) -> Floats:
        """The readings' derivatives (r, cells) by log σ."""
        J = self.select(self.model.jacobian(sigma, contact_impedance=z))
        return np.multiply(J, sigma, out=J if J.flags.writeable else None)

    def contact_jacobian(self, sigma: Floats, z: Floats) -> Floats:
        return self.select(self.model.jacobian(sigma, contact_impedance=z, wrt="contact_impedance"))

    def reduce(self, frames: Floats) -> Floats:
        """Estimate the independent readings (..., r) from frames (..., N)."""
        return frames[..., self.used] @ self.estimator.T

    def covariance_of(self, variances: Floats) -> Floats:
        """The covariance (r, r) of that estimate, if the used values have these variances (n,)."""
        return (self.estimator * variances) @ self.estimator.T

    def white_covariance(self) -> Floats:
        """The covariance (r, r) that white noise of 1 V in the used values leaves."""
        return np.linalg.inv(self.expansion.T @ self.expansion)

    def mean_square(self, readings: Numbers) -> float:
        """The mean square in V² of the values that these readings (r,) stand for."""
        return float(np.mean(np.abs(readings) ** 2))

    def mean_power(self, covariance: Floats, sizes: Floats) -> float:
        """The mean square of the used values over their `sizes`, for readings of a covariance."""
        B = self.expansion
        return float(np.mean(np.sum(B @ covariance * B, axis=1) / sizes**2))

    def noise_power(self) -> float:
        """The sum of squares of the reciprocal noise in the used values. Infinite if unknown."""
        B = self.expansion
        return np.inf if self.noise is None else float(np.sum(B @ self.noise * B))


def count_independent(model: Model, values: int) -> int:
    """The most of so many values that can be independent."""
    return min(values, math.comb(model.setup.electrodes.count, 2))


def _choose_independent(protocol: Protocol, pairs: Integers) -> tuple[Integers, Floats]:
    """Choose pairs that span them all, and find the coefficients of each pair in those."""
    patterns = [p - p.mean(axis=1, keepdims=True) for p in (protocol.drives, protocol.measures)]
    d, m = (p[index] for p, index in zip(patterns, pairs.T, strict=True))
    sizes = np.linalg.norm(d, axis=1) * np.linalg.norm(m, axis=1) + 1e-300
    d = d / sizes[:, None]

    def gram(i: Integers, j: Integers) -> Floats:
        return (d[i] @ d[j].T) * (m[i] @ m[j].T) + (d[i] @ m[j].T) * (m[i] @ d[j].T)

    # A Jacobian costs in proportion to the number of drives, so few of them are better.
    drives, every = np.unique(pairs[:, 0]), np.arange(len(pairs))
    unit = patterns[0][drives] / np.linalg.norm(patterns[0][drives], axis=1, keepdims=True)
    few = np.flatnonzero(np.isin(pairs[:, 0], drives[_choose_spanning(unit @ unit.T)]))
    squares = np.sum(d**2, axis=1) * np.sum(m**2, axis=1) + np.sum(d * m, axis=1) ** 2
    for among in (few, every):
        chosen = among[_choose_spanning(gram(among, among))]
        shared = gram(chosen, every)
        coefficients = np.linalg.solve(shared[:, chosen], shared).T
        if np.max(squares - np.sum(coefficients * shared.T, axis=1)) <= _DEPENDENT:
            break
    return chosen, sizes[:, None] * coefficients / sizes[chosen]


def _choose_spanning(gram: Floats) -> Integers:
    _, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=_DEPENDENT)
    return np.sort(pivots[:rank] - 1)


def _restrict(protocol: Protocol, pairs: Integers) -> Protocol:
    (drives, row), (measures, column) = (np.unique(i, return_inverse=True) for i in pairs.T)
    return Protocol(protocol.drives[drives], protocol.measures[measures], np.c_[row, column])
