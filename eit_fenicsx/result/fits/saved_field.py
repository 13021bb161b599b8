"""A fitted `Field` in a file: its numbers and its values on a grid, but never its code."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import scipy
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.problem.interior.field import Field, parameter_bounds, parameter_priors

# The grid's points a side, by dimension, and the digits that are kept of each value.
_POINTS, _DIGITS = {2: 241, 3: 49}, 5


@dataclass(frozen=True, eq=False)
class _Picture:
    """Stands in for a field's function, with its values for one vector of parameters."""

    name: str
    parameters: Numbers
    box: Floats  # (2, dim): the grid's first and last point, in m
    sigma: Numbers  # in S/m, with an axis for x, y and any z, and then two for a tensor

    @property
    def __name__(self) -> str:
        return self.name

    def __call__(self, *arguments: Any) -> NoReturn:
        raise InputError(
            "A saved fit holds a field's numbers and picture, but not its function. Put them into "
            "your own field with field.with_parameters(fit.phantom.parameters)."
        )


class SavedField(Field):
    """A field from a file. Its `conductivity` is interpolated, and it cannot be simulated."""

    function: _Picture

    def conductivity(self, points: ArrayLike) -> Numbers:
        """Interpolate σ in S/m at (..., dimension) points. It is NaN beyond the bounding box."""
        picture, points = self.function, real_array("The points", points)
        if not np.array_equal(self.parameters, picture.parameters):
            picture()
        if points.shape[-1:] != (dim := picture.box.shape[1],):
            raise InputError(f"The points must be (..., {dim}), not {points.shape}.")
        axes = [*map(np.linspace, *picture.box, picture.sigma.shape)]
        flat = points.reshape(-1, dim)
        sigma = scipy.interpolate.interpn(axes, picture.sigma, flat, bounds_error=False)
        return sigma.reshape(points.shape[:-1] + sigma.shape[1:])


def describe_field(field: Field) -> dict[str, Any]:
    """List the name of a field's function, and the name and shape of each of its values."""
    layout = [
        {"name": name, "shape": list(np.shape(value)), "complex": bool(np.iscomplexobj(value))}
        for name, value in field.values.items()
    ]
    return {"function": str(getattr(field.function, "__name__", "function")), "layout": layout}


def encode_field(field: Field, domain: Domain) -> dict[str, Any]:
    """Describe a field with its bounds, priors and picture. None stands for an infinity."""
    picture = field.function if isinstance(field, SavedField) else _take_picture(field, domain)
    sigma, (mean, std) = picture.sigma, parameter_priors(field)
    parts = [sigma.real, sigma.imag] if np.iscomplexobj(sigma) else [sigma]
    return describe_field(field) | {
        "bounds": [_encode_infinities(side) for side in parameter_bounds(field)],
        "priors": [mean.tolist(), _encode_infinities(std)],
        "grid": {"box": picture.box.tolist(), "shape": list(sigma.shape)},
        "sigma": [[float(f"{x:.{_DIGITS}g}") for x in part.ravel().tolist()] for part in parts],
    }


def decode_field(plain: Mapping[str, Any], parameters: Numbers) -> SavedField:
    """Undo `encode_field`, for a field with these parameters."""
    real, *imaginary = np.array(plain["sigma"], dtype=float).reshape(-1, *plain["grid"]["shape"])
    box = np.array(plain["grid"]["box"], dtype=float).reshape(2, -1)
    if not (box[0] < box[1]).all() or real.ndim - box.shape[1] not in (0, 2):
        raise ValueError("an impossible grid")
    sigma = real + 1j * imaginary[0] if imaginary else real
    ends = np.cumsum([np.prod(entry["shape"], dtype=int) for entry in plain["layout"]])

    def by_name(flat: ArrayLike, missing: float = np.nan) -> dict[str, Numbers]:
        numbers = np.array([missing if x is None else x for x in np.ravel(flat)])
        pieces = zip(plain["layout"], np.split(numbers, ends[:-1]), strict=True)
        return {entry["name"]: piece.reshape(entry["shape"]) for entry, piece in pieces}

    def pair_up(key: str, *missing: float) -> dict[str, Any]:
        first, second = map(by_name, plain[key], missing)
        return {name: (first[name], second[name]) for name in first}

    values = {
        name: value + 0j if entry["complex"] else value.real
        for entry, (name, value) in zip(plain["layout"], by_name(parameters).items(), strict=True)
    }
    picture = _Picture(str(plain["function"]), parameters, box, sigma)
    bounds, priors = pair_up("bounds", -np.inf, np.inf), pair_up("priors", 0.0, np.inf)
    return SavedField(picture, values, bounds, priors)


def _take_picture(field: Field, domain: Domain) -> _Picture:
    """Evaluate a field on a grid over the body. Outside it, a field may have no finite value."""
    box = domain.bounds + 1e-6 * domain.scale * np.array([[-1], [1]])
    axes = np.linspace(box[0], box[1], _POINTS[domain.dim]).T
    sigma = field.conductivity(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))
    is_bad = ~np.isfinite(sigma).reshape(*sigma.shape[: domain.dim], -1).all(axis=-1)
    if is_bad.any():
        nearest = scipy.ndimage.distance_transform_edt(is_bad, None, False, return_indices=True)
        sigma = np.nan_to_num(sigma[tuple(nearest)])
    return _Picture("", field.parameters, box, sigma)


def _encode_infinities(values: Floats) -> list[float | None]:
    return [None if np.isinf(x) else x for x in values.tolist()]
