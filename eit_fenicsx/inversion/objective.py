"""The least-squares problem of fitting shapes, with the contact impedances as nuisances."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inversion.damped_step import BrakedStep, DampedStep
from eit_fenicsx.inversion.fixed import Fixed
from eit_fenicsx.inversion.levenberg_marquardt import (
    Outcome,
    Settings,
    Stepper,
    levenberg_marquardt,
)
from eit_fenicsx.inversion.observations import Observations
from eit_fenicsx.inversion.unknowns import State, Unknowns
from eit_fenicsx.model import Model
from eit_fenicsx.problem.phantom import Phantom

# Bounds on a fitted z, and the least spread of its prior, in units of electrode width / σ.
_CONTACT_BOUNDS = (1e-6, 1e3)
_CONTACT_SPREAD = 0.1
# The spread of the prior on the modes of an outline. It matters only for modes the data miss.
_MODE_SPREAD = 0.2
# Model error is smooth, so it weighs on parameters as noise would if gathered in this few values.
SYSTEMATIC_VALUES = 8
# No relative misfit below this means anything.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Objective:
    """The predicted frame is `offset + gain × model`; see `calibration`."""

    model: Model
    data: Observations
    fixed: Fixed
    prior: State  # the empty body; fitted contact impedances are drawn weakly to its own
    gain: Floats | float = 1.0
    offset: Floats | float = 0.0
    damping: float = 0.0  # constant, in V² per squared unit of each parameter
    _unknowns: dict[object, Unknowns] = field(default_factory=dict, init=False)

    def minimise(self, start: State, settings: Settings) -> Outcome[State]:
        phantom = self.unknowns(start.phantom).admitted(start.phantom)
        return levenberg_marquardt(self, State(phantom, start.z), settings)

    def on(self, model: Model) -> Self:
        return replace(self, model=model)

    def unknowns(self, phantom: Phantom) -> Unknowns:
        if phantom._structure not in self._unknowns:
            fixed: Mapping[int, float] = self.fixed.by_index(phantom)
            known = Unknowns(phantom, fixed, self.model._region, self.model._resolution)
            self._unknowns[phantom._structure] = known
        return self._unknowns[phantom._structure]

    def predict(self, x: State) -> Floats:
        return self.offset + self.gain * self.model.simulate(x.phantom, contact_impedance=x.z)

    def residual(self, x: State) -> Floats:
        """The weighted misfit of each used value, then the priors' terms."""
        misfit = self.data.weighted(self.predict(x) - self.data.values)
        unknowns = self.unknowns(x.phantom)
        z = (x.z - self.prior.z)[: self._contacts] / self._contact_unit
        offsets = np.concatenate([x.phantom.parameters[unknowns.free], z])
        return np.concatenate([misfit, self._prior_weights(unknowns) * offsets])

    def misfit(self, residual: Floats) -> float:
        """The part of the cost that is due to the data."""
        return float(np.sum(residual[: self.data.used.sum()] ** 2))

    def jacobian(self, x: State) -> Floats:
        """Of the residual, by the free shape coordinates and then the contact impedances."""
        unknowns = self.unknowns(x.phantom)
        J = self.model.jacobian(x.phantom, contact_impedance=x.z) @ unknowns.tangent(x.phantom)
        if self._contacts:
            Jz = self.model.jacobian(x.phantom, contact_impedance=x.z, wrt="contact_impedance")
            J = np.hstack([J, self._contact_unit * Jz])
        return np.vstack([self.sensitivity(J), np.diag(self._prior_weights(unknowns))])

    def sensitivity(self, J: Floats) -> Floats:
        """Columns of the model's Jacobian as they act on the misfit."""
        return self.data.weighted((self.gain * J.T).T)

    def linearise(self, x: State, residual: Floats) -> Stepper[State]:
        unknowns, n = self.unknowns(x.phantom), self._contacts
        A, b = unknowns.constraints(x.phantom)
        low = np.minimum(_CONTACT_BOUNDS[0] * self._contact_unit, x.z)
        high = np.maximum(_CONTACT_BOUNDS[1] * self._contact_unit, x.z)
        room = np.concatenate([(low - x.z)[:n], (x.z - high)[:n]]) / self._contact_unit
        A, b = block_diag(A, np.vstack([np.eye(n), -np.eye(n)])), np.concatenate([b, room])
        J = self.jacobian(x)
        solve: DampedStep | BrakedStep
        if self.damping:
            brake = math.sqrt(self.damping) * self.data.weights.max() * unknowns.tangent(x.phantom)
            solve = BrakedStep(J, residual, A, b, np.pad(brake, ((0, 0), (0, n))))
        else:
            solve = DampedStep(J, residual, A, b)

        def step(damping: float) -> tuple[State | None, float]:
            s, predicted = solve(damping)
            phantom = unknowns.moved(x.phantom, s[: len(s) - n], bend=not self.damping)
            z = np.clip(x.z + self._contact_unit * s[len(s) - n :], low, high) if n else x.z
            return (None if phantom is None else State(phantom, z)), predicted

        return step

    @cached_property
    def floor(self) -> float:
        """The misfit that the discretisation alone may leave, once z has absorbed most of it.

        Against a reference frame it cancels, so it is relative to the change.
        """
        size = np.linalg.norm(self.data.weighted(self.data.change))
        share = 1.0 if self.data.reference is not None or not self._contacts else 0.03
        return float(max(share * self.model._quality.error * size, ROUNDING) ** 2)

    @cached_property
    def prior_deviation(self) -> float:
        """The error of one weighted value, as far as it is known before the fit."""
        variance = self.data.noise.variance if self.data.noise else 0.0
        return math.sqrt(variance + self.floor / self.data.used.sum())

    @property
    def _contacts(self) -> int:
        """How many contact impedances are fitted."""
        return len(self.prior.z) if self.fixed.z is None else 0

    @property
    def _contact_unit(self) -> float:
        return self.model.setup.electrodes._typical_width / self.prior.phantom.background

    def _prior_weights(self, unknowns: Unknowns) -> Floats:
        modes = (unknowns.roles[unknowns.free] == "mode") / _MODE_SPREAD
        spread = _CONTACT_SPREAD + self.prior.z[: self._contacts] / self._contact_unit
        return self.prior_deviation * np.concatenate([modes, 1 / spread])
