"""Images with one conductivity in each cell, by iteration or by one linear map."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.flaws import CRUDE, FLOOR
from eit_fenicsx.imaging.posterior import BACKGROUND, Estimate
from eit_fenicsx.imaging.priors import Noser, Prior, Smoothness, TotalVariation
from eit_fenicsx.imaging.rig import Rig
from eit_fenicsx.imaging.step import Block
from eit_fenicsx.imaging.variances import Cause, Spread, Variances, likeliest, total
from eit_fenicsx.inversion.levenberg_marquardt import Settings

PRIORS = ("smoothness", "noser", "tv")
# Beyond this |log(σ/σ₀)| a cell is a perfect conductor or insulator to any instrument.
LIMIT = 12.0
_ROUNDS = 8
_ROUND = Settings(max_iterations=1, damping=1e-6, precision=1e-2)


@dataclass(frozen=True, eq=False)
class Cells:
    """A `Field`. Its unknowns are the background's log σ and then each cell's departure from it."""

    rig: Rig
    prior: Prior
    weight: float | None  # the inverse of the prior's variance; None leaves it to the evidence

    def state(self, x: Floats) -> tuple[Floats, Floats]:
        return self.rig.background * np.exp((x[0] + x[1:]).clip(-LIMIT, LIMIT)), self.rig.z

    def penalties(self, x: Floats) -> dict[Hashable, float]:
        return {"background": x[0] ** 2, "image": self.prior.penalty(x[1:])}

    def blocks(self, x: Floats) -> dict[Hashable, Block]:
        J = self.rig.readings.jacobian(*self.state(x))
        spread = Spread(1e-6, 0.1, most=3.0, start=1.0)
        if self.weight is not None:
            spread = Spread(self.weight**-0.5, math.inf)
        CJt = self.prior.solve(x[1:], J.T)
        return {
            "background": Block.independent(J.sum(axis=1, keepdims=True), x[:1], BACKGROUND),
            "image": Block(J, CJt, J @ CJt, self.prior.energy(x[1:]), spread),
        }

    @property
    def omissions(self) -> dict[Hashable, Cause]:
        return {}


def iterated(
    rig: Rig, change: Floats, prior: str, weight: float | None, max_iterations: int
) -> Estimate[Cells]:
    """The likeliest image for a `change` (r,) of the readings."""
    estimate = blank(rig, change[None], prior, None if prior == "tv" else weight)
    rounds = min(_ROUNDS, max_iterations // _ROUND.max_iterations)
    if prior == "tv":  # it needs an image to start from, and to tell the size of a jump by
        estimate = estimate.settled(rounds // 2, _ROUND)
        size = float(np.ptp(estimate.x[1:])) + 1e-12
        estimate = replace(estimate, field=Cells(rig, TotalVariation(rig, size), weight))
        rounds = min(_ROUNDS, (max_iterations - estimate.iterations) // _ROUND.max_iterations)
    estimate = estimate.settled(rounds, _ROUND) if rounds else estimate.reweighted()
    rest = max_iterations - estimate.iterations
    return estimate.finished(rest, replace(_ROUND, precision=2e-3))


def linear_map(
    rig: Rig, changes: Floats, prior: str, weight: float | None
) -> tuple[Floats, Floats, Variances]:
    """What takes a change of the readings to log(σ/σ₀), (r, cells), and to its fit, (r, r).

    The variances that it rests on are the likeliest for the sample `changes` (F, r).
    """
    at = blank(rig, changes, prior, weight, CRUDE)
    causes = at.causes
    variances = likeliest(causes, changes, {}, 60)
    CJt = sum(variances[name] * block.CJt for name, block in at.blocks.items())
    basis = linalg.cho_solve(linalg.cho_factor(total(causes, variances)), np.transpose(CJt))
    return basis, basis @ rig.jacobian.T, variances


def blank(
    rig: Rig, changes: Floats, prior: str, weight: float | None, floor: float = FLOOR
) -> Estimate[Cells]:
    """The uniform body as an estimate for the first of the `changes` (F, r)."""
    field = Cells(rig, Noser(rig) if prior == "noser" else Smoothness(rig), weight)
    return Estimate.of(rig, changes, field, np.zeros(1 + len(rig.points)), floor)
