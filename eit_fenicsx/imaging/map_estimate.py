"""The maximum a posteriori (MAP) estimate of a field, in turns with its hyperparameters."""

import math
import typing
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.approximation_errors import Errors
from eit_fenicsx.estimation.data_space_step import DataSpaceStep, PriorBlock
from eit_fenicsx.estimation.hyperparameters import (
    Component,
    Hyperprior,
    Variances,
    maximise_marginal_likelihood,
    total,
)
from eit_fenicsx.estimation.levenberg_marquardt import Settings, Stepper, levenberg_marquardt
from eit_fenicsx.estimation.real_form import stacked
from eit_fenicsx.estimation.reference_state import ReferenceState

# Of log σ as a whole, which follows the temperature and the level of the liquid.
BACKGROUND = Hyperprior(0.2, math.inf)
# By what factor the errors' variances may be widened, and after how many iterations each doubling.
_WIDEST, _PATIENCE = 16, 10
_AS_IT_IS = Hyperprior(1.0, math.inf)


class UnknownField(typing.Protocol):
    """How unknowns x set the conductivity, and their prior. They come in named blocks, in order."""

    @property
    def state(self) -> ReferenceState: ...

    def conductivity(self, x: Floats) -> Floats:
        """σ of each cell."""

    def penalties(self, x: Floats) -> Mapping[Hashable, float]:
        """−2 log of each block's prior at unit variance."""

    def blocks(self, x: Floats) -> Mapping[Hashable, PriorBlock]:
        """The problem as linearised at x."""

    @property
    def omissions(self) -> Mapping[Hashable, Component]:
        """What a body may hold that the field cannot express."""


@dataclass(frozen=True, eq=False)
class Point[F: UnknownField]:
    """A field at some unknowns `x`, with what is costly to compute there."""

    field: F
    x: Floats

    @cached_property
    def predicted(self) -> Floats:
        state = self.field.state
        return stacked(state.readings.simulate(self.field.conductivity(self.x), state.z))

    @cached_property
    def blocks(self) -> Mapping[Hashable, PriorBlock]:
        return self.field.blocks(self.x)


