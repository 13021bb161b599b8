"""Images with one conductivity in each cell, by iteration or by one linear map."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.approximation_errors import (
    CLOSE,
    CRUDE,
    FLOOR,
    image_errors,
    relative_power,
)
from eit_fenicsx.inverse.complex_values import second_moments, stack_parts
from eit_fenicsx.inverse.error_draws import ErrorDraws
from eit_fenicsx.inverse.evidence import Hyperprior, exactly
from eit_fenicsx.inverse.levenberg_marquardt import Settings
from eit_fenicsx.inverse.parameters.cells import CellValues, Term
from eit_fenicsx.inverse.parameters.jacobian_products import needs_products
from eit_fenicsx.inverse.parts import PartPrior
from eit_fenicsx.inverse.posterior import Posterior
from eit_fenicsx.inverse.priors.cell_prior import CellDensity, CellPrior
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.priors.learnt import GaussianPrior, moments_on
from eit_fenicsx.inverse.priors.matern import Noser, Smoothness
from eit_fenicsx.inverse.priors.regularised import Prior, Regularised, TotalVariation
from eit_fenicsx.inverse.problem import Block, Point
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.inverse.solve import settle
from eit_fenicsx.methods.images.iteration import choose_cautious_variances, reach_minimum
from eit_fenicsx.methods.images.reconstruction import ImageRequest
from eit_fenicsx.storage.memory import check_memory

PRIORS = ("smoothness", "noser", "tv")
# The prior of log σ as a whole, which follows the temperature and the level of the liquid.
LEVEL = 0.2
UNIFORM = Gaussian(exactly(LEVEL))
# The image's deviation in log σ has hardly a preference, but for none where the data show none.
_IMAGE = Hyperprior(1e-6, 0.1, most=3.0, start=1.0)
# A prior far stronger than the data can fit a wrong model's errors by cancelling itself. From this
# discrepancy on, it may give no more signal than there is.
_CONSISTENT = 0.2
# The variances settle within so many rounds of one step each.
_ROUNDS = 8
_ROUND = Settings(max_iterations=1, damping=1e-6, precision=1e-2, confirms=False)
# So many copies of a recording's images are held while they pass through the prior.
_COPIES = 4


def state_image(
    state: ReferenceState, changes: Numbers, request: ImageRequest, floor: float
) -> Posterior:
    """State the problem for the first of the `changes` (F, r), with the prior's mean as estimate.

    No reading is trusted beyond the share `floor` of the signal.
    """
    prior, everywhere = request.prior, np.ones((len(state.points), 1))
    weight = None if prior == "tv" else request.weight  # which starts from a smooth image
    density, unit = _choose_density(state, prior)
    free = Hyperprior(*(np.array(_IMAGE) * [unit, 1, unit, unit, unit]))
    cells = CellPrior(density, free, _limit_power(state, changes))
    stated = cells if weight is None else CellPrior(density, exactly(weight**-0.5))
    parts: dict[Hashable, tuple[Term, PartPrior]] = {
        "background": (Term((everywhere,)), UNIFORM),
        "image": (Term(), stated),
    }
    mean: Floats | float = 0.0
    if isinstance(prior, GaussianPrior):
        logs, root = moments_on(prior, state.model.mesh)
        parts["image"] = Term((root,)), Gaussian(exactly((weight or 1.0) ** -0.5))
        parts["remainder"], stated = (Term(), cells), cells
        mean = mean if logs is None else logs - np.log(np.abs(state.conductivity))
        mean -= 0.0 if request.is_calibrated else np.median(mean)
    if state.parts > 1:
        parts["background phase"] = Term((everywhere,), is_phase=True), UNIFORM
        parts["phase"] = Term(is_phase=True), stated
    terms = {name: term for name, (term, _) in parts.items()}
    unknowns = CellValues(state, terms, mean, request.within, _check_bounds(state, request.bounds))
    block = Block(unknowns, {name: own for name, (_, own) in parts.items()})
    _ = state.jacobian, state.voltages  # while the model still holds this solution
    problem = state.state_problem(changes[0], block, image_errors(state, changes, floor))
    return Posterior(Point(problem, (unknowns.origin,)))


def iterate_image(
    state: ReferenceState, change: Numbers, request: ImageRequest
) -> tuple[Posterior, tuple[str, ...]]:
    """Find the MAP image for a `change` (r,) of the readings, with any notes on the iteration."""
    posterior, most = state_image(state, change[None], request, FLOOR), request.max_iterations
    if needs_products(state):
        state.forget_jacobian()
        posterior = _restate(posterior, replace(cells_of(posterior), by_products=True), {})
    if request.prior == "tv":  # it needs an image to start from, and to tell the size of a jump by
        posterior = settle(posterior, choose_cautious_variances, _ROUND, min(_ROUNDS, most) // 2)
        posterior = _restate(posterior, cells_of(posterior), _sharpen(posterior, request.weight))
    rounds = min(_ROUNDS, most - posterior.iterations)
    posterior = settle(posterior, choose_cautious_variances, _ROUND, rounds)
    last = replace(_ROUND, precision=2e-3, confirms=True)
    return reach_minimum(posterior, most - posterior.iterations, last)


def solve_linear(state: ReferenceState, changes: Numbers, request: ImageRequest) -> Posterior:
    """Linearise at the prior's mean, and choose the variances for all of the `changes` (F, r)."""
    start = state_image(state, changes, request, CRUDE)
    samples = stack_parts((changes - changes[0]).T).T - start.point.error
    return replace(start, variances=start.linear.choose_variances(samples, 60).variances)


