"""The posterior of a few unknowns that change from frame to frame, under a prior in time.

Beside each frame's own noise there is an offset that all frames share, such as the reference's
noise. The normal equations are block tridiagonal in the frames, with a border for the offset and
the unknowns' means, so their cost is in proportion to the number of frames.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy import linalg

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.inverse.block_tridiagonal import BlockTridiagonal
from eit_fenicsx.inverse.levenberg_marquardt import Stepper
from eit_fenicsx.inverse.priors.in_time import SHORTEST_STEP, TimePrior

# The least and the largest amplitude of an unknown's variation in time.
_AMPLITUDES = (1e-5, 3.0)
# The search for the smoothness ends once the evidence is known to this, or after so many trials.
_PRECISION, _TRIALS = 0.05, 120


class Path(NamedTuple):
    """The p unknowns of each of F frames."""

    states: Floats  # (F, 2, p): each one's departure from its mean, and that departure's slope
    means: Floats  # (p,)
    offset: Floats  # (n,), in its standard deviations

    @property
    def values(self) -> Floats:
        """The unknowns, (F, p)."""
        return self.means + self.states[:, 0]


class PathPrior(NamedTuple):
    """Unknowns that vary smoothly about means, which are standard normal."""

    in_time: TimePrior  # of order 2
    amplitudes: Floats  # (p,)

    def whiten(self, path: Path) -> Floats:
        """The prior's terms of a residual."""
        each = [self.in_time.whiten(x) for x in np.moveaxis(path.states / self.amplitudes, 2, 0)]
        return np.concatenate([np.ravel(each), path.means, path.offset])


class FrameErrors(NamedTuple):
    """The errors of whitened frames (F, n), which have a variance of 1 but for the offset."""

    offset: float  # its standard deviation
    # Frames that lack values, each with orthonormal columns (n, k) of which they then say nothing.
    gaps: Sequence[tuple[Integers, Floats]] = ()

    def drop_gaps(self, values: Floats) -> Floats:
        """Take what is unknown out of (F, n) values."""
        values = values.copy()
        for frames, unknown in self.gaps:
            values[frames] -= values[frames] @ unknown @ unknown.T
        return values


@dataclass(frozen=True, eq=False)
class PathProblem:
    """The least squares of a path. `misfit` gives the whitened model less the data, (F, n)."""

    misfit: Callable[[Floats], Floats]  # of the unknowns (F, p). A row depends on its own alone.
    prior: PathPrior
    errors: FrameErrors
    nudge: float  # the step of difference quotients

    def residual(self, path: Path) -> Floats:
        error = self.misfit(path.values) + self.errors.offset * path.offset
        return np.append(self.errors.drop_gaps(error), self.prior.whiten(path))

    def posterior_at(self, path: Path) -> tuple["PathPosterior", Floats]:
        """Linearise, and find the data (F, n) that the path would cause if it acted linearly."""
        values, drop_gaps = path.values, self.errors.drop_gaps
        error = drop_gaps(self.misfit(values))
        nudged = (drop_gaps(self.misfit(values + d)) for d in self.nudge * np.eye(len(path.means)))
        J = np.stack([(other - error) / self.nudge for other in nudged], axis=2)
        data = np.einsum("tnp,tp->tn", J, values) - error
        return PathPosterior(J, self.prior, self.errors), data

    def linearise(self, path: Path, residual: Floats) -> Stepper[Path]:
        """Prepare Gauss-Newton steps. The prior makes their direction safe, so damping shortens."""
        posterior, data = self.posterior_at(path)
        goal = posterior.estimate(data)
        fall = float(residual @ residual) - posterior.cost(goal, data)

        def step(damping: float) -> tuple[Path, float]:
            share = 1 / (1 + damping)
            moved = (a + share * (b - a) for a, b in zip(path, goal, strict=True))
            return Path(*moved), fall * share * (2 - share)

        return step


