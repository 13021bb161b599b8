"""The inverse problem of a fit: shapes or a field, with the contact impedances as nuisances."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from eit_fenicsx.arrays import Floats, Number, Numbers
from eit_fenicsx.backend.embedding import Step as EmbeddingStep
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.evidence import exactly
from eit_fenicsx.inverse.levenberg_marquardt import Outcome, Settings, Trial
from eit_fenicsx.inverse.noise.model import Noise, white_noise
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.parameters.field import FieldParameters, scatter_points
from eit_fenicsx.inverse.parameters.rig import ContactChanges
from eit_fenicsx.inverse.parameters.shapes import Shapes, polarisability
from eit_fenicsx.inverse.posterior import Posterior, Step
from eit_fenicsx.inverse.problem import Block, Data, InverseProblem, Point, State
from eit_fenicsx.inverse.solve import minimise
from eit_fenicsx.inverse.steps.dense import BrakedStep
from eit_fenicsx.methods.calibration.homogeneous import (
    HomogeneousFit,
    fit_homogeneous,
    guess_homogeneous,
)
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.fixed import Fixed
from eit_fenicsx.methods.fits.multipoles import Multipoles
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import Shape


class Candidate(NamedTuple):
    """A body and the contact impedances that go with it."""

    phantom: Any  # a `Phantom` or a `Field`
    z: Numbers  # (L,), in Ω·m²

    def with_values(self, values: tuple[Any, ...]) -> "Candidate":
        """Take the values of a problem's blocks: the body, and the contacts unless fixed."""
        return Candidate(values[0], values[1] if len(values) > 1 else self.z)