@dataclass(frozen=True, eq=False)
class MapEstimate[F: UnknownField]:
    """A point and the variances, for `stacked` readings `data` on the scale of the model."""

    data: Floats
    approximation_errors: Errors
    point: Point[F]
    variances: Variances
    iterations: int = 0
    status: str = "not_converged"
    widened: int = 1  # the factor on the errors' variances
    last_linearised: Point[F] | None = None  # by the iteration, so that its blocks are at hand

    def rounds(self, settings: Settings) -> Iterator[Self]:
        """Without end: the estimate reweighted, then minimised and reweighted, and so on."""
        estimate = self.reweighted()
        while True:
            yield estimate
            estimate = estimate.minimised(settings).reweighted()

    def settled(self, most: int, settings: Settings) -> Self:
        """After that many rounds, or when the marginal likelihood has stopped changing."""
        last = -math.inf
        for estimate in islice(self.rounds(settings), most + 1):
            if abs(estimate.log_marginal_likelihood - last) < 1:
                break
            last = estimate.log_marginal_likelihood
        return estimate

    def finished(self, max_iterations: int, settings: Settings) -> Self:
        """At a minimum, if that many more iterations reach one.

        Where they make no headway the model is rougher than its errors allow, so those are widened,
        but only so far.
        """
        estimate, limit = self, self.iterations + max_iterations
        while True:
            most, may_widen = limit - estimate.iterations, estimate.widened < _WIDEST
            most = min(most, _PATIENCE) if may_widen else most
            estimate = estimate.minimised(replace(settings, max_iterations=most))
            if estimate.status == "converged" or estimate.iterations >= limit or not may_widen:
                return estimate
            wider = {name: 2 * estimate.variances[name] for name in self.errors}
            variances = {**estimate.variances, **wider}
            estimate = replace(estimate, variances=variances, widened=2 * estimate.widened)

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            f"The iteration made no headway until the errors' variances were raised {self.widened}"
            "-fold. The image is smoother, and fits less closely, than the noise would allow."
        )
        return (note,) * (self.widened > 1)

    def reweighted(self) -> Self:
        """With the variances that are most probable for the problem as linearised here.

        Far from a minimum that promises too much, and would leave the iteration a narrow, curved
        valley. So the omissions, or else white noise, are raised to cover the present misfit.
        """
        iterations = 4 if self.variances else 30
        variances = maximise_marginal_likelihood(
            self.components, self.linearised[None], self.variances, iterations
        )
        slack = {
            name: component._replace(
                hyperprior=component.hyperprior._replace(least=variances[name] ** 0.5)
            )
            for name, component in (
                self.point.field.omissions or {"white": self.approximation_errors["white"]}
            ).items()
        }
        rest = total({n: c for n, c in self.errors.items() if n not in slack}, variances)
        misfit = (self.data - self.point.predicted)[None]
        raised = maximise_marginal_likelihood(
            slack | {"": Component(rest, _AS_IT_IS)}, misfit, self.variances, 4
        )
        return replace(self, variances=variances | {name: raised[name] for name in slack})

    def minimised(self, settings: Settings) -> Self:
        problem = _Posterior(self)
        outcome = levenberg_marquardt(problem, self.point.x, settings)
        steps = self.iterations + sum(trial.accepted for trial in outcome.trials[1:])
        point = problem.at(outcome.best.x)
        ended = replace(self, status=outcome.status, iterations=steps)
        return replace(ended, point=point, last_linearised=problem.linearised)

    def residual(self, at: Point[F]) -> Floats:
        """The whitened misfit, and then the root of each block's penalty."""
        priors = [p / self.variances[name] for name, p in at.field.penalties(at.x).items()]
        misfit = linalg.solve_triangular(self._root, at.predicted - self.data, lower=True)
        return np.append(misfit, np.sqrt(priors))

    def step(self, at: Point[F]) -> DataSpaceStep:
        blocks, variances = list(at.blocks.values()), [self.variances[n] for n in at.blocks]
        return DataSpaceStep(blocks, variances, at.x, at.predicted - self.data, self._root)

    @cached_property
    def log_marginal_likelihood(self) -> float:
        """In Laplace's approximation, up to a constant."""
        penalty = sum(c.hyperprior.penalty(self.variances[n]) for n, c in self.components.items())
        cost = np.sum(self.residual(self.point) ** 2)
        return float(-(cost + penalty) / 2 - np.log(np.diag(self.factor)).sum())

    @cached_property
    def factor(self) -> Floats:
        """The lower Cholesky factor of the data's covariance from errors and unknowns together."""
        return linalg.cholesky(total(self.components, self.variances), lower=True)

    @property
    def errors(self) -> dict[Hashable, Component]:
        return {**self.approximation_errors, **self.point.field.omissions}

    @property
    def components(self) -> dict[Hashable, Component]:
        """The errors and the unknowns."""
        unknowns = self.point.blocks.items()
        return self.errors | {name: Component(b.gram, b.hyperprior) for name, b in unknowns}

    @property
    def linearised(self) -> Floats:
        """The data as a sum of the components, if they acted as linearly as they do here."""
        blocks = self.point.blocks.values()
        parts = np.split(self.point.x, np.cumsum([block.J.shape[1] for block in blocks])[:-1])
        linear = sum(block.J @ part for block, part in zip(blocks, parts, strict=True))
        return self.data - self.point.predicted + linear

    @cached_property
    def _root(self) -> Floats:
        return linalg.cholesky(total(self.errors, self.variances), lower=True)


class _Posterior:
    """An estimate's least-squares problem. It keeps the last point, where the next round starts."""

    def __init__(self, estimate: MapEstimate) -> None:
        self._estimate, self._last = estimate, estimate.point
        self.linearised = estimate.point

    def at(self, x: Floats) -> Point:
        if x is self._estimate.point.x:
            return self._estimate.point
        self._last = self._last if x is self._last.x else Point(self._last.field, x)
        return self._last

    def residual(self, x: Floats) -> Floats:
        return self._estimate.residual(self.at(x))

    def linearise(self, x: Floats, residual: Floats) -> Stepper[Floats]:
        self.linearised = self.at(x)
        return self._estimate.step(self.linearised)
