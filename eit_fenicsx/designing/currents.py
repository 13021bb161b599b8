"""The best current patterns, by spectral projected gradients from several starts.

The method is that of Birgin, Martínez and Raydan, SIAM J. Optim. 10 (2000) 1196.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.designing.criterion import Criterion
from eit_fenicsx.problem.acquisition.protocol import Protocol, centre_rows

LIMITS = {"electrode": np.inf, "sum": 1.0, "sum-of-squares": 2.0}  # the orders of their norms
# Under a limit on each electrode there are many local minima, within a few percent of each other.
# So there are 3 to 100 random starts: as many as make one step of each cost this many operations.
_STARTS, _WORK = (3, 100), 3e7
# A search ends after so many steps, or once the last `_MEMORY` of them have gained `_STALLED`.
_STEPS, _MEMORY, _STALLED = 300, 10, 1e-4
# A plainer design is kept unless another gains this share, which is about a mesh's error.
WORTH = 1e-3


@dataclass(frozen=True, eq=False)
class Limit:
    """A bound on a norm of each drive's currents."""

    size: float  # A
    norm: float  # its order: 1 for the sum, 2 for the sum of squares, ∞ for each electrode
    usable: Booleans  # (L,): the other electrodes carry nothing

    @property
    def pair_current(self) -> float:
        """The current in A at which a drive through two electrodes reaches the limit."""
        return self.size / 2 ** (1 / self.norm)

    def scale_to(self, drives: Floats) -> Floats:
        """Balance drives (D, L) on the usable electrodes, and scale each to reach the limit."""
        own, full = centre_rows(drives[:, self.usable]), np.zeros_like(drives)
        sizes = np.linalg.norm(own, self.norm, axis=1, keepdims=True)
        own = own / (sizes + 1e-300)
        # Rounding must not leave a current on the other electrodes of a pair drive.
        full[:, self.usable] = self.size * np.where(abs(own) > 1e-14, own, 0)
        return full

    def project(self, drives: Floats) -> Floats:
        """Return the nearest drives (D, L) that are balanced and within the limit."""
        onto = {1: _project_on_sum, 2: _project_on_squares, np.inf: _project_on_each}[self.norm]
        full = np.zeros_like(drives)
        full[:, self.usable] = self.size * onto(drives[:, self.usable] / self.size)
        return full


def _project_on_each(x: Floats) -> Floats:
    """Project rows onto Σx = 0 and |x| ≤ 1. The clipped sum is piecewise linear in a shift."""
    shifts = np.sort(np.hstack([x - 1, x + 1]), axis=1)
    sums = (shifts[:, :, None] - x[:, None]).clip(-1, 1).sum(axis=2)
    balanced = [np.interp(0, *knots) for knots in zip(sums, shifts, strict=True)]
    return (x - np.array(balanced)[:, None]).clip(-1, 1)


def _project_on_squares(x: Floats) -> Floats:
    """Project rows onto Σx = 0 and Σx² ≤ 1."""
    x = centre_rows(x)
    return x / np.linalg.norm(x, axis=1, keepdims=True).clip(1)


def _project_on_sum(x: Floats) -> Floats:
    """Project rows onto Σx = 0 and Σ|x| ≤ 1. Sources and sinks each shrink until they sum to ½."""

    def shrink(x: Floats) -> Floats:
        largest = np.cumsum(-np.sort(-x, axis=1), axis=1)
        threshold = ((largest - 0.5) / np.arange(1, x.shape[1] + 1)).max(axis=1, keepdims=True)
        return (x - threshold.clip(0)).clip(0)

    x = centre_rows(x)
    return shrink(x) - shrink(-x)


@dataclass(frozen=True, eq=False)
class Currents:
    """A search for `count` drives within a `limit`, each read with all the `measures` (M, L)."""

    count: int
    measures: Floats
    limit: Limit

    def trigonometric(self) -> Protocol:
        """Make all trigonometric drives at the limit, from the lowest frequency up."""
        count = int(self.limit.usable.sum())
        waves = Protocol.standard(count, "trigonometric").drives
        drives = np.zeros((count - 1, len(self.limit.usable)))
        frequency = np.r_[: count // 2, : (count - 1) // 2]
        drives[:, self.limit.usable] = waves[np.argsort(frequency, kind="stable")]
        return Protocol(self.limit.scale_to(drives), self.measures)

    def best(self, criterion: Criterion, start: Protocol | None = None) -> Protocol:
        """Find the drives of least cost, from many starts or else from `start` alone."""
        slopes = centre_rows(self.measures) @ criterion.slopes  # (L, M, P)

        def cost(drives: Floats) -> tuple[float, Floats]:
            J = np.tensordot(drives, slopes, 1).reshape(-1, slopes.shape[2])
            value, B, _ = criterion.with_directions(J)
            by_readings = -(J @ B @ B.T).reshape(len(drives), -1)
            return value, by_readings @ slopes.reshape(len(slopes), -1).T

        if start is not None:
            starts = [start.drives]
        else:
            waves = self.trigonometric().drives
            # Random mixtures of the waves, in which low frequencies prevail as they do in the data.
            tries = int(np.clip(_WORK / (self.count * slopes[0].size * slopes.shape[2]), *_STARTS))
            shape = _STARTS[0] if self.limit.norm == 2 else tries, self.count, len(waves)
            mixtures = np.random.default_rng(0).normal(size=shape)
            starts = [np.resize(waves, (self.count, waves.shape[1]))]
            starts += list(mixtures / (1 + np.arange(len(waves)) // 2) @ waves)
        starts = [self.limit.scale_to(drives) for drives in starts]
        found = [starts[0], *(self.limit.scale_to(_descend(cost, self.limit, x)) for x in starts)]
        values = np.array([cost(drives)[0] for drives in found])
        worth = WORTH if start is None else 0.0
        return Protocol(found[np.argmax(values <= values.min() + worth)], self.measures)


def _descend(cost: Callable[[Floats], tuple[float, Floats]], limit: Limit, x: Floats) -> Floats:
    """Minimise `cost` within the limit by projected gradients, from the drives x.

    Steps have the Barzilai-Borwein length, and must beat the worst of the last few values.
    """
    value, gradient = cost(x)
    values, best, length = [value], x, np.inf
    for _ in range(_STEPS):
        length = min(length, 100 * limit.size / (abs(gradient).max() + 1e-300))
        step = limit.project(x - length * gradient) - x
        while abs(step).max() > 1e-9 * limit.size:
            value, new = cost(x + step)
            if value <= max(values[-_MEMORY:]) + 1e-4 * np.vdot(gradient, step):
                break
            step /= 4
        else:
            break
        curvature = np.vdot(step, new - gradient)
        length = float(np.vdot(step, step) / curvature) if curvature > 0 else np.inf
        x, gradient = x + step, new
        best = x if value < min(values) else best
        values.append(value)
        if len(values) > _MEMORY and min(values[:-_MEMORY]) - min(values) < _STALLED:
            break
    return best
