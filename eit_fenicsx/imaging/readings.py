"""Frames reduced to their independent values, and the noise that the repeated ones reveal.

Every reading is a linear function of one symmetric matrix of transfer resistances, so a protocol
holds at most L(L − 1)/2 independent values however many it has. The rest is a sample of the noise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.model import Model
from eit_fenicsx.problem.protocol import Protocol
from eit_fenicsx.storage.memory import check_memory

# Patterns are stored with few digits, so a reading this close to the others' span is in it.
_DEPENDENT = 1e-7
_FEWEST_CHECKS = 8
# For a protocol of up to so many readings, a model of fewer would not repay its set-up.
_SHORT = 256


@dataclass(frozen=True, eq=False)
class Readings:
    """The `rows` of the model's data are r independent readings, which give all n `used` ones."""

    model: Model
    rows: Integers | slice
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
        most = min(len(pairs), math.comb(protocol.electrodes, 2))
        check_memory(
            8 * (4 * len(pairs) ** 2 + 40 * most**2 + 6 * most * len(model.mesh.cells)),
            f"An image of {len(model.mesh.cells):,} cells from {len(pairs):,} values",
            "Use a coarser mesh or fewer values.",
        )
        chosen, expansion = _independent(protocol, pairs)
        if deviation is None:
            whiten = _decorrelation(protocol, pairs, expansion, values)
        else:
            whiten = partial(np.multiply, 1 / deviation[used, None])
        Q, R = linalg.qr(whiten(expansion), mode="economic")
        root, sample = linalg.solve_triangular(R, np.eye(len(R))), whiten(values)
        noise = None if deviation is None else root @ root.T
        if deviation is None and (checks := len(pairs) - len(chosen)) >= _FEWEST_CHECKS:
            noise = root @ root.T * np.mean((sample - Q @ (Q.T @ sample)) ** 2) * len(Q) / checks
        estimator = root @ whiten(Q).T  # the whitening is symmetric
        rest = protocol, used, expansion, estimator, noise
        if len(protocol) <= _SHORT:
            return cls(model, np.flatnonzero(used)[chosen], *rest)
        return cls(model._with_protocol(_restricted(protocol, pairs[chosen])), slice(None), *rest)

    def simulate(self, sigma: Floats, z: Floats) -> Floats:
        return self.model.simulate(sigma, contact_impedance=z)[self.rows]

    def jacobian(self, sigma: Floats, z: Floats) -> Floats:
        """By log σ, (r, cells)."""
        return self.model.jacobian(sigma, contact_impedance=z)[self.rows] * sigma

    def contact_jacobian(self, sigma: Floats, z: Floats) -> Floats:
        return self.model.jacobian(sigma, contact_impedance=z, wrt="contact_impedance")[self.rows]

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


def _decorrelation(
    protocol: Protocol, pairs: Integers, expansion: Floats, values: Floats
) -> Callable[[Floats], Floats]:
    """A mix of the channels, acting on (n, k) arrays, that whitens the noise in `values` (n, F).

    A wrong current or a common-mode voltage disturbs all channels of a drive together, and leaves
    other combinations of them a hundred times cleaner. Where every channel is read under every
    drive, departures from superposition show which, or else those from reciprocity.
    """
    (drives, row), (channels, column) = (np.unique(i, return_inverse=True) for i in pairs.T)
    place, shape = row * len(channels) + column, (len(drives), len(channels), -1)
    if not np.array_equal(np.sort(place), np.arange(len(drives) * len(channels))):
        return np.asarray
    order = np.argsort(place)
    idle = linalg.null_space(protocol.drives[drives].T, rcond=np.sqrt(_DEPENDENT))
    if idle.shape[1] < _FEWEST_CHECKS:
        idle = np.eye(len(drives))
        values = values - expansion @ linalg.lstsq(expansion, values, lapack_driver="gelsy")[0]
    samples = np.einsum("dk,dcf->kfc", idle, values[order].reshape(shape))
    if idle.shape[1] < _FEWEST_CHECKS or not samples.any():
        return np.asarray
    mix = _whitening(samples.reshape(-1, len(channels)))
    return lambda rows: (mix @ rows[order].reshape(shape)).reshape(rows.shape)[place]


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
