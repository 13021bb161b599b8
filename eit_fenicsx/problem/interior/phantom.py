"""Shapes in a uniform background."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Booleans, Floats, Integers, Number, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.checks import number_array, passive, real_array
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.shapes import Shape, Value, check_dimension


@dataclass(frozen=True)
class Phantom:
    """A `background` conductivity in S/m with any number of `shapes`; later ones cover earlier.

    Any of the conductivities may be a complex admittivity σ + iωε.
    """

    background: Number
    shapes: Sequence[Shape] = ()

    def __post_init__(self) -> None:
        background = passive("The background conductivity", self.background, "S/m")
        if not isinstance(self.shapes, Sequence) or not all(
            isinstance(shape, Shape) for shape in self.shapes
        ):
            raise InputError("shapes must be a list of shapes, such as [Circle(r, x, y, sigma)].")
        object.__setattr__(self, "background", background)
        object.__setattr__(self, "shapes", tuple(self.shapes))

    @property
    def parameters(self) -> Numbers:
        """Each shape's fields in order, then the background: the columns of the Jacobian.

        They are complex if any conductivity is.
        """
        return np.array([*(v for s in self.shapes for v in s._values.values()), self.background])

    @property
    def names(self) -> list[str]:
        """The name of each parameter. With several shapes they are numbered: r_1, x_1, ..."""
        suffix = "_{}" if len(self.shapes) > 1 else ""
        numbered = enumerate(self.shapes, start=1)
        return [name + suffix.format(k) for k, s in numbered for name in s._values] + ["background"]

    def with_parameters(self, parameters: ArrayLike) -> "Phantom":
        """Return a phantom with the same kinds of shape and other `parameters`."""
        p = number_array("The parameters", parameters)
        if p.shape != (len(self.names),):
            raise InputError(
                f"Expected {len(self.names)} parameters ({', '.join(self.names)}), found shape "
                f"{p.shape}."
            )
        is_sigma = is_conductivity(self)
        if (bad := np.flatnonzero(~is_sigma & (p.imag != 0))).size:
            raise InputError(
                f"Only conductivities may be complex, but {self.names[bad[0]]} is {p[bad[0]]:g}. "
                "Give it no imaginary part."
            )
        groups, background = split(self, [v if is_sigma[k] else v.real for k, v in enumerate(p)])
        return Phantom(background, [s._with(g) for s, g in zip(self.shapes, groups, strict=True)])

    def conductivity(self, points: ArrayLike) -> Numbers:
        """Evaluate σ in S/m at `points` (..., dim) in m, with sharp edges."""
        points = real_array("The points", points)
        for shape in self.shapes:
            check_dimension(type(shape), points.shape[-1])
        regions = shape_numbers(self, points)
        return np.array([self.background, *(shape.sigma for shape in self.shapes)])[regions]


def shape_numbers(phantom: Phantom, points: Floats) -> Integers:
    """Find the number of the shape on top at each point, from 1; 0 in the background."""
    regions = np.zeros(points.shape[:-1], dtype=int)
    for k, shape in enumerate(phantom.shapes, start=1):
        regions[LevelSet(shape).beyond(points) < 0] = k
    return regions


def split(phantom: Phantom, p: Value) -> tuple[list[dict[str, Value]], Value]:
    """Split a vector in the Jacobian's order into each shape's named values and the background."""
    index = iter(range(len(phantom.names)))
    groups = [{name: p[next(index)] for name in shape._values} for shape in phantom.shapes]
    return groups, p[next(index)]


def is_conductivity(phantom: Phantom) -> Booleans:
    """Tell for each parameter whether it is a conductivity, and so may be complex."""
    return np.array([*(name == "sigma" for s in phantom.shapes for name in s._values), True])


def structure(phantom: Phantom) -> Hashable:
    """Return a key that is equal for phantoms that differ in values only, and so share code."""
    return tuple((type(shape), len(shape._values)) for shape in phantom.shapes)


def check_inside(phantom: Phantom, region: Domain) -> None:
    for k, shape in enumerate(phantom.shapes, start=1):
        check_dimension(type(shape), region.dim)
        gap = LevelSet(shape).clearance(region)
        if gap < -1e-12 * region.scale:
            centre = ", ".join(f"{x:g}" for x in shape._centre)
            raise InputError(
                f"The {shape.kind} at ({centre}), shape {k}, reaches {-gap:.3g} m outside "
                "the domain. Move it inside or make it smaller; lengths are in metres."
            )
