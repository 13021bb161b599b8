"""A conductivity that the user writes as a JAX function of parameters and position."""

import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from types import MethodType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import LARGEST, is_passive, number_array, real_array
from eit_fenicsx.problem.interior.tensors import check_tensors

if TYPE_CHECKING:
    from eit_fenicsx.problem.interior.field_programs import FieldPrograms

type Pairs = Mapping[str, Any]  # two numbers or arrays for each of some parameters, by name


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Field:
    """A conductivity given by `function(p, x)`, which is written with `jax.numpy`.

    p is a dict like `parameters`, whose values are numbers or arrays, real or complex. x is
    (n, dimension) in m. The function returns σ in S/m at each point, (n,). It may return a
    symmetric tensor at each instead, (n, dimension, dimension). It describes the whole body, so it
    replaces the conductivities of a setup's regions.

    `bounds` gives (low, high) by name, with None for an open side. `priors` gives a Gaussian's
    (mean, std) by name. Each is a number, or an array like the parameter. They guide fits only.

    Each value must depend on its own point alone. Keep the function smooth, because a jump has no
    derivative by its position. It is evaluated at the quadrature points, so its error then falls at
    the element's rate. It runs in float64 whatever your JAX settings, and is compiled once: as
    under `jax.jit`, later changes to a global variable do not reach it, and a new `lambda` compiles
    again.

    For `invert`, a field with more parameters than data needs priors, and `fixed` takes a whole
    parameter or one entry. With `admittivity=True` the field must be complex. A parameter that
    starts complex, even as `0.2 + 0j`, has both parts fitted, and its column of the Jacobian is
    along its real part.
    """

    function: Callable[[dict[str, Any], Any], Any]
    _arrays: dict[str, Numbers]
    _bounds: Floats  # (2, parameters)
    _priors: tuple[Numbers, Floats]

    def __init__(
        self,
        function: Callable[[dict[str, Any], Any], Any],
        parameters: Mapping[str, ArrayLike],
        bounds: Pairs | None = None,
        priors: Pairs | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(
                f"A Field needs a function of (p, x) and then its parameters, not {function!r:.40}."
            )
        arrays = _check_parameters(parameters)
        vars(self).update(function=function, _arrays=arrays)
        vars(self).update(_bounds=_check_bounds(self, bounds), _priors=_check_priors(self, priors))

    @property
    def values(self) -> dict[str, Any]:
        """The parameters by name: numbers, and arrays that cannot be written to."""
        return {name: a if a.ndim else a.item() for name, a in self._arrays.items()}

    @property
    def parameters(self) -> Numbers:
        """All values as one vector, in the dict's order: the columns of the Jacobian."""
        return np.concatenate([array.ravel() for array in self._arrays.values()])

    @property
    def names(self) -> list[str]:
        """The name of each of the `parameters`. An array's entries are named like w[0,1]."""
        return [
            f"{name}[{','.join(map(str, index))}]" if index else name
            for name, array in self._arrays.items()
            for index in np.ndindex(array.shape)
        ]

    def with_parameters(self, parameters: ArrayLike) -> "Field":
        """Return the same function, bounds and priors with another vector of `parameters`."""
        flat = number_array("The parameters", parameters)
        sizes = [array.size for array in self._arrays.values()]
        if flat.shape != (sum(sizes),):
            raise InputError(
                f"Expected {sum(sizes)} parameters (the values of {', '.join(self._arrays)}), "
                f"found shape {flat.shape}."
            )
        values = {}
        for (name, old), new in zip(
            self._arrays.items(), np.split(flat, np.cumsum(sizes)[:-1]), strict=True
        ):
            is_complex = np.iscomplexobj(old) or new.imag.any()
            values[name] = (new.astype(complex) if is_complex else new.real).reshape(old.shape)
        other = copy.copy(self)
        vars(other).update(_arrays=_check_parameters(values))
        return other

    def conductivity(self, points: ArrayLike) -> Numbers:
        """Evaluate σ in S/m at `points` (..., dim) in m."""
        points = real_array("The points", points)
        if points.shape[-1:] not in ((2,), (3,)):
            raise InputError(f"The points must be (..., 2) or (..., 3), not {points.shape}.")
        flat = points.reshape(-1, points.shape[-1])
        sigma = compile_field(self, flat.shape[1]).evaluate(self.parameters, flat)
        return sigma.reshape(points.shape[:-1] + sigma.shape[1:])

    def __repr__(self) -> str:
        shown = (
            f"{name}=<{'×'.join(map(str, a.shape))} values>" if a.ndim else f"{name}={a.item():.6g}"
            for name, a in self._arrays.items()
        )
        return f"Field({getattr(self.function, '__name__', 'function')}, {', '.join(shown)})"


def parameter_bounds(field: Field) -> tuple[Floats, Floats]:
    """Return the lower and upper bound of each parameter's real part, ±inf where there is none."""
    lower, upper = field._bounds.copy()
    return lower, upper


def parameter_priors(field: Field) -> tuple[Numbers, Floats]:
    """Return the mean and standard deviation of each parameter's prior; 0 and inf without one."""
    mean, std = field._priors
    return mean.copy(), std.copy()


def field_structure(field: Field) -> Hashable:
    """Return a key that is equal for fields that differ in their values only."""
    return _Function(field.function), _layout(field)


def compile_field(field: Field, dim: int) -> "FieldPrograms":
    """Return the field's compiled values and derivatives. The first call imports JAX."""
    from eit_fenicsx.problem.interior.field_programs import programs_for

    return programs_for(_Function(field.function), _layout(field), dim)


def sample_field(field: Field, points: Floats) -> Numbers:
    """Evaluate σ at (..., dim) points of a body, and refuse values that no material has."""
    sigma = field.conductivity(points)
    if sigma.ndim > points.ndim:
        flat = points.reshape(-1, points.shape[-1])
        return check_tensors(sigma, lambda k: f"The field's conductivity at {_as_text(flat[k])}")
    if not (is_valid := is_passive(sigma)).all():
        first = np.unravel_index(is_valid.argmin(), is_valid.shape)
        remedy = (
            "Keep it positive, as jnp.exp does, or give the parameters other values and bounds."
            if np.isfinite(sigma[first])
            else "Look for a division by zero, an overflow, or a root or logarithm below zero."
        )
        raise InputError(
            f"The field's conductivity must be positive and finite, but is {sigma[first]:.3g} S/m "
            f"at {_as_text(points[first])}. {remedy}"
        )
    return sigma


@dataclass(frozen=True, eq=False)
class _Function:
    """A function as a dictionary key, even if it is an object that cannot be hashed."""

    call: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.call(*arguments)

    @property
    def _identity(self) -> tuple[int, int]:
        # Each look-up of a method makes a new object, but of the same instance and function.
        method = self.call
        if isinstance(method, MethodType):
            return id(method.__self__), id(method.__func__)
        return id(method), 0

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Function) and self._identity == other._identity