def factor_images(posterior: Posterior, changes: Floats, shift: Floats) -> tuple[Floats, Numbers]:
    """Factor the linear images of `changes` (F, r) as coefficients (F, k) times a basis (k, cells).

    The changes have stacked parts, and the prior's mean causes their `shift`. The basis is the map
    from readings to log σ or, where each of its rows takes an iteration, the fewer frames' images.
    """
    cells, identity = cells_of(posterior), np.eye(len(shift))
    mean = cells.log_sigma(*posterior.estimate)
    if cells.state.coarse:
        check_memory(
            8 * _COPIES * cells.state.parts * min(changes.shape) * len(mean),
            f"A recording of {len(changes):,} images of {len(mean):,} cells",
            "Image fewer frames at a time, or use a coarser mesh.",
        )
    if cells.state.coarse and len(changes) < len(shift):
        is_lost = np.isnan(changes).any(axis=1, keepdims=True)
        data = np.where(is_lost, 0, changes - shift).T
        images = mean + _to_image(posterior, posterior.linear.estimate(data)).T
        return np.where(is_lost, np.nan, np.eye(len(changes))), images
    basis = _to_image(posterior, posterior.linear.estimate(identity)).T
    if not mean.any():
        return changes, basis
    return np.column_stack([changes, np.ones(len(changes))]), np.vstack(
        [basis, mean - shift @ basis]
    )


def draw_errors(posterior: Posterior) -> ErrorDraws:
    """Prepare draws of the image's errors, where the iteration last took its Jacobian."""
    near = replace(
        posterior, point=posterior.last_linearised or posterior.point, last_linearised=None
    )
    return ErrorDraws.of(near, lambda unknowns: _to_image(near, unknowns))


def cells_of(posterior: Posterior) -> CellValues:
    unknowns = posterior.problem.blocks[0].parameterisation
    assert isinstance(unknowns, CellValues)
    return unknowns


def _to_image(posterior: Posterior, unknowns: Mapping[Hashable, Floats]) -> Numbers:
    """Turn small changes (k, count) of each part's unknowns into those of log σ (cells, count)."""
    cells = cells_of(posterior)
    slopes, logs = cells.slopes(*posterior.estimate), cells.add_terms(unknowns)
    return logs if slopes is None else slopes[:, None] * logs


def _choose_density(state: ReferenceState, prior: object) -> tuple[CellDensity, float]:
    """Make the density of the cells, and find the deviation at which log σ varies by about 1."""
    if not isinstance(prior, Prior):
        return (Noser if prior == "noser" else Smoothness)(state), 1.0
    density = Regularised(state, prior)
    draws = density.sampler(np.zeros(len(state.points)))(np.random.default_rng(0), 8)
    return density, 1 / float(np.sqrt(draws.var(axis=0).mean()))


def _limit_power(state: ReferenceState, changes: Numbers) -> Callable[[Floats], float]:
    """Make the `CellPrior.ceiling` for a reference that may be far from the model."""
    if (excess := state.discrepancy - CLOSE) <= 0:
        return lambda covariance: math.inf
    most = (
        relative_power(state, second_moments(changes))
        * (_CONSISTENT / min(excess, _CONSISTENT)) ** 2
    )
    return lambda covariance: math.sqrt(most / relative_power(state, covariance))


def _check_bounds(
    state: ReferenceState, bounds: tuple[float, float] | None
) -> tuple[float, float] | None:
    """Refuse bounds that leave out the whole body. A little outside, they only draw it in."""
    sigma = np.abs(state.conductivity)
    if bounds and not bounds[0] / 2 < np.median(sigma) < 2 * bounds[1]:
        raise InputError(
            f"The data show a background of {np.median(sigma):.3g} S/m, far outside the bounds "
            f"({bounds[0]:g}, {bounds[1]:g}). Check `bounds=`, the current and, in 2D, the depth."
        )
    return bounds


def _sharpen(posterior: Posterior, weight: float | None) -> dict[Hashable, PartPrior]:
    """Replace each smooth prior by total variation, for jumps of the size of its image."""
    priors: dict[Hashable, PartPrior] = {}
    state = cells_of(posterior).state
    for name, prior in posterior.problem.priors.items():
        if isinstance(prior, CellPrior):
            size = float(np.ptp(posterior.point.coordinates[name])) + 1e-12
            density = Regularised(state, TotalVariation(state, size))
            prior = replace(prior, density=density)
            priors[name] = prior if weight is None else CellPrior(density, exactly(weight**-0.5))
    return priors


def _restate(
    posterior: Posterior, cells: CellValues, priors: Mapping[Hashable, PartPrior]
) -> Posterior:
    """Keep the estimate, but change its parameterisation or some of its priors."""
    block = Block(cells, {**posterior.problem.priors, **priors})
    point = Point(replace(posterior.problem, blocks=[block]), posterior.estimate)
    return replace(posterior, point=point, last_linearised=None)
