"""A fit across frequencies: one geometry, with admittivities and contacts of its own at each."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.inverse.complex_values import clip_phase
from eit_fenicsx.inverse.levenberg_marquardt import (
    Outcome,
    Settings,
    Stepper,
    Trial,
    levenberg_marquardt,
)
from eit_fenicsx.inverse.posterior import invert_information
from eit_fenicsx.inverse.solve import rounding_cost
from eit_fenicsx.inverse.steps.dense import DenseStep
from eit_fenicsx.mesh.generation.sizing import fitting_obstacle
from eit_fenicsx.methods.calibration.known_background import settle_regions
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.assessment.goodness_of_fit import GoodnessOfFit
from eit_fenicsx.methods.fits.assessment.uncertainty import (
    add_ripple,
    linearise_fit,
    parameter_covariance,
)
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.methods.fits.shapes import fit_shapes
from eit_fenicsx.methods.fits.stages import FitRequest, compare_with_data, weigh_frame
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.model.variants import draft
from eit_fenicsx.problem.interior.phantom import Phantom, is_conductivity
from eit_fenicsx.problem.interior.shapes import named_values, with_values
from eit_fenicsx.result.fit import Fit

log = logging.getLogger(__name__)


class JointObjective:
    """The objectives of all frequencies as one, each weighted by its own noise.

    An `InverseProblem` has one body and one set of contacts, and here each frequency has its own.
    So each keeps its own problem, and this only ties their outlines together. The iteration, the
    step and the covariance are those of `inverse`.
    """

    def __init__(self, objectives: Sequence[Objective], phantom: Phantom) -> None:
        self._objectives, unknowns = objectives, objectives[0].parameterise(phantom)
        first = objectives[0].posterior_at(Candidate(phantom, objectives[0].empty.z))
        width = sum(map(len, first.point.coordinates.values()))
        self._weights = np.array([1 / objective.deviation for objective in objectives])
        self._rounding = len(objectives) * rounding_cost(first)
        shared = np.flatnonzero(~np.isin(unknowns.roles[unknowns.columns], ["sigma", "background"]))
        index = np.arange(len(objectives) * width).reshape(-1, width)
        index[:, shared] = index[0, shared]
        place = np.unique(index, return_inverse=True)[1].ravel()
        # From the joint coordinates to those of each frequency in turn.
        self._spread = np.eye(place.max() + 1)[place]

    def start(self, found: Phantom, empties: Sequence[Candidate]) -> list[Candidate]:
        """Give the shapes found at one frequency the contrast that suits each of the others."""
        starts: list[Candidate] = []
        for objective, (empty, z) in zip(self._objectives, empties, strict=True):
            log.info("Frequency %d of %d", len(starts) + 1, len(empties))
            ratio = empty.background / found.background
            shapes = [with_values(s, {"sigma": clip_phase(s.sigma * ratio)}) for s in found.shapes]
            outlines = {
                (k, n): v
                for k, s in enumerate(shapes)
                for n, v in named_values(s).items()
                if n != "sigma"
            }

            x = Candidate(Phantom(empty.background, shapes), z)
            starts.append(objective.hold(outlines).minimise(x, tuning.ROUGH).best.x)
        return starts

    def minimise(self, starts: list[Candidate], settings: Settings) -> Outcome[list[Candidate]]:
        target = settings.target * self._weights.max() ** 2
        settings = replace(settings, target=target, rounding=self._rounding)
        return levenberg_marquardt(self, starts, settings)

    def residual(self, xs: list[Candidate]) -> Floats:
        parts = zip(self._weights, self._objectives, xs, strict=True)
        return np.concatenate([weight * objective.residual(x) for weight, objective, x in parts])

    def split(self, residual: Floats) -> Floats:
        """Split a joint residual into each objective's own, (frequencies, rows)."""
        return residual.reshape(len(self._weights), -1) / self._weights[:, None]

    def linearise(self, xs: list[Candidate], residual: Floats) -> Stepper[list[Candidate]]:
        posteriors = [o.posterior_at(x) for o, x in zip(self._objectives, xs, strict=True)]
        J = [posterior.information_at(posterior.point) for posterior in posteriors]
        A, b = zip(*(posterior.point.constraints for posterior in posteriors), strict=True)
        solve = DenseStep(self._join(J), residual, self._join(A), np.concatenate(b))

        def step(damping: float) -> tuple[list[Candidate] | None, float]:
            s, predicted = solve(damping)
            steps = zip(posteriors, xs, np.split(self._spread @ s, len(xs)), strict=True)
            moved = [x.with_values(y) for p, x, own in steps if (y := p.point.move(own))]
            return (moved if len(moved) == len(xs) else None), predicted

        return step

    def covariances(self, xs: list[Candidate], variances: Sequence[float]) -> list[Floats]:
        """The parameters' covariance at each frequency, from one weighted value's variance."""
        parts = list(zip(self._objectives, xs, variances, strict=True))
        linear = (linearise_fit(*part) for part in parts)
        root = invert_information(self._join([one.information_at(one.point) for one in linear]))
        roots = zip(parts, np.split(self._spread @ root, len(xs)), strict=True)
        return [
            add_ripple(o, x.phantom, parameter_covariance(o, x, own)) for (o, x, _), own in roots
        ]

    def _join(self, blocks: Sequence[Floats]) -> Floats:
        return block_diag(*blocks) @ self._spread


