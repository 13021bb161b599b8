"""Images with one conductivity in each cell, by iteration or by one linear map."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats, Numbers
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
    maximise_marginal_likelihood,
    total,
)
from eit_fenicsx.estimation.levenberg_marquardt import Settings
from eit_fenicsx.estimation.real_form import MAX_PHASE, real_form, second_moments, stacked
from eit_fenicsx.estimation.reference_state import ReferenceState
from eit_fenicsx.imaging import products
from eit_fenicsx.imaging.map_estimate import BACKGROUND, MapEstimate, Point
from eit_fenicsx.imaging.priors import Noser, Prior, Smoothness, TotalVariation
from eit_fenicsx.imaging.uncertainty import MapError, Part

PRIORS = ("smoothness", "noser", "tv")
_NAMES = ("background", "image"), ("background phase", "phase")
# Beyond this |log(σ/σ₀)| a cell is a perfect conductor or insulator to any instrument.
_LIMIT = 12.0
# Of the image's deviation in log σ: hardly a preference, but for none where the data show none.
_IMAGE = Hyperprior(1e-6, 0.1, most=3.0, start=1.0)
# A prior far stronger than the data can fit a wrong model's errors by cancelling itself. From this
# discrepancy on, it may give no more signal than there is.
_CONSISTENT = 0.2
# Hyperparameters settle within so many rounds of one step each.
_ROUNDS = 8
_ROUND = Settings(max_iterations=1, damping=1e-6, precision=1e-2, confirms=False)


@dataclass(frozen=True, eq=False)
class CellValues:
    """An `UnknownField`: the background's log σ and then each cell's departure from it.

    For admittivities those are of the modulus, and the same follow for the phase.
    """

    state: ReferenceState
    priors: Sequence[Prior]  # of the modulus, and of any phase
    weight: float | None  # the inverse of the prior's variance; None leaves it to the data
    most_power: float = math.inf  # that the prior may give the readings, as a `relative_power`
    by_products: bool = False  # see `products`

    def conductivity(self, x: Floats) -> Numbers:
        return self.state.conductivity * np.exp(self.log_sigma(x))

    def log_sigma(self, x: Floats) -> Numbers:
        modulus, *phase = (part[0] + part[1:] for part in self.parts(x))
        if not phase:
            return modulus.clip(-_LIMIT, _LIMIT)
        own = np.angle(self.state.conductivity)
        return modulus.clip(-_LIMIT, _LIMIT) + 1j * phase[0].clip(-MAX_PHASE - own, MAX_PHASE - own)

    def parts(self, x: Floats) -> Floats:
        return x.reshape(len(self.priors), -1)

    def penalties(self, x: Floats) -> dict[Hashable, float]:
        penalties: dict[Hashable, float] = {}
        for (whole, cells), prior, part in zip(_NAMES, self.priors, self.parts(x), strict=False):
            penalties |= {whole: part[0] ** 2, cells: prior.penalty(part[1:])}
        return penalties

    def blocks(self, x: Floats) -> dict[Hashable, PriorBlock]:
        blocks: dict[Hashable, PriorBlock] = {}
        for (whole, cells), prior, part, (J, CJt, gram) in zip(
            _NAMES, self.priors, self.parts(x), self._linearised(x), strict=False
        ):
            blocks[whole] = PriorBlock.independent(
                J @ np.ones((J.shape[1], 1)), part[:1], BACKGROUND
            )
            blocks[cells] = PriorBlock(J, CJt, gram, prior.energy(part[1:]), self._hyperprior(gram))
        return blocks

    def _linearised(self, x: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """J, C Jᵀ and J C Jᵀ of each part."""
        state, sigma = self.state, self.conductivity(x)
        if self.by_products:
            yield products.linearised(state, sigma, self.priors[0], x[1:])
            return
        whole = state.readings.jacobian(sigma, state.z) if x.any() else state.jacobian
        by_parts = np.hsplit(real_form(whole), len(self.priors))
        for prior, part, J in zip(self.priors, self.parts(x), by_parts, strict=True):
            CJt = prior.solve(part[1:], J.T)
            yield J, CJt, J @ CJt

    def _hyperprior(self, gram: Floats) -> Hyperprior:
        if self.weight is not None:
            return Hyperprior(self.weight**-0.5, math.inf)
        if self.most_power == math.inf:
            return _IMAGE
        most = math.sqrt(self.most_power / relative_power(self.state, gram))
        return _IMAGE._replace(most=min(most, _IMAGE.most))

    @property
    def omissions(self) -> dict[Hashable, Component]:
        return {}


def iterated(
    state: ReferenceState, change: Floats, prior: str, weight: float | None, max_iterations: int
) -> MapEstimate[CellValues]:
    """The MAP image for a `change` (r,) of the readings."""
    estimate = blank(state, change[None], prior, None if prior == "tv" else weight)
    if products.is_large(state):
        state.forget_jacobian()
        field = replace(estimate.point.field, by_products=True)
        estimate = replace(estimate, point=Point(field, estimate.point.x))
    rounds = min(_ROUNDS, max_iterations // _ROUND.max_iterations)
    if prior == "tv":  # it needs an image to start from, and to tell the size of a jump by
        estimate = estimate.settled(rounds // 2, _ROUND)
        x, field = estimate.point.x, estimate.point.field
        priors = [TotalVariation(state, float(np.ptp(part[1:])) + 1e-12) for part in field.parts(x)]
        field = replace(field, priors=priors, weight=weight)
        estimate = replace(estimate, point=Point(field, x))
        rounds = min(_ROUNDS, (max_iterations - estimate.iterations) // _ROUND.max_iterations)
    estimate = estimate.settled(rounds, _ROUND) if rounds else estimate.reweighted()
    rest = max_iterations - estimate.iterations
    return estimate.finished(rest, replace(_ROUND, precision=2e-3, confirms=True))


def linear_estimate(
    state: ReferenceState, changes: Floats, prior: str, weight: float | None
) -> MapEstimate[CellValues]:
    """The homogeneous body, with the variances that are most probable for `changes` (F, r)."""
    at = blank(state, changes, prior, weight, CRUDE)
    variances = maximise_marginal_likelihood(at.components, stacked(changes.T).T, {}, 60)
    return replace(at, variances=variances)


def linear_map(at: MapEstimate[CellValues]) -> MapError:
    """Its `basis` takes a `stacked` change of the readings to that of log σ in each cell."""
    (field, x), blocks, variances = (at.point.field, at.point.x), at.point.blocks, at.variances
    names, maps, parts = _NAMES[: len(field.priors)], [], []
    for (whole, cells), prior, part in zip(names, field.priors, field.parts(x), strict=True):
        uniform, CJt = (variances[name] * blocks[name].CJt for name in (whole, cells))
        maps.append(
            products.linear_map(uniform, CJt, at.factor)
            if field.by_products
            else linalg.cho_solve((at.factor, True), (uniform + CJt).T)
        )
        deviations = variances[whole] ** 0.5, variances[cells] ** 0.5
        parts.append(Part(blocks[cells].J, *deviations, prior.root(part[1:])))
    basis = maps[0] + 1j * maps[1] if len(maps) > 1 else maps[0]
    return MapError(basis, parts, total(at.errors, variances))


def blank(
    state: ReferenceState, changes: Floats, prior: str, weight: float | None, floor: float = FLOOR
) -> MapEstimate[CellValues]:
    """The homogeneous body as an estimate for the first of the `changes` (F, r)."""
    field = CellValues(
        state, state.parts * [Noser(state) if prior == "noser" else Smoothness(state)], weight
    )
    if (excess := state.discrepancy - CLOSE) > 0:
        power = relative_power(state, second_moments(changes))
        field = replace(field, most_power=power * (_CONSISTENT / min(excess, _CONSISTENT)) ** 2)
    start = Point(field, np.zeros(state.parts * (1 + len(state.points))))
    _ = start.blocks, start.predicted  # while the model still holds this solution
    return MapEstimate(
        stacked(state.voltages + changes[0]), image_errors(state, changes, floor), start, {}
    )
