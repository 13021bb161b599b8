"""The posterior of a linear problem whose unknowns also have a prior in time.

The unknowns of all frames have the covariance K ⊗ C, where C is the prior of one frame and K that
in time. Part of the noise is new in each frame, and the rest lasts as the unknowns do. In a basis
that makes both parts diagonal, the data fall into independent modes, and each is one scalar chain.

The result is given as equivalent data: those that the map of a single frame takes to the posterior
mean of all. So images, their files and their pixels need to know nothing of time.
"""

import math
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.block_tridiagonal import BlockTridiagonal
from eit_fenicsx.inverse.evidence import Hyperprior, exactly
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
from eit_fenicsx.inverse.noise.model import Noise, noise_with_covariance
from eit_fenicsx.inverse.priors.in_time import TimePrior

# So many successive frames tell the fresh share of the noise to a few percent, and fewer than the
# second number cannot tell it. One frame and one reference have equal noise, so it is then a half.
_STRETCH, _FEWEST = 96, 3
# The noise's level comes from a few frames, so the recording may show only this share of it. If it
# shows less, the rest is the allowance for the model's errors, which last.
_OVERSTATED = 0.7
# The variances settle in so many rounds, of so many iterations each.
_ROUNDS, _ITERATIONS = 2, 40
# Shares of a mode's variance are kept this far from 0 and from 1, as they are divided by.
_MARGIN = 1e-7


