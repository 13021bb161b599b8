"""Fitting one ball's path to the frames that hold it, in turns with all that the fit assumes.

Each frame's unknowns are the log of a radius (see `contrast`) and the centre, in units of the
scale. Between fits, the noise, the smoothness, the contrast and the wall's echoes are found anew.
"""

import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.data.recording import sample_of
from eit_fenicsx.inverse.evidence import Variances, orthonormal_span
from eit_fenicsx.inverse.levenberg_marquardt import Settings, levenberg_marquardt
from eit_fenicsx.inverse.noise.model import Noise, Whitening
from eit_fenicsx.inverse.priors.in_time import TimePrior
from eit_fenicsx.inverse.temporal.path_posterior import (
    FrameErrors,
    Path,
    PathPosterior,
    PathPrior,
    PathProblem,
)
from eit_fenicsx.inverse.temporal.space_time import split_noise
from eit_fenicsx.methods.tracks.balls import Circles, Echoes, Spheres
from eit_fenicsx.methods.tracks.contrast import BallContrast, ContrastPosterior
from eit_fenicsx.methods.tracks.search import Sighting

log = logging.getLogger(__name__)

# The usual radius of an object, in units of the scale. The prior allows a factor e either way.
_RADIUS = 0.15
# The step of difference quotients: small beside a cell, and large beside the kinks between cells.
_NUDGE = 1e-4
# A fit ends when a step promises less than this χ² for each frame, a tenth of a standard error.
_NEGLIGIBLE, _ITERATIONS = 0.01, 25
# The model's errors change as the object moves by this distance, in units of the scale.
_REACH = 0.3
# So many draws give their effect on the path to a tenth.
_DRAWS = 48
# The share by which a mesh misjudges a ball's swelling. A reference's discrepancy adds to it.
_MESH_ERROR = 0.02
# Echoes are solved for at most so many times, until they change by less than this χ² in a frame.
# What the next solve would add is about a tenth of that change.
_CORRECTIONS, _SETTLED = 6, 4.0
# They go on while the misfit falls below this share of itself, and have failed at this χ².
_FALL, _UNSETTLED = 0.9, 100.0


class TrackedFrames(NamedTuple):
    """The frames that hold an object."""

    times: Floats  # (F,)
    changes: Floats  # (F, r), in V, with any gaps filled
    missing: Booleans  # (F, values)


class TrackNoise(NamedTuple):
    """The noise of one frame, and its shares that are fresh, slow or the same in all frames."""

    model: Noise
    variances: Variances
    fresh: float
    slow: float
    constant: float
    memory: TimePrior  # of the slow share


