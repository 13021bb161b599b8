"""Label points by the fitted inclusions, and give the probabilities of the labels."""

from collections.abc import Hashable

import numpy as np
from scipy.special import ndtr

from eit_fenicsx.arrays import Floats
from eit_fenicsx.methods.images.segments import tuning
from eit_fenicsx.methods.images.segments.estimate import Segmentation


def margins(estimate: Segmentation, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Compute how far inside the resistive and the conductive inclusions n points (in m) lie.

    Returns these margins (2, n), their standard deviations (2, n), and the chance (k, n) that each
    of k inclusions holds each point.

    A margin is positive where a point is labelled resistive, or conductive. The probability of
    that material is Φ(margin/deviation + `tuning.CAUTION`).
    """
    points = points / estimate.space.state.model.setup.domain.scale
    margin, spread = np.full((2, len(points)), -1.0), np.zeros((2, len(points)))
    chances = np.zeros((len(estimate.inclusions), len(points)))
    for one, chance in zip(estimate.inclusions, chances, strict=True):
        level = estimate.space.level(one, points)
        deviation, k = estimate.level_std(one, points) + 1e-12, int(one.sign > 0)
        chance[:] = ndtr(level / deviation)
        cautious = level - tuning.CAUTION * deviation
        far = level <= -2 * estimate.space.state.spacing
        # Far outside only the ratio matters, and the level itself interpolates better.
        deviation[far] *= level[far] / cautious[far]
        level = np.where(far, level, cautious)
        spread[k] = np.where(level > margin[k], deviation, spread[k])
        margin[k] = np.maximum(margin[k], level)
    return margin, spread, chances


def relative_errors(estimate: Segmentation, chances: Floats, log_sigma: Floats) -> Floats:
    """The root mean square error (cells,) of an image `log_sigma`, relative to each cell's σ.

    A cell may belong to any inclusion, with the `chances` (k, cells), or else to the background.
    """
    shown, chances = np.exp(log_sigma - estimate.x[0]), chances / chances.sum(axis=0).clip(1)
    clutter = estimate.variances["clutter"] + _posterior_variance(estimate, "background")
    squares = (1 - chances.sum(axis=0)).clip(0) * ((1 - shown) ** 2 + clutter)
    for one, chance in zip(estimate.inclusions, chances, strict=True):
        # The leak's slope vanishes at a perfect material, but its ratio could be as much higher.
        leak = one.leak + _posterior_variance(estimate, (one.name, 0)) ** 0.5
        doubt, sigma = one._replace(leak=leak).ratio / one.ratio - 1, one.ratio**-one.sign
        squares += chance * ((sigma - shown) ** 2 + (sigma * doubt) ** 2)
    return np.sqrt(squares) / shown


def _posterior_variance(estimate: Segmentation, name: Hashable) -> float:
    """The variance of a block that holds one unknown, in Laplace's approximation."""
    return float(estimate.linear.variance_of({name: np.ones((1, 1))})[0])