def fit_sweep(sweep: Sequence[Frames], request: FitRequest) -> Fit:
    """Seek the shapes where they show best, and then fit them to all frequencies at once."""

    def objective_of(frames: Frames, model: Model) -> Objective:
        return Objective.calibrate(model, weigh_frame(frames, request), request.known)

    model = (
        sweep[0].model if "background" in request.known.shared else settle_regions(sweep[0]).model
    )
    objectives = [objective_of(frames, draft(model)) for frames in sweep]
    empties = [objective.fit_empty_body() for objective in objectives]
    nothing = [GoodnessOfFit.of(*pair) for pair in zip(objectives, empties, strict=True)]
    signals = [g.misfit / o.deviation**2 for g, o in zip(nothing, objectives, strict=True)]
    clearest = int(np.argmax(signals))
    first = fit_shapes(sweep[clearest], request)[0]
    if first.status == "no_anomaly":
        first = replace(first, phantom=Phantom(first.phantom.background))
    if objectives[0].model is not model:
        base = discretisation(model)
        can_follow = not (base.remeshes and fitting_obstacle(model.setup, first.phantom))
        final = model_of(base.choose_for(first.phantom)) if can_follow else draft(model)
        objectives = [objective_of(frames, final) for frames in sweep]

    joint = JointObjective(objectives, first.phantom)
    starts = joint.start(first.phantom, [empty.x for empty in empties])
    outcome = joint.minimise(starts, request.settings)
    each = [
        Outcome(
            tuple(
                Trial(t.x[j], joint.split(t.residual)[j], t.damping, t.accepted)
                for t in outcome.trials
            ),
            outcome.status,
        )
        for j in range(len(sweep))
    ]
    goodness = [GoodnessOfFit.of(o, own.best) for o, own in zip(objectives, each, strict=True)]
    status = first.status if first.status == "no_anomaly" else outcome.status
    status = "poor_fit" if any(g.is_poor(nothing[clearest]) for g in goodness) else status
    covariances = joint.covariances(outcome.best.x, [g.variance for g in goodness])
    phantom, is_sigma = each[0].best.x.phantom, is_conductivity(first.phantom)
    real, imaginary = np.hsplit(np.sqrt([np.diag(c) for c in covariances]), 2)
    return replace(
        first,
        phantom=phantom,
        status=status,
        covariance=covariances[0],
        data=sweep[0].values[0],
        reference=sweep[0].reference,
        frequencies=np.array([frames.frequencies for frames in sweep]).ravel(),
        spectra=np.array([x.phantom.parameters[is_sigma] for x in outcome.best.x]),
        spectra_std=(real + 1j * imaginary)[:, is_sigma],
        **compare_with_data(objectives[0], each[0], goodness[0]),
    )
