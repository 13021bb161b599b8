"""The likeliest field given the data, in turns with the likeliest size of each error."""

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
from eit_fenicsx.imaging.flaws import FLOOR, flaws
from eit_fenicsx.imaging.rig import Rig
from eit_fenicsx.imaging.step import Block, DataSpaceStep
from eit_fenicsx.imaging.variances import Cause, Spread, Variances, likeliest, total
from eit_fenicsx.inversion.levenberg_marquardt import Settings, Stepper, levenberg_marquardt

# Of log σ as a whole, which follows the temperature and the level of the liquid.
BACKGROUND = Spread(0.2, math.inf)
# By what factor the errors' variances may be widened, and after how many iterations each doubling.
_WIDEST, _PATIENCE = 16, 10
_AS_IT_IS = Spread(1.0, math.inf)


class Field(typing.Protocol):
    """How unknowns x set the conductivity, and their prior. They come in named blocks, in order."""

    def state(self, x: Floats) -> tuple[Floats, Floats]:
        """σ of each cell, and the contact impedances."""

    def penalties(self, x: Floats) -> Mapping[Hashable, float]:
        """−2 log of each block's prior at unit variance."""

    def blocks(self, x: Floats) -> Mapping[Hashable, Block]:
        """The problem as linearised at x."""

    @property
    def omissions(self) -> Mapping[Hashable, Cause]:
        """What a body may hold that the field cannot express."""


@dataclass(frozen=True, eq=False)
class Estimate[F: Field]:
    """A field's unknowns `x` and the variances, for `data` (r,) on the scale of the model."""

    rig: Rig
    data: Floats
    flaws: dict[Hashable, Cause]
    field: F
    x: Floats
    variances: Variances
    iterations: int = 0
    status: str = "not_converged"
    widened: int = 1

    @classmethod
    def of(cls, rig: Rig, changes: Floats, field: F, x: Floats, floor: float = FLOOR) -> Self:
        """For the first of the `changes` (F, r) from the uniform body's readings."""
        return cls(rig, rig.empty + changes[0], flaws(rig, changes, floor), field, x, {})

    def rounds(self, settings: Settings) -> Iterator[Self]:
        """Without end: the estimate reweighted, then minimised and reweighted, and so on."""
        estimate = self.reweighted()
        while True:
            yield estimate
            estimate = estimate.minimised(settings).reweighted()

    def settled(self, most: int, settings: Settings) -> Self:
        """After that many rounds, or when the evidence has stopped changing."""
        last = -math.inf
        for estimate in islice(self.rounds(settings), most + 1):
            if abs(estimate.evidence - last) < 1:
                break
            last = estimate.evidence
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
        """With the variances that are likeliest for the problem as linearised here.

        Far from a minimum that promises too much, and would leave the iteration a narrow, curved
        valley. So the omissions, or else white noise, are raised to cover the present misfit.
        """
        iterations = 4 if self.variances else 30
        variances = likeliest(self.causes, self.linearised[None], self.variances, iterations)
        slack = {
            name: cause._replace(spread=cause.spread._replace(least=variances[name] ** 0.5))
            for name, cause in (self.field.omissions or {"white": self.flaws["white"]}).items()
        }
        rest = total({n: c for n, c in self.errors.items() if n not in slack}, variances)
        misfit = (self.data - self.predicted)[None]
        raised = likeliest(slack | {"": Cause(rest, _AS_IT_IS)}, misfit, self.variances, 4)
        estimate = replace(self, variances=variances | {name: raised[name] for name in slack})
        estimate._inherit(self)
        return estimate

    def minimised(self, settings: Settings) -> Self:
        outcome = levenberg_marquardt(self, self.x, settings)
        steps = self.iterations + sum(trial.accepted for trial in outcome.trials[1:])
        estimate = replace(self, x=outcome.best.x, status=outcome.status, iterations=steps)
        estimate._inherit(self._at(estimate.x))
        vars(self).pop("_last", None)
        return estimate

    def _inherit(self, other: Self) -> None:
        """Take over what another estimate at the same x has computed."""
        kept = ("predicted", "blocks")
        vars(self).update({name: value for name, value in vars(other).items() if name in kept})

    def residual(self, x: Floats) -> Floats:
        """The whitened misfit, and then the root of each block's penalty."""
        misfit = self._at(x).predicted - self.data
        priors = [p / self.variances[name] for name, p in self.field.penalties(x).items()]
        return np.append(linalg.solve_triangular(self._root, misfit, lower=True), np.sqrt(priors))

    def linearise(self, x: Floats, residual: Floats) -> Stepper[Floats]:
        return self._step(x, residual, self._at(x).blocks)

    def _at(self, x: Floats) -> Self:
        """The estimate moved to x. The last is kept, because the next round starts from it."""
        if x is not self.x and x is not vars(self).get("_last", self).x:
            vars(self)["_last"] = replace(self, x=x)
        return self if x is self.x else vars(self)["_last"]

    def _step(self, x: Floats, residual: Floats, blocks: Mapping[Hashable, Block]) -> DataSpaceStep:
        variances, error = [self.variances[n] for n in blocks], residual[: len(self.data)]
        return DataSpaceStep(list(blocks.values()), variances, x, self._root @ error, self._root)

    @cached_property
    def evidence(self) -> float:
        """The log of the marginal likelihood in Laplace's approximation, up to a constant."""
        surprise = sum(cause.spread.surprise(self.variances[n]) for n, cause in self.causes.items())
        cost = np.sum(self.residual(self.x) ** 2)
        return float(-(cost + surprise) / 2 - np.log(np.diag(self.factor)).sum())

    @cached_property
    def factor(self) -> Floats:
        """The lower Cholesky factor of the data's covariance from errors and unknowns together."""
        return linalg.cholesky(total(self.causes, self.variances), lower=True)

    @cached_property
    def predicted(self) -> Floats:
        return self.rig.readings.simulate(*self.field.state(self.x))

    @cached_property
    def blocks(self) -> Mapping[Hashable, Block]:
        return self.field.blocks(self.x)

    @property
    def errors(self) -> dict[Hashable, Cause]:
        return {**self.flaws, **self.field.omissions}

    @property
    def causes(self) -> dict[Hashable, Cause]:
        """The errors and the unknowns."""
        return self.errors | {name: Cause(b.gram, b.spread) for name, b in self.blocks.items()}

    @property
    def linearised(self) -> Floats:
        """The data as a sum of the causes, if they acted as linearly as they do here."""
        blocks = self.blocks.values()
        parts = np.split(self.x, np.cumsum([len(block.CJt) for block in blocks])[:-1])
        linear = sum(block.J @ part for block, part in zip(blocks, parts, strict=True))
        return self.data - self.predicted + linear

    @cached_property
    def _root(self) -> Floats:
        return linalg.cholesky(total(self.errors, self.variances), lower=True)
