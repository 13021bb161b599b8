"""The contrast of a tracked object, which is the same in all frames.

The data fix a ball's size times its polarisability far better than either. So a track follows the
radius of the perfect insulator or conductor with the same signal, and the contrast says how much
larger the ball is than that. The readings are nearly linear in this swelling of its volume. But the
swelling cannot be below 1, so its posterior is found by quadrature.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.parameters.shapes import MAX_CONTRAST

# The prior of |log(σ/σ₀)| is log-normal about a sixfold contrast. Nine objects in ten then differ
# from their background by a factor of 2 or more, and one in ten by over 100.
_USUAL, _DEVIATION = np.log(6.0), 0.75
_SCORES = np.linspace(-6, 4, 4001)
# Error bars are set so that an interval of this probability holds as much of a skewed posterior.
_LEVEL = 0.9


class BallContrast(NamedTuple):
    """One contrast, or an array of them."""

    sign: int  # of σ − σ₀
    dim: int
    size: Floats | float = _USUAL  # |log(σ/σ₀)|

    @property
    def ratio(self) -> Floats:
        """σ/σ₀."""
        return np.exp(self.sign * np.minimum(self.size, np.log(MAX_CONTRAST)))

    @property
    def swelling(self) -> Floats:
        """The ball's volume over that of a perfect one with the same dipole."""
        perfect = 1 if self.sign > 0 else 1 / (1 - self.dim)
        return perfect * (self.ratio + self.dim - 1) / (self.ratio - 1)


class ContrastPosterior(NamedTuple):
    """The probabilities of an array of contrasts."""

    contrasts: BallContrast
    weights: Floats

    @classmethod
    def of(
        cls, like: BallContrast, swelling: float, deviation: float, most: float
    ) -> "ContrastPosterior":
        """Combine the prior with a measured `swelling`, and with the `most` that the body holds."""
        contrasts = like._replace(size=_USUAL * np.exp(_DEVIATION * _SCORES))
        values = contrasts.swelling
        logs = -(_SCORES**2 + ((values - swelling) / deviation) ** 2) / 2
        logs[values > max(most, values[-1])] = -np.inf
        weights = np.exp(logs - logs.max())
        return cls(contrasts, weights / weights.sum())

    @property
    def median(self) -> BallContrast:
        return self.contrasts._replace(size=self._find_quantile(self.contrasts.size, 0.5))

    def find_std(self, departures: Floats) -> float:
        """Find the error bar of a value that departs so much from its estimate at each contrast."""
        return self._find_quantile(np.abs(departures), _LEVEL) / float(ndtri((1 + _LEVEL) / 2))

    def _find_quantile(self, values: Floats | float, share: float) -> float:
        return float(np.quantile(values, share, weights=self.weights, method="inverted_cdf"))
