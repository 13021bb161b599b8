"""A fit across frequencies: one geometry, with admittivities and contacts of its own at each."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.estimation.damped_step import DampedStep
from eit_fenicsx.estimation.known_background import levelled
from eit_fenicsx.estimation.levenberg_marquardt import Outcome, Stepper, Trial, levenberg_marquardt
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.estimation.real_form import made_passive
from eit_fenicsx.fitting import tuning, uncertainty
from eit_fenicsx.fitting.goodness_of_fit import GoodnessOfFit
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.fitting.stages import Request, as_measured, fitted
from eit_fenicsx.mesh.sizing import fitting_obstacle
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.model.variants import draft
from eit_fenicsx.problem.interior.phantom import Phantom, is_conductivity
from eit_fenicsx.problem.interior.shapes import named_values, with_values
from eit_fenicsx.result.fit import Fit

log = logging.getLogger(__name__)


class JointObjective:
    """The objectives of all frequencies as one, each weighted by its own noise."""

    def __init__(self, objectives: Sequence[Objective], phantom: Phantom) -> None:
        self._objectives, unknowns = objectives, objectives[0].unknowns(phantom)
        deviations = np.array([objective.prior_deviation for objective in objectives])
        self._weights = deviations.min() / deviations
        width = objectives[0].constraints(State(phantom, objectives[0].prior.z))[0].shape[1]
        shared = np.flatnonzero(~np.isin(unknowns.roles[unknowns.columns], ["sigma", "background"]))
        index = np.arange(len(objectives) * width).reshape(-1, width)
        index[:, shared] = index[0, shared]
        place = np.unique(index, return_inverse=True)[1].ravel()
        # From the joint coordinates to those of each frequency in turn.
        self._spread = np.eye(place.max() + 1)[place]

    def start(self, found: Phantom, empties: Sequence[State]) -> list[State]:
        """The shapes found at one frequency, with the contrast that suits each of the others."""
        starts: list[State] = []
        for objective, (empty, z) in zip(self._objectives, empties, strict=True):
            log.info("Frequency %d of %d", len(starts) + 1, len(empties))
            ratio = empty.background / found.background
            shapes = [
                with_values(s, {"sigma": made_passive(s.sigma * ratio)}) for s in found.shapes
            ]
            outlines = {
                (k, n): v
                for k, s in enumerate(shapes)
                for n, v in named_values(s).items()
                if n != "sigma"
            }
            held = replace(objective.fixed, own=outlines | dict(objective.fixed.own))
            x = State(Phantom(empty.background, shapes), z)
            starts.append(replace(objective, fixed=held).minimise(x, tuning.ROUGH).best.x)
        return starts

    def residual(self, xs: list[State]) -> Floats:
        parts = zip(self._weights, self._objectives, xs, strict=True)
        return np.concatenate([weight * objective.residual(x) for weight, objective, x in parts])

    def each(self, residual: Floats) -> Floats:
        """(frequencies, rows): each objective's own residual."""
        return residual.reshape(len(self._weights), -1) / self._weights[:, None]

    def linearise(self, xs: list[State], residual: Floats) -> Stepper[list[State]]:
        pairs = list(zip(self._objectives, xs, strict=True))
        J = [weight * o.jacobian(x) for weight, (o, x) in zip(self._weights, pairs, strict=True)]
        A, b = zip(*(objective.constraints(x) for objective, x in pairs), strict=True)
        solve = DampedStep(self._joined(J), residual, self._joined(A), np.concatenate(b))

        def step(damping: float) -> tuple[list[State] | None, float]:
            s, predicted = solve(damping)
            steps = zip(pairs, np.split(self._spread @ s, len(xs)), strict=True)
            moved = [y for (objective, x), own in steps if (y := objective.moved(x, own))]
            return (moved if len(moved) == len(xs) else None), predicted

        return step

    def covariances(self, xs: list[State], variances: Sequence[float]) -> list[Floats]:
        """Of the parameters at each frequency, given the variance of one weighted value at each."""
        parts = list(zip(self._objectives, xs, variances, strict=True))
        root = uncertainty.covariance_root(
            self._joined([uncertainty.information(*p) for p in parts])
        )
        roots = np.split(self._spread @ root, len(xs))
        return [
            uncertainty.propagated(o, x, own) for (o, x, _), own in zip(parts, roots, strict=True)
        ]

    def _joined(self, blocks: Sequence[Floats]) -> Floats:
        return block_diag(*blocks) @ self._spread


def fitted_across(sweep: Sequence[Frames], request: Request) -> Fit:
    """The shapes are sought where they show best, and then fitted to all frequencies at once."""

    def objective_of(frames: Frames, model: Model) -> Objective:
        return Objective.calibrated(
            model, Observations.of(frames, frames.values, request.noise), request.known
        )

    model = sweep[0].model if "background" in request.known.shared else levelled(sweep[0]).model
    objectives = [objective_of(frames, draft(model)) for frames in sweep]
    empties = [objective.minimise(objective.prior, tuning.ROUGH).best for objective in objectives]
    nothing = [GoodnessOfFit.of(*pair) for pair in zip(objectives, empties, strict=True)]
    k = int(
        np.argmax(
            [g.misfit / o.prior_deviation**2 for g, o in zip(nothing, objectives, strict=True)]
        )
    )
    first = fitted(sweep[k], request)
    if first.status == "no_anomaly":
        first = replace(first, phantom=Phantom(first.phantom.background))
    if objectives[0].model is not model:
        base = discretisation(model)
        can_follow = not (base.remeshes and fitting_obstacle(model.setup, first.phantom))
        final = model_of(base.serving(first.phantom)) if can_follow else draft(model)
        objectives = [objective_of(frames, final) for frames in sweep]

    joint = JointObjective(objectives, first.phantom)
    starts = joint.start(first.phantom, [empty.x for empty in empties])
    outcome = levenberg_marquardt(joint, starts, request.settings)
    each = [
        Outcome(
            tuple(
                Trial(t.x[j], joint.each(t.residual)[j], t.damping, t.accepted)
                for t in outcome.trials
            ),
            outcome.status,
        )
        for j in range(len(sweep))
    ]
    goodness = [GoodnessOfFit.of(o, own.best) for o, own in zip(objectives, each, strict=True)]
    status = first.status if first.status == "no_anomaly" else outcome.status
    status = "poor_fit" if any(g.is_poor(nothing[k]) for g in goodness) else status
    covariances = joint.covariances(outcome.best.x, [g.variance for g in goodness])
    phantom, is_sigma = each[0].best.x.phantom, is_conductivity(first.phantom)
    deviations = np.sqrt([np.diag(c) for c in covariances]).reshape(len(sweep), 2, -1)[
        ..., is_sigma
    ]
    return replace(
        first,
        phantom=phantom,
        status=status,
        covariance=covariances[0],
        data=sweep[0].values[0],
        reference=sweep[0].reference,
        frequencies=np.array([frames.frequencies for frames in sweep]).ravel(),
        spectra=np.array([x.phantom.parameters[is_sigma] for x in outcome.best.x]),
        spectra_std=deviations[:, 0] + 1j * deviations[:, 1],
        **as_measured(objectives[0], each[0], goodness[0]),
    )
