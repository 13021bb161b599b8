"""Solving an inverse problem: minimising its cost, in turns with choosing its variances."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.levenberg_marquardt import Settings, Stepper, levenberg_marquardt
from eit_fenicsx.inverse.posterior import Posterior
from eit_fenicsx.inverse.problem import InverseProblem, Point
from eit_fenicsx.inverse.steps.dense import DenseStep

type Values = tuple[Any, ...]

# The relative rounding error of a model's voltages.
_ROUNDING = 1e-10


def solve(problem: InverseProblem, start: Values, settings: Settings) -> Posterior:
    """Find the most probable value of each block, with every variance at its typical value."""
    return minimise(Posterior(Point(problem, start)), settings)


def minimise[P: Posterior](posterior: P, settings: Settings) -> P:
    """Run Levenberg-Marquardt from a posterior's estimate, with its variances held."""
    cost = _Cost(posterior)
    settings = replace(settings, rounding=rounding_cost(posterior))
    outcome = levenberg_marquardt(cost, posterior.estimate, settings)
    return replace(
        posterior,
        point=cost.point_at(outcome.best.x),
        status=outcome.status,
        trials=outcome.trials,
        iterations=posterior.iterations + sum(trial.accepted for trial in outcome.trials[1:]),
        last_linearised=cost.linearised,
    )


def alternate[P: Posterior](posterior: P, reweigh: Callable[[P], P], step: Settings) -> Iterator[P]:
    """Yield a posterior whose variances `reweigh` chose, then minimise, and so on for ever."""
    while True:
        yield (posterior := reweigh(posterior))
        posterior = minimise(posterior, step)


def settle[P: Posterior](posterior: P, reweigh: Callable[[P], P], step: Settings, most: int) -> P:
    """Alternate until the evidence changes by less than a factor e, or for the `most` rounds."""
    last = -math.inf
    for now in islice(alternate(posterior, reweigh, step), most + 1):
        if abs(now.log_evidence - last) < 1:
            break
        last = now.log_evidence
    return now


def rounding_cost(posterior: Posterior) -> float:
    """The cost that rounding errors in the model's voltages can cause."""
    errors = posterior.whitening.apply(_ROUNDING * stack_parts(posterior.problem.data.values))
    return float(errors @ errors)


class _Cost:
    """A posterior's least-squares problem. It keeps its last point, and so that point's solves."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._last = posterior, posterior.point
        self.linearised = posterior.point

    def point_at(self, x: Values) -> Point:
        for point in (self._posterior.point, self.linearised, self._last):
            if x is point.values:
                return point
        self._last = Point(self._posterior.problem, x)
        return self._last

    def residual(self, x: Values) -> Floats:
        return self._posterior.residual_at(self.point_at(x))

    def linearise(self, x: Values, residual: Floats) -> Stepper[Values]:
        point = self.linearised = self.point_at(x)
        take_step = self._posterior.step_from(point, residual)

        def step(damping: float) -> tuple[Values | None, float]:
            change, predicted = take_step(damping)
            self._last_step = residual, change
            return point.move(change), predicted

        return step

    def correct(self, x: Values, residual: Floats, damping: float) -> Values | None:
        """Step from x to the residual that was predicted for it. The unknowns must be few."""
        (before, change), point = self._last_step, self.point_at(x)
        J = self._posterior.information_at(self.linearised)
        step = DenseStep(J, residual - before - J @ change, *point.constraints)
        return point.move(step(damping)[0])
