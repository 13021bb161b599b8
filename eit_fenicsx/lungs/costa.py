"""Collapse and overdistension over the steps of a PEEP trial, and where their curves cross.

Costa et al., Intensive Care Med. 35 (2009) 1132.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.lungs.images.indices import VENTILATED


class Losses(NamedTuple):
    """The compliance that pixels lose at each step, against their own best."""

    collapse: Floats  # (..., steps, pixels)
    overdistension: Floats
    best: Floats  # (..., pixels): the best compliance, 0 where no step ventilates
    best_peep: Floats

    @property
    def is_ventilated(self) -> Booleans:
        return self.best > 0

    @property
    def curves(self) -> tuple[Floats, Floats]:
        """The collapse and the overdistension (..., steps), as shares of the best compliance."""
        total = self.best.sum(axis=-1, keepdims=True).clip(1e-300)
        return self.collapse.sum(axis=-1) / total, self.overdistension.sum(axis=-1) / total


def compute_losses(compliance: Floats, peep: Floats) -> Losses:
    """Compute the losses from the compliance (..., steps, pixels) at each `peep` (steps,)."""
    best = compliance.max(axis=-2)
    best = best * (best > VENTILATED * best.max(axis=-1, keepdims=True).clip(0))
    best_peep = peep[compliance.argmax(axis=-2)]
    loss = (best[..., None, :] - compliance.clip(0)) * (best > 0)[..., None, :]
    above = peep[:, None] - best_peep[..., None, :]
    return Losses(loss * (above < 0), loss * (above > 0), best, best_peep)


def average_repeats(peep: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the distinct PEEPs in rising order, and the mean of the values (steps,) at each."""
    levels, index, counts = np.unique(peep, return_inverse=True, return_counts=True)
    return levels, np.bincount(index, values) / counts


def find_crossing(peep: Floats, collapse: Floats, overdistension: Floats) -> float:
    """Return the PEEP at which the two curves (steps,) cross, between straight lines.

    By their definition the curves always meet. Where noise makes them do so more than once, the
    nearest rising curve takes the place of their difference.
    """
    levels, excess = average_repeats(peep, overdistension - collapse)
    rising = isotonic_regression(excess).x + 1e-12 * np.linspace(-1, 1, len(levels))
    return float(np.interp(0, rising, levels))