@dataclass(frozen=True, eq=False)
class PathPosterior:
    """The posterior for whitened data that are J times each frame's unknowns, plus the errors."""

    J: Floats  # (F, n, p), without gaps
    prior: PathPrior
    errors: FrameErrors

    def estimate(self, data: Floats) -> Path:
        """The posterior mean, for data (F, n) without gaps."""
        pull, p = np.einsum("tnp,tn->tp", self.J, data), self.J.shape[2]
        own = self._chain.solve(np.pad(pull, ((0, 0), (0, p))))
        shared = np.append(pull.sum(axis=0), self.errors.offset * data.sum(axis=0))
        shared -= np.tensordot(own[:, :p], self._border, 2)
        shared = linalg.cho_solve((self._corner, True), shared)
        return Path((own - self._solved_border @ shared).reshape(-1, 2, p), shared[:p], shared[p:])

    def leave(self, path: Path, data: Floats) -> Floats:
        """Subtract from the data (F, n) what a path causes."""
        caused = np.einsum("tnp,tp->tn", self.J, path.values) + self.errors.offset * path.offset
        return data - self.errors.drop_gaps(caused)

    def cost(self, path: Path, data: Floats) -> float:
        """−2 log of the posterior density, up to a constant."""
        return float(np.sum(self.leave(path, data) ** 2) + np.sum(self.prior.whiten(path) ** 2))

    @property
    def variances(self) -> Floats:
        """The posterior variance (F, p) of each frame's unknowns."""
        p = self.J.shape[2]
        shared = self._solved_border[:, :p] - np.eye(p, len(self._corner))
        shared = linalg.solve_triangular(self._corner, np.vstack(list(shared)).T, lower=True)
        own = np.diagonal(self._chain.invert_diagonal(), axis1=1, axis2=2)[:, :p]
        return own + np.sum(shared**2, axis=0).reshape(-1, p)

    def log_evidence(self, data: Floats) -> float:
        """The log of the data's probability, up to a constant that the prior does not change."""
        (count, _, p), (in_time, amplitudes) = self.J.shape, self.prior
        before = p * in_time.log_determinant - 4 * count * np.log(amplitudes).sum()
        after = self._chain.log_determinant + 2 * np.log(np.diag(self._corner)).sum()
        return -float(self.cost(self.estimate(data), data) + after - before) / 2

    def choose_smoothness(self, data: Floats, groups: Sequence[int]) -> "PathPosterior":
        """Take the correlation time and the amplitudes of greatest evidence.

        Unknowns share an amplitude if they have the same number, from 0, in `groups` (p,).
        """
        in_time, amplitudes = self.prior
        steps = np.diff(in_time.times)
        interval = float(np.median(steps)) if len(steps) else 1.0
        bounds = np.log(
            [(interval / 3, interval / SHORTEST_STEP[2]), *[_AMPLITUDES] * (max(groups) + 1)]
        )

        def with_logs(logs: Floats) -> "PathPosterior":
            timed = replace(in_time, correlation_time=math.exp(logs[0]))
            return replace(self, prior=PathPrior(timed, np.exp(logs[1:])[list(groups)]))

        first = np.unique(groups, return_index=True)[1]
        start = np.log([in_time.correlation_time, *amplitudes[first]]).clip(
            *(bounds + np.array([1, -1])).T
        )
        simplex = start + np.vstack([0 * start, np.eye(len(start))])
        found = scipy.optimize.minimize(
            lambda logs: -with_logs(logs).log_evidence(data),
            start,
            method="Nelder-Mead",
            bounds=bounds,
            options={
                "initial_simplex": simplex,
                "fatol": _PRECISION,
                "xatol": 1,
                "maxfev": _TRIALS,
            },
        )
        return with_logs(found.x)

    @cached_property
    def _information(self) -> Floats:
        return self.J.mT @ self.J

    @cached_property
    def _chain(self) -> BlockTridiagonal:
        """The precision of the states, were the means and the offset known."""
        prior, p = self.prior.in_time.precision, self.J.shape[2]
        scales = np.diag(self.prior.amplitudes**-2.0)[None]
        chain = BlockTridiagonal(
            *(np.asarray(np.kron(b, scales)) for b in (prior.diagonal, prior.below))
        )
        return chain.add_diagonal(np.pad(self._information, ((0, 0), (0, p), (0, p))))

    @cached_property
    def _border(self) -> Floats:
        """The precision (F, p, p + n) between each frame's unknowns and the means and offset."""
        return np.concatenate([self._information, self.errors.offset * self.J.mT], axis=2)

    @cached_property
    def _solved_border(self) -> Floats:
        return self._chain.solve(np.pad(self._border, ((0, 0), (0, self.J.shape[2]), (0, 0))))

    @cached_property
    def _corner(self) -> Floats:
        """The Cholesky factor of the precision of the means and the offset, whatever the states."""
        (count, n, p), top = self.J.shape, self._border.sum(axis=0)
        seen = count * np.eye(n) - sum(len(frames) * Q @ Q.T for frames, Q in self.errors.gaps)
        corner = np.block([[top], [top[:, p:].T, self.errors.offset**2 * seen]]) + np.eye(p + n)
        corner -= np.tensordot(self._border, self._solved_border[:, :p], ([0, 1], [0, 1]))
        return linalg.cholesky(corner, lower=True)
