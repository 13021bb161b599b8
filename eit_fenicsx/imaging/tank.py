"""An image about a calibrated reference state, by iteration, by segments or by one linear map."""

from dataclasses import replace
from functools import partial

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.estimation.approximation_errors import reading_sizes
from eit_fenicsx.estimation.real_form import stacked
from eit_fenicsx.imaging import cells
from eit_fenicsx.imaging.changes import Changes
from eit_fenicsx.imaging.greit import greit_map
from eit_fenicsx.imaging.map_estimate import MapEstimate
from eit_fenicsx.imaging.reconstruction import Reconstruction, Request
from eit_fenicsx.imaging.uncertainty import root_mean_square, with_bias
from eit_fenicsx.mesh.shares import mixture
from eit_fenicsx.model.variants import draft


def tank_image(frames: Frames, request: Request) -> Reconstruction:
    model, has_reference = frames.model, frames.reference is not None
    is_drafted = request.segment and request.background is None  # which is on the model's cells
    searched = draft(model, errors_cancel=has_reference) if is_drafted else model
    changes = Changes.of(replace(frames, model=searched), request.noise, request.background)
    state, first = changes.state, changes.values[0]
    known = None if request.background is None else state.conductivity
    if known is None and model.setup.regions:
        share, sigma = mixture(model.mesh, changes.setup.regions)
        known = share * state.background + sigma

    def result(
        coefficients: Floats, basis: Floats, predicted: Floats, weight: float | None
    ) -> Reconstruction:
        residual, is_poor = changes.misfit(predicted)
        prior = "objects" if request.segment else request.prior
        found = coefficients, basis, state.background, state.z, prior, weight, residual
        status = "poor_fit" if is_poor else "converged"
        return Reconstruction(*found, status, notes=changes.notes, known=known, setup=changes.setup)

    def reached(best: MapEstimate, x: Floats, weight: float | None) -> Reconstruction:
        found = result(np.ones((1, 1)), x[None], best.point.predicted, weight)
        status = found.status if best.status == "converged" else best.status
        return found._replace(
            status=status, iterations=best.iterations, notes=found.notes + best.notes
        )

    if request.segment:
        from eit_fenicsx.imaging.segmentation.labels import margins, relative_errors
        from eit_fenicsx.imaging.segmentation.search import find_objects

        objects = find_objects(state, first, request.max_iterations)
        centroids = model.mesh.centroids / model.setup.domain.scale
        x = objects.point.field.log_sigma(objects.point.x, centroids)
        margin, margin_std, chances = margins(objects, model.mesh.points)
        relative = relative_errors(objects, chances[:, model.mesh.cells].mean(axis=2), x)
        found = reached(objects, x, None)
        return found._replace(margins=margin, margin_std=margin_std, errors=relative)
    if not request.linear:
        best = cells.iterated(state, first, request.prior, request.weight, request.max_iterations)
        found = reached(best, best.point.field.log_sigma(best.point.x), 1 / best.variances["image"])
        near = replace(best, point=best.last_linearised or best.point)
        return found._replace(errors=cells.linear_map(near))
    at = cells.linear_estimate(state, changes.sample, request.prior, request.weight)
    errors = cells.linear_map(at)
    fit = stacked(state.jacobian @ errors.basis.T).T
    predicted = stacked(state.voltages) + stacked(changes.sample.T).T @ fit
    found = result(stacked(changes.values.T).T, errors.basis, predicted, 1 / at.variances["image"])
    found = found._replace(reduction=changes.reduction)
    if request.method != "greit":
        return found._replace(errors=errors)
    # GREIT does not aim to fit, so whether the model can explain the data is still told by the MAP.
    B = state.readings.expansion
    B = B / reading_sizes(B @ state.voltages)[:, None]
    # Its spots are wide, so they are of Δσ: as shares of σ they would step at each region's edge.
    ratios = state.conductivity / state.background
    turn = np.sign(state.background)  # without which the Jacobian is all but real
    basis, weight = greit_map(
        model, (turn * B @ state.jacobian / ratios).real, request.noise_figure
    )
    found = found._replace(coefficients=changes.values, basis=turn * B.T @ basis / ratios)
    apart = changes.sample @ found.basis - stacked(changes.sample.T).T @ errors.basis
    widened = partial(with_bias, replace(errors, is_proportional=True), root_mean_square(apart))
    return found._replace(prior="greit", weight=weight, is_proportional=True, errors=widened)
