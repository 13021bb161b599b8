"""An image about a calibrated reference state: by iteration, by segments or by one linear map.

Where the reciprocal part of the reference differs from the model's by more than 5% of a typical
reading, each reading's change gets an error of the excess, the prior fades at the wall, and it may
give no more signal than the data hold. Past 10% a note says so. The share of the change that makes
a poor fit rises with the excess, to 0.8. If the last fit makes no headway, the errors' variances
are doubled, up to 16-fold, with a warning.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.inverse.approximation_errors import reading_sizes
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.error_draws import ErrorDraws, add_bias, root_mean_square
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
from eit_fenicsx.inverse.posterior import Posterior
from eit_fenicsx.mesh.shares import mixture
from eit_fenicsx.methods.images import cells
from eit_fenicsx.methods.images.changes import Changes
from eit_fenicsx.methods.images.greit import greit_map
from eit_fenicsx.methods.images.in_time import smooth_in_time
from eit_fenicsx.methods.images.reconstruction import FrameModel, ImageRequest, Reconstruction
from eit_fenicsx.model.model import Model
from eit_fenicsx.model.variants import draft

# The errors of single readings, which may be new in each frame. The others follow the body.
INSTRUMENT = ("white", "relative", "noise")


def image_tank(frames: Frames, request: ImageRequest) -> Reconstruction:
    """Image a change that is mostly one common factor in two parts, and any other as it is.

    A uniform factor on σ scales all readings exactly, however wrong the model is. So the errors
    that grow with the signal need only cover the rest.
    """
    level = _find_common_factor(frames, request)
    if level is None or frames.reference is None:
        return _image_about_reference(frames, request)
    found = _image_about_reference(replace(frames, reference=level * frames.reference), request)
    rest, whole = (np.nansum((frames.values - k * frames.reference) ** 2) for k in (level, 1))
    return found._replace(
        basis=found.basis - np.log(level),
        background=found.background * level,
        z=found.z / level,
        residual=found.residual * float(np.sqrt(rest / whole)),
    )


def _find_common_factor(frames: Frames, request: ImageRequest) -> float | None:
    """Find the median ratio of a frame to its reference, if the prior on the level rules it out.

    Nine readings in ten must share it in part, which no object in an unchanged body brings about.
    """
    is_free = all(given is None for given in (request.background, request.within, request.bounds))
    is_free &= isinstance(request.prior, str) and not frames.model.setup.regions
    is_iterated = not (request.linear or request.segment or np.iscomplexobj(frames.values))
    if frames.reference is None or not (is_free and is_iterated):
        return None
    with np.errstate(all="ignore"):
        logs = np.log(frames.values[0] / frames.reference)
    if np.isfinite(logs).sum() < np.isfinite(frames.values[0] + frames.reference).sum() * 0.9:
        return None
    low, middle, high = np.quantile(logs[np.isfinite(logs)], [0.1, 0.5, 0.9]) / cells.LEVEL
    return float(np.exp(middle * cells.LEVEL)) if abs(middle) > 3 and max(low, -high) > 1 else None


def _image_about_reference(frames: Frames, request: ImageRequest) -> Reconstruction:
    model, has_reference = frames.model, frames.reference is not None
    is_drafted = request.segment and request.background is None  # which is on the model's cells
    searched = draft(model, errors_cancel=has_reference) if is_drafted else model
    changes = Changes.of(
        replace(frames, model=searched), request.noise, request.background, _name_stored(request)
    )
    if request.segment:
        found = _segment(changes, request, model)
    elif request.method == "greit":
        found = _map_by_greit(changes, request)
    else:
        found = (_map_linearly if request.linear else _iterate)(changes, request)
    if request.correlation_time is not None:
        found = smooth_in_time(found, frames, request.correlation_time)
    known = None if request.background is None else changes.state.conductivity
    if known is None and model.setup.regions:
        share, sigma = mixture(model.mesh, changes.setup.regions)
        known = share * changes.state.background + sigma
    return found._replace(known=known, jacobian="products" if changes.state.coarse else "stored")


def _name_stored(request: ImageRequest) -> str | None:
    """Name what, if anything, in a request cannot do without a stored Jacobian."""
    if request.segment or request.method == "greit":
        return "Segmentation" if request.segment else "GREIT"
    return "A prior in time" if request.correlation_time else request.stored_for


def _iterate(changes: Changes, request: ImageRequest) -> Reconstruction:
    best, notes = cells.iterate_image(changes.state, changes.values[0], request)
    found = _describe_minimum(changes, best, cells.cells_of(best).log_sigma(*best.estimate), notes)
    weight, errors = 1 / best.variances["image"], cells.draw_errors(best)
    return found._replace(prior=request.prior_name, weight=weight, errors=errors)


def _segment(changes: Changes, request: ImageRequest, model: Model) -> Reconstruction:
    from eit_fenicsx.methods.images.segments.labels import margins, relative_errors
    from eit_fenicsx.methods.images.segments.search import find_objects

    objects, notes = find_objects(changes.state, changes.values[0], request.max_iterations)
    x = objects.field.log_sigma(objects.x, model.mesh.centroids / model.setup.domain.scale)
    margin, margin_std, chances = margins(objects, model.mesh.points)
    errors = relative_errors(objects, chances[:, model.mesh.cells].mean(axis=2), x)
    found = _describe_minimum(changes, objects, x, notes)
    return found._replace(prior="objects", margins=margin, margin_std=margin_std, errors=errors)


def _map_linearly(changes: Changes, request: ImageRequest) -> Reconstruction:
    return _apply_map(changes, request, cells.solve_linear(changes.state, changes.sample, request))


def _apply_map(changes: Changes, request: ImageRequest, at: Posterior) -> Reconstruction:
    def reconstruct(other: LinearPosterior) -> Reconstruction:
        point = at.point.with_problem(replace(at.problem, noise=other.noise))
        vars(point)["parts"] = at.point.parts  # which are costly, and depend on neither
        return _apply_map(changes, request, replace(at, point=point, variances=other.variances))

    values, sample = (stack_parts(v.T).T for v in (changes.values, changes.sample))
    shift = at.point.error + sample[0]  # of the readings, by the prior's mean
    coefficients, basis = cells.factor_images(at, values, shift)
    predicted = at.linear.explain((sample - shift).T).T + shift
    found = _describe(changes, coefficients, basis, stack_parts(changes.state.voltages) + predicted)
    found = found._replace(
        prior=request.prior_name, weight=1 / at.variances["image"], errors=cells.draw_errors(at)
    )
    if changes.state.coarse:  # its factors serve these frames alone
        return found
    return found._replace(
        reduction=changes.reduction,
        frame_model=FrameModel(
            at.linear,
            INSTRUMENT,
            changes.state.readings.estimator.T,
            changes.state.readings.expansion.T,
            np.eye(len(shift)),
            reconstruct,
            shift,
        ),
    )


def _map_by_greit(changes: Changes, request: ImageRequest) -> Reconstruction:
    """Image by GREIT. It does not aim to fit, so the MAP image tells if the model fits."""
    state, found = changes.state, _map_linearly(changes, request)
    B = state.readings.expansion
    B = B / reading_sizes(B @ state.voltages)[:, None]
    # Its spots are wide, so they are of Δσ: as shares of σ they would step at each region's edge.
    ratios = state.conductivity / state.background
    turn = np.sign(state.background)  # without which the Jacobian is all but real
    J = (turn * B @ state.jacobian / ratios).real
    spots, weight = greit_map(state.model, J, request.noise_figure)
    basis = turn * B.T @ spots / ratios
    apart = changes.sample @ basis - stack_parts(changes.sample.T).T @ found.basis
    assert isinstance(found.errors, ErrorDraws)
    errors = partial(add_bias, replace(found.errors, is_proportional=True), root_mean_square(apart))
    return found._replace(
        coefficients=changes.values,
        basis=basis,
        prior="greit",
        weight=weight,
        is_proportional=True,
        errors=errors,
        frame_model=None,
    )


def _describe(
    changes: Changes, coefficients: Numbers, basis: Numbers, predicted: Floats
) -> Reconstruction:
    """Describe images whose readings are `predicted`, and judge how well those fit."""
    state, (residual, is_poor) = changes.state, changes.misfit(predicted)
    status = "poor_fit" if is_poor else "converged"
    found = coefficients, basis, state.background, state.z, "", None, residual, status
    return Reconstruction(*found, notes=changes.notes, setup=changes.setup)


def _describe_minimum(
    changes: Changes, best: Posterior, log_sigma: Numbers, notes: tuple[str, ...]
) -> Reconstruction:
    predicted = best.point.error + stack_parts(best.problem.data.values)
    found = _describe(changes, np.ones((1, 1)), log_sigma[None], predicted)
    status = found.status if best.status == "converged" else best.status
    return found._replace(status=status, iterations=best.iterations, notes=found.notes + notes)