@dataclass(frozen=True, eq=False)
class Objective:
    """The least-squares objective of a fit, for data that are calibrated already.

    The noise is white, at the `deviation`, plus any `errors`. Residuals are whitened, but keep that
    size, so that they stay relative to the data and those of two objectives can be compared.
    """

    model: Model
    data: Observations
    fixed: Fixed
    calibration: HomogeneousFit
    damping: float = 0.0  # constant, in V² per squared unit of each parameter
    errors: Noise = field(default_factory=Noise)  # of the weighted values
    surrogate: Multipoles | None = None  # which then stands in for the model
    admits: Callable[[Phantom], bool] = lambda phantom: True  # whether a step may go there
    measured_floor: float | None = None  # which then replaces the quality's typical `floor`
    residual_noise: float = 0.0  # the variance that a misfit shows, for data that show none

    @classmethod
    def calibrate(cls, model: Model, data: Observations, fixed: Fixed) -> Self:
        """Calibrate to the reference. Without one, only guess: an object would bias a fit."""
        how = guess_homogeneous if data.reference is None else fit_homogeneous
        found = how(model, data, Phantom, fixed.shared.get("background"), fixed.z)
        return cls(model, data.correct_channels(found.offset, found.gains), fixed, found)

    @property
    def empty(self) -> Candidate:
        """The homogeneous body. Fitted contact impedances are drawn weakly to its own."""
        return Candidate(Phantom(self.calibration.background), self.calibration.z)

    def posterior_at(self, x: Candidate) -> Posterior:
        """State the inverse problem for bodies like x, with x as its estimate."""
        body = self.parameterise(x.phantom)
        blocks = [Block(body, {"body": body.prior})]
        if self.fixed.z is None:
            blocks.append(self.contacts.block)
        state = State(self.surrogate or self.model, x.phantom, x.z)
        data = Data(self.data.weigh(self.data.frames[0]), self.data.weigh)
        point = Point(InverseProblem(state, data, blocks, self.noise), x[: len(blocks)])
        if not self.damping:
            return Posterior(point)
        volts = self.deviation / self.data.weights.max()
        return _BrakedPosterior(point, brake=math.sqrt(self.damping) / volts)

    def minimise(self, start: Candidate, settings: Settings) -> Outcome[Candidate]:
        """Fit from a start. The settings' `target` is a squared misfit relative to the data."""
        z = start.z.astype(self.calibration.z.dtype)
        start = Candidate(self.parameterise(start.phantom).admit(start.phantom), z)
        settings = replace(settings, target=settings.target / self.deviation**2)
        found = minimise(self.posterior_at(start), settings)
        trials = (
            Trial(start.with_values(t.x), self.deviation * t.residual, t.damping, t.accepted)
            for t in found.trials
        )
        return Outcome(tuple(trials), found.status)

    def fit_empty_body(self) -> Trial[Candidate]:
        """Fit the background and the contacts roughly, without shapes."""
        return self.minimise(self.empty, tuning.ROUGH).best

    def hold(self, values: Mapping[tuple[int, str], Number]) -> Self:
        """Fix more parameters, each given by its shape's index and its name."""
        return replace(self, fixed=replace(self.fixed, own={**values, **self.fixed.own}))

    def parameterise(self, phantom: Phantom | Field) -> Any:
        """Choose the coordinates in which a body is fitted: `Shapes` or `FieldParameters`."""
        if isinstance(phantom, Field):
            return FieldParameters(phantom, self.fixed.of_field, scatter_points(self.model))
        background = phantom.background
        return Shapes(
            phantom,
            self.fixed.by_index(phantom),
            self.model.setup.domain,
            discretisation(self.model).resolution,
            np.array([self.host(shape, background) / background for shape in phantom.shapes]),
            self.data.is_complex,
            spacing=tuning.APART if self.surrogate else None,
            bends=not self.damping,
            admits=self.admits,
        )

    @property
    def contacts(self) -> ContactChanges:
        """The coordinates of the contact impedances, about the calibrated ones."""
        return ContactChanges.about(self.model, self.calibration.background, self.calibration.z)

    def host(self, shape: Shape, background: Number) -> Number:
        """The conductivity that a shape displaces at its centre: a region's, or the background."""
        base = discretisation(self.model)
        if base.problem.regions is None:
            return background
        distances = np.linalg.norm(self.model.mesh.centroids - LevelSet(shape).centre, axis=1)
        return base.background_in_cells(background)[distances.argmin()].item()

    def polarisabilities(self, phantom: Phantom) -> Numbers:
        hosts = ((s.sigma, self.host(s, phantom.background)) for s in phantom.shapes)
        return np.array([polarisability(*pair) for pair in hosts])

    @property
    def has_plane_steps(self) -> bool:
        """Whether shapes enter a 2D mesh as the default step, whose errors have been measured."""
        base = discretisation(self.model)
        is_step = type(base.problem.embedding) is EmbeddingStep
        return self.model.mesh.dim == 2 and not base.remeshes and is_step

    def simulate(self, x: Candidate) -> Numbers:
        return (self.surrogate or self.model).simulate(x.phantom, contact_impedance=x.z)

    def residual(self, x: Candidate) -> Floats:
        """The whitened misfit of each used value, and then the priors' terms."""
        posterior = self.posterior_at(x)
        return self.deviation * posterior.residual_at(posterior.point)

    def jacobian(self, x: Candidate) -> Floats:
        """The residual's derivatives by the free coordinates of the body and of the contacts."""
        posterior = self.posterior_at(x)
        return self.deviation * posterior.information_at(posterior.point)

    def misfit(self, residual: Floats) -> float:
        """The data's part of a residual's square, relative to the square of the frame."""
        return float(np.sum(residual[: self.data.count] ** 2))

    def whiten(self, rows: Numbers) -> Floats:
        """Turn voltages (N,) or (N, k) into their effect on the residual."""
        whitening = self.noise.whitening(self.data.count, {})
        return self.deviation * whitening.apply(stack_parts(self.data.weigh(rows)))

    @cached_property
    def noise(self) -> Noise:
        return white_noise(exactly(self.deviation), self.data.stated_correlation) + self.errors

    @cached_property
    def deviation(self) -> float:
        """The error of one weighted value, as far as it is known before the fit."""
        variance = self.data.noise.variance if self.data.noise else self.residual_noise
        return math.sqrt(variance + self.floor / self.data.count)

    @cached_property
    def floor(self) -> float:
        """The misfit that the discretisation alone may leave, once z has absorbed most of it.

        Against a reference frame it cancels, so it is relative to the change.
        """
        if self.measured_floor is not None:
            return self.measured_floor
        base = discretisation(self.model)
        size = np.linalg.norm(self.data.weigh(self.data.changes[0]))
        if self.data.reference is None:
            share = tuning.UNABSORBED if self.fixed.z is None else 1.0
        else:
            share = tuning.IN_A_CHANGE if self.surrogate and base.is_generated else 1.0
        return float(max(share * base.quality.error * size, tuning.ROUNDING) ** 2)


@dataclass(frozen=True, eq=False)
class _BrakedPosterior(Posterior):
    """Takes the paper's steps, which have a constant damping of each parameter in its SI unit."""

    brake: float = 0.0

    def step_from(self, point: Point, residual: Floats) -> Step:
        body: Any = self.problem.blocks[0].parameterisation
        J, B = self.information_at(point), self.brake * stack_parts(body.tangent(point.values[0]))
        B = np.pad(B, ((0, 0), (0, J.shape[1] - B.shape[1])))
        return BrakedStep(J, residual, *point.constraints, B)
