"""The parameters of a user's `Field` as unknowns, within their bounds and under their priors."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from weakref import WeakKeyDictionary

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers, Number, Numbers, apply_to_parts
from eit_fenicsx.backend.interface import state_key
from eit_fenicsx.inverse.complex_values import clip_real_part, real_directions
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Constraints, Data, Parameterisation, State
from eit_fenicsx.mesh.mesh import areas_in_view
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.interior.field import Field, parameter_bounds, parameter_priors

# A step goes at most this share of the way to a bound, as the field may be invalid on it.
_TO_A_BOUND = 0.99
# A parameter without bounds or a prior is taken to be within so many times its own size.
_UNBOUNDED = 1e3
# A step must change the field by as much as its derivative predicts, to within this factor. That is
# judged at so many points.
_TRUSTED, _PROBES = 1.5, 4096
_ROUNDING = 1e-11

_points: WeakKeyDictionary[Model, Floats] = WeakKeyDictionary()
# A fit asks for the Jacobian at its minimum several times, so each model's last one is kept.
_last_jacobians: WeakKeyDictionary[object, tuple[Hashable, Numbers]] = WeakKeyDictionary()


def scatter_points(model: Model) -> Floats:
    """Draw points (n, dim) evenly over a model's body, the same ones each time."""
    if model not in _points:
        mesh, rng = model.mesh, np.random.default_rng(0)
        areas = areas_in_view(mesh)
        corners = mesh.points[mesh.cells[rng.choice(len(areas), _PROBES, p=areas / areas.sum())]]
        shares = rng.dirichlet(np.ones(mesh.dim + 1), _PROBES)
        _points[model] = np.einsum("nk,nkd->nd", shares, corners)
    return _points[model]


@dataclass(frozen=True, eq=False)
class FieldParameters(Parameterisation[Field]):
    """The coordinates are the free parameters less their priors' means, each in a unit of its own.

    That unit is the least of the prior's deviation, the range of the bounds, and the size in the
    `template`. A complex parameter has two coordinates.
    """

    template: Field
    fixed: Mapping[int, Number]  # by index in Jacobian order
    probes: Floats  # (n, dim) points of the body, at which steps are judged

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
        """The distance that each coordinate can go, roughly."""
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
        key, last = state_key(value, state.z), _last_jacobians.get(state.model)
        if last is None or last[0] != key:
            last = key, state.model.jacobian(value, contact_impedance=state.z)
            _last_jacobians[state.model] = last
        J = data.select(state.amplify(last[1]) @ self.tangent(value))
        # Rounding leaves a uniform field a trace of contrast, which would ask for an endless step.
        sizes = np.linalg.norm(J, axis=0)
        return {"body": J * (sizes > _ROUNDING * sizes.max(initial=0))}

    def move(self, value: Field, step: Floats) -> Field | None:
        moved = self.take_step(value, step)
        return moved if moved and self._is_trusted(value, moved) else None

    def take_step(self, value: Field, step: Floats) -> Field | None:
        """Change the coordinates, as far as the bounds allow. None if that overflows."""
        p = value.parameters + self.tangent(value) @ step
        if not (np.abs(p) < 1e30).all():
            return None
        inside = clip_real_part(p, *parameter_bounds(value))
        return value.with_parameters(np.where(self.free, inside, p))

    def probe_changes(self, before: Field, after: Field) -> tuple[Numbers, Numbers]:
        """Find the change of σ at the probes: as its derivative predicts it, and as it is."""
        share, first = 1e-6, _probe(before, self)
        near = before.parameters + share * (after.parameters - before.parameters)
        slope = (before.with_parameters(near).conductivity(self.probes) - first) / share
        return slope, after.conductivity(self.probes) - first

    def constraints(self, value: Field) -> Constraints:
        (low, high), p = parameter_bounds(value), value.parameters.real
        rise = self.directions.real
        room = _TO_A_BOUND * np.r_[low - p, p - high] / np.tile(self._units, 2)
        binds = np.isfinite(room) & np.tile(self.free, 2)
        return np.vstack([rise, -rise])[binds], np.minimum(room[binds], 0)

    def _is_trusted(self, before: Field, after: Field) -> bool:
        """Whether a step changes the field about as much as the derivative along it predicts.

        Otherwise it may throw an object out of the body, never to return, and still lower the cost
        by mending the background. So any uniform change is left out. The measure is the mean
        modulus, in which a move of even the sharpest edge is linear.
        """
        changes = self.probe_changes(before, after)
        if not np.isfinite(changes).all():
            return False
        median = partial(np.median, axis=0)
        less, more = sorted(np.abs(c - apply_to_parts(median, c)).mean() for c in changes)
        return bool(more <= _TRUSTED * less + 1e-8 * np.abs(_probe(before, self)).mean())

    @cached_property
    def _units(self) -> Floats:
        sizes = np.abs(self.template.parameters)
        widths = np.ptp(parameter_bounds(self.template), axis=0)
        stated = np.minimum(widths, parameter_priors(self.template)[1])
        # A size near zero is more likely a place or a slope that vanishes than a tiny quantity.
        return np.minimum(stated, np.maximum(sizes, 1e-3 * max(sizes.max(), 1.0)))


@lru_cache(maxsize=1)
def _probe(field: Field, unknowns: FieldParameters) -> Numbers:
    """Evaluate a field at the probes. Many steps are tried from one field, so the last is kept."""
    return field.conductivity(unknowns.probes)
