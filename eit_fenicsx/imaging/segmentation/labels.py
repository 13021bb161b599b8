"""From fitted objects to a map of materials, and its probabilities."""

from collections.abc import Hashable

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.segmentation import tuning
from eit_fenicsx.imaging.segmentation.estimate import Segmentation


def margins(estimate: Segmentation, points: Floats) -> tuple[Floats, Floats, Floats]:
    """For n points in m: margins (2, n), their deviations, and each inclusion's chance (k, n).

    A margin is positive where a point is labelled resistive, or conductive. The probability of
    that material is Φ(margin/deviation + `tuning.CAUTION`).
    """
    points = points / estimate.space.state.model.setup.domain.scale
    margin, spread = np.full((2, len(points)), -1.0), np.zeros((2, len(points)))
    chances = np.zeros((len(estimate.inclusions), len(points)))
    for one, chance in zip(estimate.inclusions, chances, strict=True):
        level = estimate.space.level(one, points)
        deviation, k = estimate.deviation(one, points) + 1e-12, int(one.sign > 0)
        chance[:] = ndtr(level / deviation)
        cautious, far = (
            level - tuning.CAUTION * deviation,
            level <= -2 * estimate.space.state.spacing,
        )
        # Far outside only the ratio matters, and the level itself interpolates better.
        deviation[far] *= level[far] / cautious[far]
        level = np.where(far, level, cautious)
        spread[k] = np.where(level > margin[k], deviation, spread[k])
        margin[k] = np.maximum(margin[k], level)
    return margin, spread, chances


def relative_errors(estimate: Segmentation, chances: Floats, log_sigma: Floats) -> Floats:
    """The root mean square error of cells at log(σ/σ₀), relative to their σ.

    Each may be of any inclusion, by its `chances` (k, cells), or else of the background.
    """
    shown, chances = np.exp(log_sigma - estimate.point.x[0]), chances / chances.sum(axis=0).clip(1)
    clutter = estimate.variances["clutter"] + _variance(estimate, "background")
    squares = (1 - chances.sum(axis=0)).clip(0) * ((1 - shown) ** 2 + clutter)
    for one, chance in zip(estimate.inclusions, chances, strict=True):
        # The leak's slope vanishes at a perfect material, but its ratio could be as much higher.
        leak = one.leak + _variance(estimate, (one.name, 0)) ** 0.5
        doubt, sigma = one._replace(leak=leak).ratio / one.ratio - 1, one.ratio**-one.sign
        squares += chance * ((sigma - shown) ** 2 + (sigma * doubt) ** 2)
    return np.sqrt(squares) / shown


def _variance(estimate: Segmentation, name: Hashable) -> float:
    """Of a block of one unknown, in Laplace's approximation."""
    before, J = estimate.variances[name], estimate.point.blocks[name].J
    learnt = np.sum(linalg.solve_triangular(estimate.factor, before * J, lower=True) ** 2)
    return max(before - float(learnt), 0.0)
