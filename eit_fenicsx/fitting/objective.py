"""The least-squares problem of fitting shapes, with the contact impedances as nuisances."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from eit_fenicsx.arrays import Floats, Number, Numbers
from eit_fenicsx.backend.embedding import Step
from eit_fenicsx.estimation.calibration import (
    CONTACT_BOUNDS,
    IDEAL_CONTACT,
    Calibration,
    calibrate,
    first_guess,
)
from eit_fenicsx.estimation.damped_step import BrakedStep, DampedStep
from eit_fenicsx.estimation.levenberg_marquardt import (
    Outcome,
    Settings,
    Stepper,
    levenberg_marquardt,
)
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.estimation.real_form import directions, stacked
from eit_fenicsx.fitting import tuning
from eit_fenicsx.fitting.fixed import Fixed
from eit_fenicsx.fitting.multipoles import Multipoles
from eit_fenicsx.fitting.parameters import (
    Parametrisation,
    State,
    polarisability,
    with_polarisability,
)
from eit_fenicsx.mesh.mesh import cell_spacing
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import Shape


@dataclass(frozen=True, eq=False)
class Objective:
    """Of `data` that `calibration` has corrected."""

    model: Model
    data: Observations
    fixed: Fixed
    calibration: Calibration
    damping: float = 0.0  # constant, in V² per squared unit of each parameter
    whitening: Callable[[Floats], Floats] | None = None  # of the weighted values
    surrogate: Multipoles | None = None  # which then stands in for the model

    @classmethod
    def calibrated(cls, model: Model, data: Observations, fixed: Fixed) -> Self:
        """Without a reference, the anomaly would bias a calibration, so a guess must do."""
        how = first_guess if data.reference is None else calibrate
        found = how(model, data, Phantom, fixed.shared.get("background"), fixed.z)
        return cls(model, data.corrected(found.offset, found.gains), fixed, found)

    @property
    def prior(self) -> State:
        """The homogeneous body. Fitted contact impedances are drawn weakly to its own."""
        return State(Phantom(self.calibration.background), self.calibration.z)

    def minimise(self, start: State, settings: Settings) -> Outcome[State]:
        phantom = self.unknowns(start.phantom).admitted(start.phantom)
        return levenberg_marquardt(
            self, State(phantom, start.z.astype(self.calibration.z.dtype)), settings
        )

    def unknowns(self, phantom: Phantom) -> Parametrisation:
        fixed, smallest = self.fixed.by_index(phantom), discretisation(self.model).resolution
        hosts = [
            self.host(shape, phantom.background) / phantom.background for shape in phantom.shapes
        ]
        return Parametrisation(
            phantom, fixed, self.model.setup.domain, smallest, np.array(hosts), self.data.is_complex
        )

    def host(self, shape: Shape, background: Number) -> Number:
        """The conductivity that a shape displaces at its centre: a region's, or the background."""
        base = discretisation(self.model)
        if base.problem.regions is None:
            return background
        distances = np.linalg.norm(self.model.mesh.centroids - LevelSet(shape).centre, axis=1)
        return base.known(background)[distances.argmin()].item()

    def polarisabilities(self, phantom: Phantom) -> Numbers:
        hosts = ((s.sigma, self.host(s, phantom.background)) for s in phantom.shapes)
        return np.array([polarisability(*pair) for pair in hosts])

    @property
    def has_plane_steps(self) -> bool:
        """Whether shapes enter a 2D mesh as the default step, whose errors have been measured."""
        base = discretisation(self.model)
        return (
            self.model.mesh.dim == 2 and not base.remeshes and type(base.problem.embedding) is Step
        )

    def simulate(self, x: State) -> Floats:
        return (self.surrogate or self.model).simulate(x.phantom, contact_impedance=x.z)

    def residual(self, x: State) -> Floats:
        """The weighted misfit of each used value, then the priors' terms."""
        misfit = self.weighted(self.simulate(x) - self.data.frames[0])
        unknowns = self.unknowns(x.phantom)
        z = (x.z - self.calibration.z)[: self._contacts] / self._contact_unit
        offsets = np.concatenate([x.phantom.parameters[unknowns.columns].real, stacked(z)])
        return np.concatenate([misfit, self._prior_weights(unknowns) * offsets])

    def misfit(self, residual: Floats) -> float:
        """The part of the cost that is due to the data."""
        return float(np.sum(residual[: self.data.count] ** 2))

    def jacobian(self, x: State) -> Floats:
        """Of the residual, by the free shape coordinates and then the contact impedances."""
        unknowns, model = self.unknowns(x.phantom), self.surrogate or self.model
        J = model.jacobian(x.phantom, contact_impedance=x.z) @ unknowns.tangent(x.phantom)
        if self._contacts:
            Jz = model.jacobian(x.phantom, contact_impedance=x.z, wrt="contact_impedance")
            J = np.hstack([J, self._contact_unit * Jz @ self._contact_directions])
        return np.vstack([self.weighted(J), np.diag(self._prior_weights(unknowns))])

    def smooth_jacobian(self, x: State) -> Floats:
        """The `jacobian` without the mesh's ripple, which would seem to tell size from contrast.

        A step ripples the more, the smaller a shape and the higher its contrast. In 2D the voltages
        are nearly linear in its polarisability, so their slopes are scaled up from a milder one.
        """
        if not self.has_plane_steps:
            return self.jacobian(x)
        unknowns = self.unknowns(x.phantom)
        p, factors = x.phantom.parameters.copy(), np.ones(len(unknowns.roles))
        for j in np.flatnonzero((unknowns.roles == "sigma") & unknowns.free):
            k, host = unknowns.owners[j], p[-1] * unknowns.hosts[unknowns.owners[j]]
            cells = LevelSet(x.phantom.shapes[k]).size / cell_spacing(self.model.mesh)
            mildest = np.clip(tuning.MILD_PER_CELL * cells, *tuning.MILD)
            if (excess := abs(mu := polarisability(p[j], host)) / mildest) > 1:
                p[j] = with_polarisability(mu / excess, host, 1.0)
                factors[(unknowns.owners == k) & (unknowns.roles != "sigma")] = excess
        J = self.jacobian(State(x.phantom.with_parameters(p), x.z))
        J[: self.data.count, : len(unknowns.columns)] *= factors[unknowns.columns]
        return J

    def weighted(self, rows: Floats) -> Floats:
        """An (N,) or (N, k) array as it acts on the misfit."""
        weighted = stacked(self.data.weighted(rows))
        return self.whitening(weighted) if self.whitening else weighted

    def constraints(self, x: State) -> tuple[Floats, Floats]:
        """A and b ≤ 0 such that a step s with A s ≥ b is admissible to first order."""
        (A, b), n = self.unknowns(x.phantom).constraints(x.phantom), self._contacts
        if self.surrogate:
            C, d = self.unknowns(x.phantom).apart(x.phantom)
            A, b = np.vstack([A, C]), np.append(b, d)
        (low, high), rise = self._resistance_bounds(x), self._contact_directions.real[:n]
        room = np.concatenate([(low - x.z.real)[:n], (x.z.real - high)[:n]]) / self._contact_unit
        return block_diag(A, np.vstack([rise, -rise])), np.concatenate([b, room])

    def moved(self, x: State, step: Floats) -> State | None:
        unknowns = self.unknowns(x.phantom)
        shapes, contacts = np.split(step, [len(unknowns.columns)])
        phantom = unknowns.moved(x.phantom, shapes, bend=not self.damping)
        z = x.z + self._contact_unit * self._contact_directions @ contacts
        z = z - z.real + np.clip(z.real, *self._resistance_bounds(x))
        return None if phantom is None else State(phantom, z)

    def linearise(self, x: State, residual: Floats) -> Stepper[State]:
        J, (A, b) = self.jacobian(x), self.constraints(x)
        solve: DampedStep | BrakedStep
        if self.damping:
            tangent = stacked(self.unknowns(x.phantom).tangent(x.phantom))
            brake = math.sqrt(self.damping) * self.data.weights.max() * tangent
            solve = BrakedStep(
                J, residual, A, b, np.pad(brake, ((0, 0), (0, J.shape[1] - brake.shape[1])))
            )
        else:
            solve = DampedStep(J, residual, A, b)

        def step(damping: float) -> tuple[State | None, float]:
            s, predicted = solve(damping)
            return self.moved(x, s), predicted

        return step

    def _resistance_bounds(self, x: State) -> tuple[Floats, Floats]:
        low, high = (bound * self._contact_unit for bound in CONTACT_BOUNDS)
        return np.minimum(low, x.z.real), np.maximum(high, x.z.real)

    @cached_property
    def floor(self) -> float:
        """The misfit that the discretisation alone may leave, once z has absorbed most of it.

        Against a reference frame it cancels, so it is relative to the change.
        """
        size = np.linalg.norm(self.data.weighted(self.data.changes[0]))
        share = 1.0 if self.data.reference is not None or not self._contacts else tuning.UNABSORBED
        if (
            self.surrogate
            and self.data.reference is not None
            and discretisation(self.model).is_generated
        ):
            share = tuning.IN_A_CHANGE
        return float(
            max(share * discretisation(self.model).quality.error * size, tuning.ROUNDING) ** 2
        )

    @cached_property
    def prior_deviation(self) -> float:
        """The error of one weighted value, as far as it is known before the fit."""
        variance = self.data.noise.variance if self.data.noise else 0.0
        return math.sqrt(variance + self.floor / self.data.count)

    @property
    def _contacts(self) -> int:
        """How many contact impedances are fitted."""
        return len(self.calibration.z) if self.fixed.z is None else 0

    @property
    def _contact_directions(self) -> Numbers:
        return directions(
            np.full(len(self.calibration.z), self.fixed.z is None), self.data.is_complex
        )

    @property
    def _contact_unit(self) -> float:
        return typical_width(self.model.setup.electrodes) / abs(self.calibration.background)

    def _prior_weights(self, unknowns: Parametrisation) -> Floats:
        modes = (unknowns.roles[unknowns.columns] == "mode") / tuning.MODE_DEVIATION
        sizes = np.abs(self.calibration.z) @ np.abs(self._contact_directions)
        deviation = IDEAL_CONTACT + sizes / self._contact_unit
        return self.prior_deviation * np.concatenate([modes, 1 / deviation])
