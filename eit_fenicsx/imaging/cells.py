"""Images with one conductivity in each cell, by iteration or by one linear map."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.approximation_errors import (
    CLOSE,
    CRUDE,
    FLOOR,
    image_errors,
    relative_power,
)
from eit_fenicsx.estimation.data_space_step import PriorBlock
from eit_fenicsx.estimation.hyperparameters import (
    Component,
    Hyperprior,
    Variances,
    maximise_marginal_likelihood,
    total,
)
from eit_fenicsx.estimation.levenberg_marquardt import Settings
from eit_fenicsx.estimation.reference_state import ReferenceState
from eit_fenicsx.imaging.map_estimate import BACKGROUND, MapEstimate, Point
from eit_fenicsx.imaging.priors import Noser, Prior, Smoothness, TotalVariation

PRIORS = ("smoothness", "noser", "tv")
# Beyond this |log(σ/σ₀)| a cell is a perfect conductor or insulator to any instrument.
_LIMIT = 12.0
# Of the image's deviation in log σ: hardly a preference, but for none where the data show none.
_IMAGE = Hyperprior(1e-6, 0.1, most=3.0, start=1.0)
# A prior far stronger than the data can fit a wrong model's errors by cancelling itself. From this
# discrepancy on, it may give no more signal than there is.
_CONSISTENT = 0.2
# Hyperparameters settle within so many rounds of one step each.
_ROUNDS = 8
_ROUND = Settings(max_iterations=1, damping=1e-6, precision=1e-2)


@dataclass(frozen=True, eq=False)
class CellValues:
    """An `UnknownField`: the background's log σ and then each cell's departure from it."""

    state: ReferenceState
    prior: Prior
    weight: float | None  # the inverse of the prior's variance; None leaves it to the data
    most_power: float = math.inf  # that the prior may give the readings, as a `relative_power`

    def conductivity(self, x: Floats) -> Floats:
        return self.state.conductivity * np.exp(self.log_sigma(x))

    def log_sigma(self, x: Floats) -> Floats:
        return (x[0] + x[1:]).clip(-_LIMIT, _LIMIT)

    def penalties(self, x: Floats) -> dict[Hashable, float]:
        return {"background": x[0] ** 2, "image": self.prior.penalty(x[1:])}

    def blocks(self, x: Floats) -> dict[Hashable, PriorBlock]:
        J = self.state.readings.jacobian(self.conductivity(x), self.state.z)
        CJt = self.prior.solve(x[1:], J.T)
        gram, hyperprior = J @ CJt, _IMAGE
        if self.weight is not None:
            hyperprior = Hyperprior(self.weight**-0.5, math.inf)
        elif self.most_power < math.inf:
            most = math.sqrt(self.most_power / relative_power(self.state, gram))
            hyperprior = _IMAGE._replace(most=min(most, _IMAGE.most))
        return {
            "background": PriorBlock.independent(J.sum(axis=1, keepdims=True), x[:1], BACKGROUND),
            "image": PriorBlock(J, CJt, gram, self.prior.energy(x[1:]), hyperprior),
        }

    @property
    def omissions(self) -> dict[Hashable, Component]:
        return {}


def iterated(
    state: ReferenceState, change: Floats, prior: str, weight: float | None, max_iterations: int
) -> MapEstimate[CellValues]:
    """The MAP image for a `change` (r,) of the readings."""
    estimate = blank(state, change[None], prior, None if prior == "tv" else weight)
    rounds = min(_ROUNDS, max_iterations // _ROUND.max_iterations)
    if prior == "tv":  # it needs an image to start from, and to tell the size of a jump by
        estimate = estimate.settled(rounds // 2, _ROUND)
        x = estimate.point.x
        field = replace(
            estimate.point.field,
            prior=TotalVariation(state, float(np.ptp(x[1:])) + 1e-12),
            weight=weight,
        )
        estimate = replace(estimate, point=Point(field, x))
        rounds = min(_ROUNDS, (max_iterations - estimate.iterations) // _ROUND.max_iterations)
    estimate = estimate.settled(rounds, _ROUND) if rounds else estimate.reweighted()
    rest = max_iterations - estimate.iterations
    return estimate.finished(rest, replace(_ROUND, precision=2e-3))


def linear_map(
    state: ReferenceState, changes: Floats, prior: str, weight: float | None
) -> tuple[Floats, Floats, Variances]:
    """What takes a change of the readings to log(σ/σ₀), (r, cells), and to its fit, (r, r).

    The variances that it rests on are the most probable for the sample `changes` (F, r).
    """
    at = blank(state, changes, prior, weight, CRUDE)
    components = at.components
    variances = maximise_marginal_likelihood(components, changes, {}, 60)
    CJt = sum(variances[name] * block.CJt for name, block in at.point.blocks.items())
    basis = linalg.cho_solve(linalg.cho_factor(total(components, variances)), np.transpose(CJt))
    return basis, basis @ state.jacobian.T, variances


def blank(
    state: ReferenceState, changes: Floats, prior: str, weight: float | None, floor: float = FLOOR
) -> MapEstimate[CellValues]:
    """The homogeneous body as an estimate for the first of the `changes` (F, r)."""
    field = CellValues(state, Noser(state) if prior == "noser" else Smoothness(state), weight)
    if (excess := state.discrepancy - CLOSE) > 0:
        power = relative_power(state, changes.T @ changes / len(changes))
        field = replace(field, most_power=power * (_CONSISTENT / min(excess, _CONSISTENT)) ** 2)
    start = Point(field, np.zeros(1 + len(state.points)))
    return MapEstimate(state.voltages + changes[0], image_errors(state, changes, floor), start, {})