@dataclass(frozen=True, eq=False)
class DataModes:
    """Independent combinations of a frame's n data, each with a variance of 1 in the `posterior`.

    The components of its noise that are named in `instrument` may be new in each frame. They make
    up `noise_shares` (n,) of each mode, and the share `fresh` of them really is new. The rest
    lasts, as the reference's noise and the model's errors do.
    """

    posterior: LinearPosterior
    instrument: Collection[Hashable]
    analysis: Floats  # (n, n): rows of data times this are the modes
    synthesis: Floats  # its inverse
    noise_shares: Floats  # in rising order
    fresh: float = 1.0

    @classmethod
    def of(cls, posterior: LinearPosterior, instrument: Collection[Hashable]) -> Self:
        """Diagonalise the instrument's noise together with the covariance of the data."""
        noise = posterior.noise
        own = noise.without(*(name for name in noise.components if name not in instrument))
        whitened = posterior.whiten(posterior.whiten(own.covariance(posterior.variances)).T)
        shares, axes = np.linalg.eigh(whitened)
        analysis = linalg.solve_triangular(posterior.factor.T, axes)
        return cls(posterior, instrument, analysis, (posterior.factor @ axes).T, shares.clip(1e-30))

    def choose_fresh_share(self, data: Floats, prior: TimePrior) -> Self:
        """Find the share by the evidence of data (F, n), in the modes that are mostly noise."""
        noisy = slice(len(self.noise_shares) // 2, None)
        found = split_noise(data @ self.analysis[:, noisy] / self.noise_shares[noisy] ** 0.5, prior)
        return replace(self, fresh=found.fresh / sum(found))

    @cached_property
    def fresh_variances(self) -> Floats:
        """The variance (n,) of what is new in each frame."""
        return (self.fresh * self.noise_shares).clip(_MARGIN**2, 1 - _MARGIN)


class NoiseShares(NamedTuple):
    """The variances of the parts of some noise, by how long they last."""

    fresh: float  # new in each frame
    slow: float  # correlated as a prior in time is
    constant: float  # the same in all frames


def split_noise(samples: Floats, prior: TimePrior) -> NoiseShares:
    """Split independent series (F, k) of about unit variance by how long their values last."""
    if len(samples) < _FEWEST:
        return NoiseShares(0.5, 0.0, 0.5)
    middle = slice(first := max((len(samples) - _STRETCH) // 2, 0), first + _STRETCH)
    samples, lags = samples[middle], prior.times[middle, None] - prior.times[middle]
    kinds = {"fresh": lags == 0, "slow": prior.correlate(lags), "constant": np.ones_like(lags)}
    free = Hyperprior(0.3, 0.0, least=_MARGIN)
    noise = sum((noise_with_covariance(n, 1.0 * C, free) for n, C in kinds.items()), Noise())
    found = NoiseShares(*noise.choose_variances(samples.T, {"fresh": 1.0}, _ITERATIONS).values())
    return found._replace(slow=found.slow + max(_OVERSTATED - sum(found), 0))


@dataclass(frozen=True, eq=False)
class SpaceTimePosterior:
    """The posterior of each frame of a recording, given the frames before and after it."""

    modes: DataModes
    prior: TimePrior

    @classmethod
    def of(
        cls,
        single: LinearPosterior,
        instrument: Collection[Hashable],
        data: Floats,
        prior: TimePrior,
    ) -> Self:
        """Choose the parts' variances for data (F, n), from those that single frames gave.

        They are those of greatest evidence for the frames one by one, once the prior has lowered
        their noise. The evidence of all frames together would instead lower the variances until
        they fit the changes from frame to frame, and so flatten any object that moves smoothly.
        None is lowered, since what the smoothing takes from a fast object is still there.
        """
        for _ in range(_ROUNDS):
            modes = DataModes.of(single, instrument).choose_fresh_share(data, prior)
            now = cls(modes, prior)
            quieter = now.single_frame(now.typical)
            quieter = replace(
                quieter,
                noise=quieter.noise.fix_variances(quieter.variances),
                variances={n: quieter.variances[n] for n in quieter.noise.components},
            )
            scales = 1 - modes.fresh_variances + now._average_noise(now.typical)
            samples = now._smooth_modes(data @ modes.analysis)[:: 1 + len(data) // _STRETCH]
            chosen = quieter.choose_variances(scales * samples @ modes.synthesis, _ITERATIONS)
            raised = {n: max(chosen.variances[n], single.variances[n]) for n in single.parts}
            single = replace(single, variances={**single.variances, **raised})
        return cls(DataModes.of(single, instrument).choose_fresh_share(data, prior), prior)

    def smooth(self, data: Floats) -> Floats:
        """Turn data (F, n) into their equivalent data."""
        return self._smooth_modes(data @ self.modes.analysis) @ self.modes.synthesis

    def weigh(self, data: Floats) -> Floats:
        """Multiply data (F, n) by the inverse of their covariance in space and time."""
        values, fresh = data @ self.modes.analysis, self.modes.fresh_variances
        return (values - (1 - fresh) * self._smooth_modes(values)) / fresh @ self.modes.analysis.T

    @cached_property
    def unexplained(self) -> Floats:
        """The share (F, n) of each mode's lasting variance that remains in the posterior."""
        each = map(self._precision, self.modes.fresh_variances)
        return np.column_stack([matrix.invert_diagonal().ravel() for matrix in each])

    @cached_property
    def typical(self) -> Floats:
        """The median (n,) of `unexplained` over the frames."""
        return np.median(self.unexplained, axis=0)

    def single_frame(self, unexplained: Floats) -> LinearPosterior:
        """Find the posterior of one frame with so little noise that it leaves these shares (n,).

        For a row of `unexplained`, its covariance is that of this frame in the recording.
        """
        modes, fresh = self.modes, self.modes.fresh_variances
        left = (modes.noise_shares - fresh).clip(0) + self._average_noise(unexplained)
        matrix = modes.synthesis.T * left @ modes.synthesis
        noise = modes.posterior.noise.without(*modes.instrument)
        noise += noise_with_covariance("averaged", matrix, exactly(1.0))
        variances = {**modes.posterior.variances, "averaged": 1.0}
        return replace(modes.posterior, noise=noise, variances=variances)

    def _average_noise(self, unexplained: Floats) -> Floats:
        """Find the fresh variances (n,) under which one frame would leave these shares."""
        fresh = self.modes.fresh_variances
        return np.minimum(unexplained * (1 - fresh) / (1 - unexplained).clip(_MARGIN), fresh)

    def _smooth_modes(self, values: Floats) -> Floats:
        pairs = zip(values.T, self.modes.fresh_variances, strict=True)
        return np.column_stack([self._precision(v).solve(series / v) for series, v in pairs])

    def _precision(self, fresh: float) -> BlockTridiagonal:
        """The posterior precision of a mode's lasting part, scaled to a prior variance of 1."""
        return self.prior.precision.add_diagonal((1 - fresh) / fresh)


class CausalPosterior:
    """The posterior of the newest frame, given those before it: a Kalman filter in each mode."""

    def __init__(self, modes: DataModes, prior: TimePrior) -> None:
        self._fresh, self._prior = modes.fresh_variances, prior
        self._mean, self._unexplained = np.zeros(len(self._fresh)), np.ones(len(self._fresh))
        self._time = -math.inf

    def update(self, values: Floats, time: float) -> Floats:
        """Take in the modes (n,) of a frame at a time in s, and return its equivalent modes.

        A clock that has gone back says nothing of the time that has passed, so all is forgotten.
        """
        interval, fresh = time - self._time, self._fresh
        kept = self._prior.correlate(interval) if 0 <= interval < math.inf else 0.0
        mean, unexplained = kept * self._mean, kept**2 * self._unexplained + (1 - kept**2)
        gain = unexplained / ((1 - fresh) * unexplained + fresh)
        self._mean, self._unexplained = mean + gain * (values - (1 - fresh) * mean), gain * fresh
        self._time = time
        return self._mean
