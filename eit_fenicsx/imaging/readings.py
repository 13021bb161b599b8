"""Frames reduced to their independent values, and the noise that the repeated ones reveal.

Every reading is a linear function of one symmetric matrix of transfer resistances, so a protocol
holds at most L(L − 1)/2 independent values however many it has. The rest is a sample of the noise.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.model import Model
from eit_fenicsx.problem.protocol import Protocol

# Patterns are stored with few digits, so a reading this close to the others' span is in it.
_DEPENDENT = 1e-7
_FEWEST_CHECKS = 8


@dataclass(frozen=True, eq=False)
class Readings:
    """`model` simulates r independent readings, from which all n `used` ones follow."""

    model: Model
    protocol: Protocol  # of the whole frame
    used: Booleans  # (N,)
    expansion: Floats  # (n, r): the used readings from the independent ones
    estimator: Floats  # (r, n): its left inverse that lets the least noise through
    noise: Floats | None  # (r, r): the covariance of that estimate in V², if it is known

    @classmethod
    def of(cls, model: Model, frames: Floats, deviation: Floats | None = None) -> Self:
        """For frames (F, N) whose missing values are alike. `deviation` is (N,) in V, if stated."""
        protocol, used = model.setup.protocol, np.isfinite(frames).all(axis=0)
        pairs, values = protocol.pairs[used], frames[:, used].T
        chosen, expansion = _independent(protocol, pairs)
        both = np.hstack([expansion, values])
        both = _decorrelated(protocol, pairs, both, values) if deviation is None else both
        weights = np.ones(len(pairs)) if deviation is None else 1 / deviation[used]
        white, sample = np.hsplit(weights[:, None] * both, [len(chosen)])
        Q, R = linalg.qr(white, mode="economic")
        root = linalg.solve_triangular(R, np.eye(len(R)))
        noise = None if deviation is None else root @ root.T
        if deviation is None and (checks := len(pairs) - len(chosen)) >= _FEWEST_CHECKS:
            noise = root @ root.T * np.mean((sample - Q @ (Q.T @ sample)) ** 2) * len(Q) / checks
        # The whitening is symmetric, so applying it again gives its transpose.
        Q = _decorrelated(protocol, pairs, Q, values) if deviation is None else Q
        estimator = root @ (weights[:, None] * Q).T
        reduced = model._with_protocol(_restricted(protocol, pairs[chosen]))
        return cls(reduced, protocol, used, expansion, estimator, noise)

    def reduce(self, frames: Floats) -> Floats:
        """(..., N) to (..., r)."""
        return frames[..., self.used] @ self.estimator.T

    def expand(self, values: Floats) -> Floats:
        """(r,) to (N,), with NaN where a reading is not used."""
        frame = np.full(len(self.used), np.nan)
        frame[self.used] = self.expansion @ values
        return frame


def _independent(protocol: Protocol, pairs: Integers) -> tuple[Integers, Floats]:
    """Which of the pairs span them all, and the coefficients of each in those."""
    patterns = [p - p.mean(axis=1, keepdims=True) for p in (protocol.drives, protocol.measures)]
    d, m = (p[index] for p, index in zip(patterns, pairs.T, strict=True))
    sizes = np.linalg.norm(d, axis=1) * np.linalg.norm(m, axis=1) + 1e-300
    crossed = d @ m.T
    gram = ((d @ d.T) * (m @ m.T) + crossed * crossed.T) / np.outer(sizes, sizes)
    chosen = _spanning(gram)
    # A Jacobian costs in proportion to the number of drives, so few of them are better.
    drives = np.unique(pairs[:, 0])
    unit = patterns[0][drives] / np.linalg.norm(patterns[0][drives], axis=1, keepdims=True)
    few = np.flatnonzero(np.isin(pairs[:, 0], drives[_spanning(unit @ unit.T)]))
    if len(fewer := few[_spanning(gram[np.ix_(few, few)])]) == len(chosen):
        chosen = fewer
    coefficients = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen]).T
    return chosen, sizes[:, None] * coefficients / sizes[chosen]


def _spanning(gram: Floats) -> Integers:
    _, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=_DEPENDENT)
    return np.sort(pivots[:rank] - 1)


def _restricted(protocol: Protocol, pairs: Integers) -> Protocol:
    (drives, row), (measures, column) = (np.unique(i, return_inverse=True) for i in pairs.T)
    return Protocol(protocol.drives[drives], protocol.measures[measures], np.c_[row, column])


def _decorrelated(protocol: Protocol, pairs: Integers, rows: Floats, values: Floats) -> Floats:
    """`rows` (n, k), mixed across channels so that the noise in `values` (n, F) becomes white.

    A wrong current or a common-mode voltage disturbs all channels of a drive together, and leaves
    other combinations of them a hundred times cleaner. Where every channel is read under more
    drives than are independent, the departures from superposition show which.
    """
    (drives, row), (channels, column) = (np.unique(i, return_inverse=True) for i in pairs.T)
    place, shape = row * len(channels) + column, (len(drives), len(channels), -1)
    if not np.array_equal(np.sort(place), np.arange(len(drives) * len(channels))):
        return rows
    order = np.argsort(place)
    idle = linalg.null_space(protocol.drives[drives].T, rcond=np.sqrt(_DEPENDENT))
    samples = np.einsum("dk,dcf->kfc", idle, values[order].reshape(shape))
    if idle.shape[1] < _FEWEST_CHECKS or not samples.any():
        return rows
    mixed = _whitening(samples.reshape(-1, len(channels))) @ rows[order].reshape(shape)
    return mixed.reshape(rows.shape)[place]


def _whitening(samples: Floats) -> Floats:
    """The inverse root of the samples' covariance, with the ridge that best predicts each from the
    others."""
    count, size = samples.shape
    samples = samples / np.sqrt(np.mean(samples**2))
    powers, axes = np.linalg.eigh(samples.T @ samples / (count - 1))
    ridged = powers + np.logspace(-6, 3, 28)[:, None]
    distance = (samples @ axes) ** 2 @ (1 / ridged.T)
    rest = 1 - distance / (count - 1)
    loss = size * np.log(np.mean(distance / rest, axis=0)) + np.log(rest).mean(axis=0)
    return axes / np.sqrt(ridged[np.argmin(loss + np.log(ridged).sum(axis=1))]) @ axes.T