@dataclass(frozen=True, eq=False)
class PathFit:
    """A path, with all that it was fitted under."""

    respond: Circles | Spheres
    readings: TrackedFrames
    noise: TrackNoise
    prior: PathPrior
    contrast: BallContrast
    path: Path
    echoes: Echoes | None = None
    status: str = "not_converged"

    @classmethod
    def start(
        cls, respond: Circles | Spheres, readings: TrackedFrames, noise: TrackNoise, seen: Sighting
    ) -> Self:
        """Begin at a sighting of these frames, with a prior as rough as that is."""
        domain, times = respond.state.model.setup.domain, readings.times
        places = (seen.centres - domain.bounds.mean(axis=0)) / domain.scale
        values = np.column_stack([np.log(seen.radii / domain.scale / _RADIUS), places])
        means, interval = values.mean(axis=0), np.median(np.diff(times)) if len(times) > 1 else 1.0
        states = np.stack([values - means, 0 * values], axis=1)
        path = Path(states, means, np.zeros(readings.changes.shape[1]))
        amplitudes = np.array([0.1] + [0.5] * domain.dim)
        prior = PathPrior(TimePrior(times, 5 * float(interval), order=2), amplitudes)
        return cls(respond, readings, noise, prior, BallContrast(seen.sign, domain.dim), path)

    def make_balls(self, values: Floats, contrast: BallContrast | None = None) -> Floats:
        """Turn unknowns (F, 1 + dim) into rows (r, centre, σ), in m and S/m."""
        state, contrast = self.respond.state, contrast or self.contrast
        domain = state.model.setup.domain
        radii = _RADIUS * np.exp(values[:, 0].clip(-10, 3)) * contrast.swelling ** (1 / domain.dim)
        centres = domain.bounds.mean(axis=0) + domain.scale * values[:, 1:]
        sigma = np.full(len(values), contrast.ratio * state.background)
        return np.column_stack([domain.scale * radii, centres, sigma])

    def simulate(self, balls: Floats) -> Floats:
        """Find the changes (F, r) in V that a ball in each frame causes."""
        return self.respond(balls) + (0.0 if self.echoes is None else self.echoes(balls))

    @cached_property
    def balls(self) -> Floats:
        return self.make_balls(self.path.values)

    @cached_property
    def left(self) -> Floats:
        """The changes less those that the balls cause, (F, r) in V."""
        return self.readings.changes - self.simulate(self.balls)

    @cached_property
    def whitening(self) -> Whitening:
        return self.noise.model.whitening(self.readings.changes.shape[1], self.noise.variances)

    def whiten(self, rows: Floats) -> Floats:
        """Whiten (F, r) rows for the fit, which weighs slow errors as if they were fresh."""
        return self.whitening.apply(rows.T).T / math.sqrt(self.noise.fresh + self.noise.slow)

    @cached_property
    def problem(self) -> PathProblem:
        noise, readings, estimator = (
            self.noise,
            self.readings,
            self.respond.state.readings.estimator,
        )
        rows = np.flatnonzero(readings.missing.any(axis=1))
        patterns, pattern_of = np.unique(readings.missing[rows], axis=0, return_inverse=True)
        gaps: list[tuple[Integers, Floats]] = [
            (rows[pattern_of == k], orthonormal_span(self.whitening.apply(estimator[:, pattern])))
            for k, pattern in enumerate(patterns)
        ]
        errors = FrameErrors(math.sqrt(noise.constant / (noise.fresh + noise.slow)), gaps)
        return PathProblem(
            lambda values: self.whiten(self.simulate(self.make_balls(values)) - readings.changes),
            self.prior,
            errors,
            _NUDGE,
        )

    @cached_property
    def linear(self) -> tuple[PathPosterior, Floats]:
        return self.problem.posterior_at(self.path)

    def minimise(self) -> Self:
        count, size = self.readings.changes.shape
        settings = Settings(_ITERATIONS, precision=_NEGLIGIBLE / size, slack=count / 2)
        outcome = levenberg_marquardt(self.problem, self.path, settings)
        return replace(self, path=outcome.best.x, status=outcome.status)

    def choose_noise(self, model: Noise) -> Self:
        """Choose the variances of a noise model, and their shares, by what the path leaves."""
        times, is_whole = self.readings.times, ~self.readings.missing.any(axis=1)
        rows = np.flatnonzero(is_whole if 2 * is_whole.sum() > len(times) else np.isfinite(times))
        variances = model.choose_variances(self.left[sample_of(rows)], {}, 40)
        travel = np.linalg.norm(np.diff(self.path.values[:, 1:], axis=0), axis=1).sum()
        seconds = (np.ptp(times) or 1.0) * _REACH / max(float(travel), _REACH)
        whitened = model.whitening(self.left.shape[1], variances).apply(self.left[rows].T).T
        shares = split_noise(whitened, TimePrior(times[rows], seconds))
        noise = TrackNoise(model, variances, *shares, TimePrior(times, seconds))
        return replace(self, noise=noise)

    def choose_smoothness(self) -> Self:
        """Choose the prior by the evidence. All axes of the centre share one amplitude."""
        (posterior, data), dim = self.linear, self.contrast.dim
        return replace(self, prior=posterior.choose_smoothness(data, [0] + [1] * dim).prior)

    def find_errors(self) -> tuple[ContrastPosterior, Floats, Floats]:
        """Find the contrast's posterior, the slopes (F, p) of the unknowns by its swelling, and
        their variances (F, p) at a known contrast."""
        (posterior, data), contrast, rng = self.linear, self.contrast, np.random.default_rng(0)
        drop_gaps, fainter = (
            posterior.errors.drop_gaps,
            contrast._replace(size=min(contrast.size, 3.0) * 0.9),
        )
        change = self.simulate(self.make_balls(self.path.values, fainter)) - self.simulate(
            self.balls
        )
        column = drop_gaps(self.whiten(change)) / (fainter.swelling - contrast.swelling)
        mimic = posterior.estimate(column)
        own, information = posterior.leave(mimic, column), posterior.cost(mimic, column) + 1e-12

        variances, variance = posterior.variances, 1 / information
        size = math.sqrt(self.noise.slow / (self.noise.fresh + self.noise.slow) / _DRAWS)
        for _ in range(_DRAWS):
            error = drop_gaps(size * self.noise.memory.draw(rng, data.shape[1]))
            variances += posterior.estimate(error).values ** 2
            variance += (np.sum(own * error) / information) ** 2

        shift = np.sum(column * posterior.leave(posterior.estimate(data), data)) / information
        swelling, dim = float(contrast.swelling), contrast.dim
        room = (
            self.respond.state.model.setup.domain.distance(self.balls[:, 1:-1]) / self.balls[:, 0]
        )
        most = swelling * max(float(np.quantile(room, 0.1)), 0) ** dim
        deviation = math.hypot(
            variance**0.5, (_MESH_ERROR + self.respond.state.discrepancy) * swelling
        )
        found = ContrastPosterior.of(contrast, swelling + shift, deviation, most)
        return found, -mimic.values, variances

    def find_std(self) -> Floats:
        """Find the standard errors of the `balls`."""
        (found, slopes, variances), contrast, state = (
            self.find_errors(),
            self.contrast,
            self.respond.state,
        )
        swellings = found.contrasts.swelling
        departures = swellings - contrast.swelling
        growth = (swellings / contrast.swelling) ** (1 / contrast.dim)
        growth *= np.exp((slopes[:, 0].mean() * departures).clip(-3, 3))
        radii = self.balls[:, 0] * np.sqrt(variances[:, 0] + found.find_std(growth - 1) ** 2)
        centres = np.sqrt(variances + (slopes * found.find_std(departures)) ** 2)[:, 1:]
        sigma = state.background * found.find_std(found.contrasts.ratio - contrast.ratio)
        return np.column_stack([radii, state.model.setup.domain.scale * centres, 0 * radii + sigma])


def follow_path(fit: PathFit, noise: Noise) -> PathFit:
    """Fit from a start, and settle the variances of the `noise` and all else that is assumed."""
    log.info("Fitting the path")
    fit = fit.minimise().choose_noise(noise).choose_smoothness().minimise()
    for _ in range(_CORRECTIONS):
        fit = replace(fit, contrast=fit.find_errors()[0].median).minimise()
        log.info("Solving for each frame")
        before, fit = fit.left, replace(fit, echoes=fit.respond.find_echoes(fit.balls))
        change = fit.left - before
        fit = fit.minimise().choose_noise(noise).choose_smoothness().minimise()
        moved = np.mean(np.sum(fit.whiten(change) ** 2, axis=1))
        # While the misfit still falls, it is part of the noise that the change is measured by.
        if moved < _SETTLED and np.sum(fit.left**2) > _FALL * np.sum(before**2):
            break
    fit = replace(fit, contrast=fit.find_errors()[0].median).minimise()
    return fit if moved < _UNSETTLED else replace(fit, status="not_converged")
