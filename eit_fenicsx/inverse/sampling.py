"""Markov chains for a least-squares posterior whose residual is costly.

Many cheap steps on a polynomial model of the residual make one proposal, and a Metropolis-Hastings
test against the true residual decides on it. So the model sets the speed, but not the answer.
These are the surrogate transitions of Liu, Monte Carlo Strategies in Scientific Computing (2001),
section 9.4. The cheap steps are those of ter Braak and Vrugt, Stat. Comput. 18 (2008) 435.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats, Integers

log = logging.getLogger(__name__)

# The model is cubic up to so many unknowns, then quadratic, and then linear: each term costs
# solves to learn.
_CUBIC, _QUADRATIC = 9, 40
# It learns in rounds, from the posterior at these temperatures, so as to hold in the tails too.
_TEMPERATURES = (1.5, 3.0, 2.0, 1.5)
# The solves of a round, for each term of the model, and the fewest.
_SOLVES, _FEWEST = 0.55, 12
# So many walkers show the model's posterior, and they move in so many sweeps a round.
_WALKERS, _SWEEPS = 200, 2
# The differences between the walkers must span the unknowns with room to spare.
MOST_UNKNOWNS = _WALKERS // 2
# Cheap steps in a sweep, for each unknown: enough for a walker to forget where it was.
_STEPS = 25
# Transitions that each chain makes before it counts.
_WARM_UP = 6
# Once in so many transitions a chain also tries a long step that ignores the model. Otherwise a
# region that the model wrongly rules out would be missed, and no diagnostic would show it.
_LEAPS = 12
# The first guess at each coordinate's deviation is at most this.
_WIDEST = 0.5

type LogDensity = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A cheap model of ‖residual‖² at (count, n) points: a quadratic form in monomials."""

    whitening: Floats  # (n, n)
    terms: Integers  # (degree, monomials): the factors of each, where n stands for 1
    form: Floats

    @classmethod
    def of(cls, r: Floats, J: Floats, points: Floats, residuals: Floats, spread: Floats) -> Self:
        """Fit a polynomial with residual r and Jacobian J at 0 to the `residuals` at `points`.

        `spread` is the covariance of where it is to hold.
        """
        n, root = len(spread), linalg.cholesky(spread, lower=True)
        degree = 1 + (n <= _QUADRATIC) + (n <= _CUBIC)
        terms = np.array([*combinations_with_replacement(range(n + 1), degree)]).T
        bare, degrees = cls(linalg.inv(root).T, terms, np.empty(0)), (terms < n).sum(axis=0)
        coefficients, is_curved = np.zeros((len(degrees), len(r))), degrees > 1
        coefficients[degrees == 0] = r
        coefficients[degrees == 1] = (J @ root).T[terms[0, degrees == 1]]
        # Points far out on the slopes need only be known as bad.
        weights = 1 / (1 + (np.sum(residuals**2, axis=1) - r @ r).clip(0) / (4 * n))[:, None]
        A, sizes = bare.monomials(points), 0.3 ** degrees[is_curved]
        rest, A = weights * (residuals - A @ coefficients), weights * A[:, is_curved] * sizes
        ridge = (1e-4 + 1e-12 * np.sum(A**2)) * np.eye(len(sizes))
        coefficients[is_curved] = sizes[:, None] * np.linalg.solve(A.T @ A + ridge, A.T @ rest)
        return cls(bare.whitening, terms, coefficients @ coefficients.T)

    def monomials(self, points: Floats) -> Floats:
        factors = np.ones((len(points), points.shape[1] + 1))
        factors[:, :-1] = points @ self.whitening
        return math.prod(factors[:, index] for index in self.terms)  # type: ignore[return-value]

    def __call__(self, points: Floats) -> Floats:
        monomials = self.monomials(points)
        return ((monomials @ self.form) * monomials).sum(axis=1)


