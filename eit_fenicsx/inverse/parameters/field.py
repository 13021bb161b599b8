"""The parameters of a user's `Field` as unknowns, within their bounds and under their priors."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers, Number, Numbers
from eit_fenicsx.inverse.complex_values import real_directions
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Constraints, Data, Parameterisation, State
from eit_fenicsx.problem.interior.field import Field, parameter_bounds, parameter_priors

# A step goes at most this share of the way to a bound, as the field may be invalid on it.
_TO_A_BOUND = 0.99
# A parameter without bounds or a prior is taken to be within so many times its own size.
_UNBOUNDED = 1e3


@dataclass(frozen=True, eq=False)
class FieldParameters(Parameterisation[Field]):
    """The coordinates are the free parameters less their priors' means, each in a unit of its own.

    That unit is the deviation of the prior, or the range of the bounds, or else the size
    in the `template`. A complex parameter has two coordinates.
    """

    template: Field
    fixed: Mapping[int, Number]  # by index in Jacobian order

    @cached_property
    def free(self) -> Booleans:
        return ~np.isin(np.arange(len(self._units)), list(self.fixed))

    @cached_property
    def directions(self) -> Numbers:
        """A matrix (parameters, free coordinates) with 1 or i where the two belong together."""
        values = self.template.values.values()
        is_complex = np.concatenate([np.full(np.size(v), np.iscomplexobj(v)) for v in values])
        return real_directions(self.free, is_complex)

    @cached_property
    def columns(self) -> Integers:
        """The parameter of each free coordinate."""
        return np.abs(self.directions).argmax(axis=0)

    @property
    def prior(self) -> Gaussian:
        return Gaussian.with_deviations(
            (parameter_priors(self.template)[1] / self._units)[self.columns]
        )

    @property
    def ranges(self) -> Floats:
        """About how far each coordinate can go."""
        widths = np.ptp(parameter_bounds(self.template), axis=0) / self._units
        sizes = _UNBOUNDED * np.maximum(1, 1 / self._units)
        return np.where(np.isfinite(widths), widths, sizes)[self.columns]

    def tangent(self, field: Field) -> Numbers:
        """The derivatives (parameters, free coordinates) of the parameters by the coordinates."""
        return self._units[:, None] * self.directions

    def admit(self, field: Field) -> Field:
        """Put the fixed values in place."""
        parameters = field.parameters + 0j
        parameters[list(self.fixed)] = list(self.fixed.values())
        return field.with_parameters(parameters)

    def apply(self, value: Field, state: State) -> State:
        return replace(state, conductivity=value)

    def coordinates(self, value: Field) -> dict[Hashable, Floats]:
        offsets = (value.parameters - parameter_priors(value)[0]) / self._units
        return {"body": (offsets @ self.directions.conj()).real}

    def jacobians(self, value: Field, state: State, data: Data) -> dict[Hashable, Numbers]:
        return {"body": data.select(state.jacobian() @ self.tangent(value))}

    def move(self, value: Field, step: Floats) -> Field | None:
        p = value.parameters + self.tangent(value) @ step
        if not (np.abs(p) < 1e30).all():
            return None
        inside = np.where(self.free, np.clip(p.real, *parameter_bounds(value)), p.real)
        return value.with_parameters(p - p.real + inside)

    def constraints(self, value: Field) -> Constraints:
        (low, high), p = parameter_bounds(value), value.parameters.real
        rise = self.directions.real
        room = _TO_A_BOUND * np.r_[low - p, p - high] / np.tile(self._units, 2)
        binds = np.isfinite(room) & np.tile(self.free, 2)
        return np.vstack([rise, -rise])[binds], np.minimum(room[binds], 0)

    @cached_property
    def _units(self) -> Floats:
        sizes = np.abs(self.template.parameters)
        widths = np.ptp(parameter_bounds(self.template), axis=0)
        stated = np.minimum(widths, parameter_priors(self.template)[1])
        # A size near zero is more likely a place or a slope that vanishes than a tiny quantity.
        own = np.where(sizes > 1e-6 * sizes.max(), sizes, 1.0)
        return np.where(np.isfinite(stated), stated, own)
