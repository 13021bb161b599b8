"""The one Levenberg-Marquardt loop. A problem supplies residuals and damped steps.

The damping follows the gain ratio as in Nielsen, report IMM-REP-1999-05, Technical University of
Denmark.
"""

import logging
import math
import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError, SolverError

log = logging.getLogger(__name__)

# From a damping to the point it leads to, if that is admissible, and the predicted fall in cost.
type Stepper[X] = Callable[[float], tuple[X | None, float]]

_LEAST_DAMPING = 1e-13
# If no step helps although the linearisation promises this share of the cost, it is no minimum.
_STALL = 0.02
# One step that brings next to nothing may only have been damped too much. So many in a row show a
# cost that is too rough for the linearisation's promise to be kept.
_IDLE = 3
# A step that brings this share of the predicted fall is not corrected.
_GOOD_GAIN = 0.75


class LeastSquares[X](typing.Protocol):
    """Minimise the cost ‖residual(x)‖² over points x of any type."""

    def residual(self, x: X) -> Floats:
        """Evaluate x, or raise `InputError` or `SolverError` where that cannot be done."""

    def linearise(self, x: X, residual: Floats) -> Stepper[X]:
        """Prepare steps from x. Their damping is relative to the curvature, so it has no unit."""


class CurvedLeastSquares[X](LeastSquares[X], typing.Protocol):
    """A problem that can follow a curved valley, as `Settings.corrections` needs."""

    def correct(self, x: X, residual: Floats, damping: float) -> X | None:
        """Move the end x of the last step towards the residual that was predicted for it."""


@dataclass(frozen=True)
class Settings:
    """The limits that end a minimisation, and the damping with which it starts."""

    max_iterations: int = 100
    damping: float = 1e-3
    precision: float = 1e-5  # stop when no step promises more than this share of the cost
    target: float = 0.0  # stop at this cost
    rounding: float = 1e-20  # a cost below this is rounding error
    until: Callable[[Any], bool] = lambda x: False  # stop at a point for which this holds
    confirms: bool = True  # linearise after the last iteration too, to tell if it has converged
    corrections: int = 0  # of a step that falls short of its promise, at one evaluation each
    slack: float = 0.0  # where steps gain next to nothing, so much above the minimum is near enough


@dataclass(frozen=True)
class Trial[X]:
    """A point that a minimisation tried."""

    x: X
    residual: Floats
    damping: float
    accepted: bool

    @property
    def cost(self) -> float:
        return float(self.residual @ self.residual)


@dataclass(frozen=True)
class Outcome[X]:
    """The points that a minimisation tried, from its start on, and how it ended."""

    trials: tuple[Trial[X], ...]
    status: str  # "converged", "not_converged" or "stalled"

    @property
    def best(self) -> Trial[X]:
        return next(trial for trial in reversed(self.trials) if trial.accepted)

    def then(self, later: "Outcome[X]") -> "Outcome[X]":
        return Outcome(self.trials + later.trials, later.status)


def levenberg_marquardt[X](problem: LeastSquares[X], start: X, settings: Settings) -> Outcome[X]:
    """Take damped Gauss-Newton steps, each accepted only if it lowers the cost."""
    damping, rounding = settings.damping, settings.rounding
    best = Trial(start, problem.residual(start), damping, accepted=True)
    trials, idle = [best], 0
    for iteration in range(settings.max_iterations + settings.confirms):
        log.info("Iteration %d, misfit %.3g", iteration, math.sqrt(best.cost))
        if best.cost <= max(settings.target, rounding) or settings.until(best.x):
            return Outcome(tuple(trials), "converged")
        step = problem.linearise(best.x, best.residual)
        negligible = settings.precision * best.cost + rounding
        promised = step(_LEAST_DAMPING)[1]
        if promised <= negligible:
            return Outcome(tuple(trials), "converged")
        if iteration == settings.max_iterations:
            break
        growth = 4.0
        while True:
            x, predicted = step(damping)
            residual = _try(problem, x)
            if x is not None and residual is not None:
                goal = best.cost - _GOOD_GAIN * predicted
                x, residual = _follow_valley(problem, x, residual, damping, goal, settings)
                fall = best.cost - float(residual @ residual)
                trials.append(Trial(x, residual, damping, accepted=fall > 0))
                if fall > 0:
                    break
            if predicted <= negligible:
                is_minimum = promised <= max(_STALL * best.cost, settings.slack) + 100 * rounding
                return Outcome(tuple(trials), "converged" if is_minimum else "stalled")
            # In a narrow valley a small damping changes nothing, so it rises until the step does.
            while step(damping := damping * growth)[1] > 0.9 * predicted:
                pass
            growth *= 2
        best = trials[-1]
        is_near = promised <= max(_STALL * best.cost, settings.slack)
        idle = idle + 1 if is_near and fall <= max(negligible, _STALL * settings.slack) else 0
        if idle == _IDLE:
            return Outcome(tuple(trials), "converged")
        gain = min(fall / max(predicted, rounding), 1.0)
        damping = max(damping * max(0.05, 1 - (2 * gain - 1) ** 3), _LEAST_DAMPING)
    return Outcome(tuple(trials), "not_converged")


def _follow_valley[X](
    problem: LeastSquares[X],
    x: X,
    residual: Floats,
    damping: float,
    goal: float,
    settings: Settings,
) -> tuple[X, Floats]:
    """Correct a step for the curvature that it met, until its cost is down to the `goal`.

    This is geodesic acceleration (Transtrum and Sethna, arXiv:1201.5885) with the step itself as
    the finite difference.
    """
    for _ in range(settings.corrections):
        if residual @ residual <= goal:
            break
        nearer = typing.cast(CurvedLeastSquares[X], problem).correct(x, residual, damping)
        if nearer is None or (new := _try(problem, nearer)) is None:
            break
        if not new @ new < residual @ residual:
            break
        x, residual = nearer, new
    return x, residual


def _try[X](problem: LeastSquares[X], x: X | None) -> Floats | None:
    """Evaluate a trial point. One that cannot be solved is a rejected step, never an answer."""
    try:
        return None if x is None else problem.residual(x)
    except (InputError, SolverError):
        return None