def sample(
    residual: Callable[[Floats], Floats | None],
    J: Floats,
    log_prior: LogDensity,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Floats:
    """Draw points (draws, chains, n) from exp(log_prior − ‖residual‖²/2), for that `shape`.

    The residual is least near 0, where its Jacobian is J. Where it is None the density is zero.
    """
    surrogate, walkers = _learn_surrogate(residual, J, log_prior, rng)

    def density(points: Floats) -> Floats:
        return log_prior(points) - surrogate(points) / 2

    def corrections(points: Floats) -> Floats:
        costs = [math.inf if (r := residual(point)) is None else r @ r for point in points]
        return (surrogate(points) - np.array(costs)) / 2

    def accept_or_reject(proposed: Floats, log_odds: Floats | float = 0.0) -> tuple[Floats, Floats]:
        theirs = corrections(proposed)
        taken = -rng.exponential(size=len(now)) < log_odds + theirs - own
        return np.where(taken[:, None], proposed, now), np.where(taken, theirs, own)

    (draws, chains), kept = shape, []
    # The starts are spread over the likelier half, as the model may be far off beyond that.
    now = walkers[np.argsort(-density(walkers))[: chains * (_WALKERS // 8) : _WALKERS // 8]]
    now[np.isinf(corrections(now))] = 0
    own = corrections(now)
    for k in range(-_WARM_UP, draws):
        if k % 10 == 0:
            log.info("Sampling: %d of %d", max(k, 0) * chains, draws * chains)
        if k % _LEAPS == 0:
            first, second = rng.permutation(walkers)[: 2 * chains].reshape(2, chains, -1)
            leapt = now + 2 * (first - second) / math.sqrt(J.shape[1])
            leapt = np.where(np.isfinite(log_prior(leapt))[:, None], leapt, now)
            now, own = accept_or_reject(leapt, density(leapt) - density(now))
        now, own = accept_or_reject(_sweep(density, now, walkers, rng))
        kept.append(now)
    return np.array(kept[_WARM_UP:])


def _learn_surrogate(
    residual: Callable[[Floats], Floats | None],
    J: Floats,
    log_prior: LogDensity,
    rng: np.random.Generator,
) -> tuple[Surrogate, Floats]:
    """Learn the surrogate, with walkers that are spread a little wider than its posterior."""
    n = J.shape[1]
    r = residual(np.zeros(n))
    assert r is not None
    spread = linalg.inv(J.T @ J + np.eye(n) / _WIDEST**2)
    walkers = rng.standard_normal((_WALKERS, n)) @ linalg.cholesky(spread)
    pool, points, residuals = walkers.copy(), np.empty((0, n)), np.empty((0, len(r)))
    walkers[np.isinf(log_prior(walkers))] = 0
    surrogate, least = Surrogate.of(r, J, points, residuals, spread), 1e-4 * spread
    for temperature in _TEMPERATURES:
        log.info("Learning the posterior's form, from %d solves", len(points))

        def density(x: Floats, model: Surrogate = surrogate, heat: float = temperature) -> Floats:
            # No point fits much better than the minimum, whatever the polynomial says.
            return log_prior(x) - np.maximum(model(x), r @ r - n) / (2 * heat)

        for _ in range(_SWEEPS):
            pool = walkers = _sweep(density, walkers, pool, rng)
        count = min(max(round(_SOLVES * len(surrogate.form)), _FEWEST), _WALKERS)
        tried = [(x, residual(x)) for x in rng.permutation(walkers)[:count]]
        points = np.vstack([points, *(x for x, found in tried if found is not None)])
        residuals = np.vstack([residuals, *(found for _, found in tried if found is not None)])
        spread = walkers.T @ walkers / len(walkers) + least
        surrogate = Surrogate.of(r, J, points, residuals, spread)
    return surrogate, walkers


def _sweep(density: LogDensity, points: Floats, pool: Floats, rng: np.random.Generator) -> Floats:
    """Move the points by Metropolis steps along differences within a fixed pool."""
    count, n = points.shape
    first, second = rng.integers(len(pool), size=(2, _STEPS * n, count))
    lengths = rng.choice([0.3, 1.0, 1.0, 1.5], size=(*first.shape, 1)) * 1.4 / math.sqrt(n)
    steps, levels = lengths * (pool[first] - pool[second]), density(points)
    for step, allowance in zip(steps, rng.exponential(size=first.shape), strict=True):
        new = density(points + step)
        taken = new + allowance > levels
        points, levels = points + taken[:, None] * step, np.where(taken, new, levels)
    return points