def _as_text(point: Floats) -> str:
    return f"({', '.join(f'{x:.3g}' for x in point)})"


def _layout(field: Field) -> tuple[tuple[str, tuple[int, ...], bool], ...]:
    """List each parameter's name, its shape and whether it is complex."""
    return tuple((name, a.shape, np.iscomplexobj(a)) for name, a in field._arrays.items())


def _check_parameters(parameters: object) -> dict[str, Numbers]:
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError(
            "A Field's parameters must be a dict of at least one name and its value, such as "
            f'{{"level": 0.1}}, not {parameters!r:.40}.'
        )
    arrays = {}
    for name, value in parameters.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"A parameter's name must be a line of text, not {name!r:.40}.")
        array = arrays[name] = number_array(f"The parameter '{name}'", value)
        if not array.size:
            raise InputError(f"The parameter '{name}' is an empty array. Remove it.")
        if not (abs(array) <= LARGEST).all():
            raise InputError(f"The parameter '{name}' must be finite. Give it a number.")
    return arrays


def _check_bounds(field: Field, bounds: Pairs | None) -> Floats:
    sides = _flatten_pairs(field, "bounds", "(low, high)", bounds, (-np.inf, np.inf))
    lower, upper = (real_array("The bounds", side) for side in sides)
    values = field.parameters.real
    if (bad := np.flatnonzero(~(lower < upper))).size:
        k = bad[0]
        raise InputError(
            f"The bounds of '{field.names[k]}' must be (low, high) with low below high, not "
            f"({lower[k]:g}, {upper[k]:g}). To hold a parameter in a fit, use `fixed`."
        )
    if (bad := np.flatnonzero((values < lower) | (values > upper))).size:
        k = bad[0]
        raise InputError(
            f"The parameter '{field.names[k]}' is {values[k]:g}, outside its bounds "
            f"({lower[k]:g}, {upper[k]:g}). Give it a value within them."
        )
    return np.array([lower, upper])


def _check_priors(field: Field, priors: Pairs | None) -> tuple[Numbers, Floats]:
    mean, std = _flatten_pairs(field, "priors", "(mean, std)", priors, (0.0, np.inf))
    std = real_array("The priors' standard deviations", std)
    if (bad := np.flatnonzero(~(np.isfinite(mean) & (std > 0)))).size:
        k = bad[0]
        raise InputError(
            f"The prior of '{field.names[k]}' needs a finite mean and a standard deviation above "
            f"0, not ({mean[k]:g}, {std[k]:g}). To hold a parameter in a fit, use `fixed`."
        )
    return mean, std


def _flatten_pairs(
    field: Field, what: str, form: str, pairs: Pairs | None, defaults: tuple[float, float]
) -> list[Numbers]:
    """Spread the pairs given by name into two vectors over all parameters."""
    pairs = {} if pairs is None else pairs
    if not isinstance(pairs, Mapping):
        raise InputError(f'The {what} must be a dict like {{"name": {form}}}, not {pairs!r:.40}.')
    if unknown := [name for name in pairs if name not in field._arrays]:
        raise InputError(
            f"The {what} name {unknown[0]!r}, which is no parameter. Choose from: "
            f"{', '.join(field._arrays)}."
        )
    sides: tuple[list[Numbers], list[Numbers]] = [], []
    for name, array in field._arrays.items():
        try:
            for side, given, default in zip(
                sides, pairs.get(name, defaults), defaults, strict=True
            ):
                values = number_array(name, default if given is None else given)
                side.append(np.broadcast_to(values, array.shape).ravel())
        except (TypeError, ValueError):
            each = f"a number or an array of shape {array.shape}" if array.ndim else "a number"
            raise InputError(
                f"The {what} of '{name}' must be a pair {form}, each {each}, not "
                f"{pairs[name]!r:.40}."
            ) from None
    return [np.concatenate(side) for side in sides]
