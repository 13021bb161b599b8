"""Inclusions. A shape is its fields and one level-set function; all else is derived."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats, Integers, Number
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import finite, passive, positive, real_array

# A float, a NumPy or JAX array, or a UFL expression.
type Value = Any
# Whatever has sqrt, sin, cos, arctan, minimum and maximum for such values: `numpy`, for one.
type Math = Any
type Values = Mapping[str, Value]

_ANGLES = np.linspace(0, 2 * np.pi, 720, endpoint=False)
_DIRECTIONS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])
# A spiral that covers the unit sphere evenly.
_HEIGHTS, _SPIRAL = (np.arange(720) + 0.5) / 360 - 1, np.arange(720) * np.pi * (3 - np.sqrt(5))
_ALL_ROUND = np.vstack([np.sqrt(1 - _HEIGHTS**2) * [np.cos(_SPIRAL), np.sin(_SPIRAL)], _HEIGHTS])
MAX_MODES = 12
UNIT_BALL = {2: math.pi, 3: 4 * math.pi / 3}


# Each kind of shape by its name. A subclass of `Shape` enters itself.
KINDS: dict[str, type["Shape"]] = {}


class Shape(ABC):
    """An inclusion, all of whose outline can be seen from its centre. Subclass it for your own.

    Write a frozen dataclass whose fields are numbers. Among them are the centre `x`, `y` and, in
    3D, `z`, in m, and the conductivity `sigma` in S/m, real or complex. List the fields that are
    sizes in m in `lengths`, and any that are degrees in `angles`; the rest have no unit. Then
    write `level`. The name `kind` is the class's own in lower case, unless you state one.

    A shape must lie wholly inside the body. A saved fit keeps its numbers and its outline, so it
    opens and is drawn anywhere. To simulate the loaded shape, define or import its class before
    `Fit.load`.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    kind: ClassVar[str]  # the name of this kind of shape, in files and in `invert`
    lengths: ClassVar[tuple[str, ...]] = ()  # the names of the fields that are sizes in m
    angles: ClassVar[tuple[str, ...]] = ()  # the names of the fields that are in degrees
    _axes: ClassVar[tuple[str, ...]]
    _directions: ClassVar[Floats]
    _is_checked: ClassVar[bool]
    sigma: Number  # the conductivity in S/m, real or complex

    def __init_subclass__(cls) -> None:
        for name in ("level", "lengths", "angles"):  # release 0.1.0 had an underscore before each
            if f"_{name}" in vars(cls):
                setattr(cls, name, vars(cls)[f"_{name}"])
        names = {name for base in cls.__mro__ for name in inspect.get_annotations(base)}
        cls._axes = ("x", "y", "z") if "z" in names else ("x", "y")
        cls._directions, cls._is_checked = _ALL_ROUND if "z" in names else _DIRECTIONS, False
        if "kind" not in vars(cls) and ("level" in vars(cls) or not hasattr(cls, "kind")):
            cls.kind = cls.__name__.lower()
        taken = KINDS.get(cls.kind)
        is_ours = taken is not None and taken.__module__.startswith("eit_fenicsx.")
        if "x" in names and "kind" in vars(cls) and not is_ours:
            KINDS[cls.kind] = cls

    @abstractmethod
    def level(self, m: Math, p: Values, offset: Sequence[Value]) -> Value:
        """Compute (|d| / R)², where R is how far the outline lies from the centre along d.

        d is the `offset` of a point from the centre: a list of its two or three coordinates. So
        the result is below 1 inside. Take the fields from the dict `p`, never from `self`, and
        use only arithmetic and the functions of `m`: sqrt, sin, cos, arctan, minimum and maximum.
        The same lines then run on NumPy, UFL and JAX values, and can be differentiated.
        """

    @classmethod
    def _near(cls, circle: "RoundShape") -> Self:
        """Make a shape of this kind that resembles the circle or sphere, to start a fit from."""
        values = {f.name: 0.0 if f.default is MISSING else f.default for f in fields(cls)}
        # Not quite round and not along an axis, or the data would say nothing of the angles.
        sizes = circle.r * 1.1 ** (np.linspace(1, -1, len(cls.lengths)) * (len(cls.lengths) > 1))
        values |= dict.fromkeys(cls.angles, 20.0) | dict(zip(cls.lengths, sizes, strict=True))
        return cls(**values | {name: getattr(circle, name) for name in (*cls._axes, "sigma")})

    def __post_init__(self) -> None:
        for name, value in self._values.items():
            label = f"The {self.kind}'s {name}"
            if name in self.lengths:
                object.__setattr__(self, name, positive(label, value, "m"))
            elif name == "sigma":
                object.__setattr__(self, name, passive(f"{label} (conductivity)", value, "S/m"))
            elif hasattr(self, name):
                object.__setattr__(self, name, finite(label, value))
        if not self._is_checked:
            self._check_class()
            type(self)._is_checked = True

    def _check_class(self) -> None:
        """Refuse a subclass that does not keep to the protocol."""
        name, values = type(self).__name__, self._values
        if not self.lengths or not {*self._axes, "sigma", *self.lengths, *self.angles} <= {*values}:
            raise InputError(
                f"The shape {name} needs the fields x, y and sigma, and a tuple that names the "
                'fields that are its sizes, as in lengths = ("r",).'
            )
        near, far = (self.level(np, values, list(k * self._directions)) for k in (1, 2))
        if not (np.all(near > 0) and np.allclose(far, 4 * near, rtol=1e-6, atol=0)):
            raise InputError(
                f"{name}.level must be positive, and grow as the square of the offset. Return "
                "(distance from the centre / the outline's distance in that direction) squared."
            )

    @property
    def outline(self) -> Floats:
        """(720, dim) points on the outline, in m; in 2D they run counterclockwise."""
        rays = self._stretch @ self._directions
        return self._centre + (self.level(np, self._values, list(rays)) ** -0.5 * rays).T

    @property
    def _stretch(self) -> Floats:
        """A matrix that maps a ball roughly onto the shape, so that `outline` covers it evenly."""
        return np.eye(len(self._axes))

    @property
    def _values(self) -> dict[str, float]:
        if not is_dataclass(self):
            raise InputError(
                f"Write @dataclass(frozen=True) above the class {type(self).__name__}."
            )
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _with(self, values: Mapping[str, float]) -> Self:
        return replace(self, **values)

    def _size_at(self, p: Values) -> Value:
        """A mean radius."""
        return math.prod(p[name] for name in self.lengths) ** (1 / len(self.lengths))

    def _content_at(self, p: Values) -> Value:
        dim = len(self._axes)
        return UNIT_BALL[dim] * np.mean(self.level(np, p, list(self._directions)) ** (-dim / 2))

    def _canonical(self) -> Self:
        return self

    def _reorient(self, matrix: Floats) -> Self:
        return self

    @property
    def _centre(self) -> Floats:
        return np.array([getattr(self, axis) for axis in self._axes])


class _Flat(Shape):
    @property
    def area(self) -> float:
        """The area, in m²."""
        return float(self._content_at(self._values))


class SolidShape(Shape):
    """A shape in three dimensions."""

    @property
    def volume(self) -> float:
        """The volume, in m³."""
        return float(self._content_at(self._values))


class RoundShape(Shape):
    """All that lies within `r` of the centre."""

    lengths = ("r",)
    r: float

    def level(self, m: Math, p: Values, offset: Sequence[Value]) -> Value:
        return sum((x**2 for x in offset[1:]), offset[0] ** 2) / p["r"] ** 2


@dataclass(frozen=True)
class Circle(RoundShape, _Flat):
    """A circle of radius `r` about (`x`, `y`), in m, with conductivity `sigma` in S/m."""

    r: float
    x: float
    y: float
    sigma: Number

    kind = "circle"


@dataclass(frozen=True)
class Sphere(RoundShape, SolidShape):
    """A sphere of radius `r` about (`x`, `y`, `z`), in m, with conductivity `sigma` in S/m."""

    r: float
    x: float
    y: float
    z: float
    sigma: Number

    kind = "sphere"


BALLS: dict[int, Any] = {2: Circle, 3: Sphere}


def named_values(shape: Shape) -> dict[str, float]:
    """The parameters by name, in Jacobian order."""
    return shape._values


def with_values(shape: Shape, values: Mapping[str, float]) -> Shape:
    """The same kind of shape with some parameters changed."""
    return shape._with(values)


def axes_of(shape: Shape | type[Shape]) -> tuple[str, ...]:
    return shape._axes


def outline_triangles(shape: Shape) -> Integers:
    """Join the points of a 3D shape's `outline` into triangles (n, 3) that face outward."""
    triangles = scipy.spatial.ConvexHull(_ALL_ROUND.T).simplices
    is_inward = np.linalg.det((shape.outline - shape._centre)[triangles]) < 0
    return np.where(is_inward[:, None], triangles[:, ::-1], triangles)


def is_built_in(kind: type[Shape]) -> bool:
    """Whether a class is one of ours, which any process can make again from its fields."""
    return kind.__module__.startswith("eit_fenicsx.")


def reorient(shape: Shape, matrix: Floats) -> Shape:
    """Turn or reflect an ellipsoid or a rod about its centre. Any other shape stays as it is."""
    return shape._reorient(matrix)


def near(kind: type[Shape], circle: RoundShape) -> Shape:
    """Make a start for fitting that kind of shape where a circle, or a sphere, was found."""
    return kind._near(circle)


def canonical_form(shape: Shape) -> Shape:
    """The same region under the one description that results use."""
    return shape._canonical()


def role(shape: Shape, name: str) -> str:
    """Whether a parameter is a length, an axis, an angle, sigma or a mode of the outline."""
    roles = {"length": shape.lengths, "axis": shape._axes, "angle": shape.angles}
    return next(
        (r for r, names in roles.items() if name in names), "mode" if name != "sigma" else name
    )


def ball(r: float, centre: Floats | Sequence[float], sigma: Number) -> RoundShape:
    """Make a circle or a sphere, as the centre has two coordinates or three."""
    return BALLS[len(centre)](r, *centre, sigma)


def example(kind: type[Shape]) -> Shape:
    """Make some shape of that kind, for the names of its parameters."""
    return kind._near(ball(1.0, np.zeros(len(kind._axes)), 1.0))


def check_dimension(kind: type[Shape], dim: int) -> None:
    if len(kind._axes) != dim:
        others = ", ".join(name for name, k in KINDS.items() if len(k._axes) == dim)
        raise InputError(
            f"The shape '{kind.kind}' is {len(kind._axes)}D, but the domain is {dim}D. "
            f"Use: {others or 'points of two or three coordinates'}."
        )


@dataclass(frozen=True)
class Ellipse(_Flat):
    """An ellipse about (`x`, `y`) with semi-axes `a` and `b`, in m.

    The axis `a` points `angle` degrees counterclockwise from +x.
    """

    a: float
    b: float
    x: float
    y: float
    angle: float
    sigma: Number

    kind = "ellipse"
    lengths = ("a", "b")
    angles = ("angle",)

    def _canonical(self) -> Self:
        a, b, angle = (self.a, self.b, 0) if self.a >= self.b else (self.b, self.a, 90)
        return replace(self, a=a, b=b, angle=(self.angle + angle + 90) % 180 - 90)

    def level(self, m: Math, p: Values, offset: Sequence[Value]) -> Value:
        c, s = m.cos(p["angle"] * (math.pi / 180)), m.sin(p["angle"] * (math.pi / 180))
        x, y = offset
        return ((c * x + s * y) / p["a"]) ** 2 + ((c * y - s * x) / p["b"]) ** 2


@dataclass(frozen=True)
class Fourier(_Flat):
    """The outline R(θ) = r·(1 + Σ_k cos_k·cos kθ + sin_k·sin kθ) about (`x`, `y`).

    The mean radius `r` and the centre are in m. `cos` and `sin` hold the modes k = 2, 3, ..., which
    have no unit; mode 1 would only repeat a shift of the centre.
    Their parameters are named cos2, cos3, ..., sin2, sin3, ...
    """

    r: float
    x: float
    y: float
    sigma: Number
    cos: Sequence[float] = (0.0, 0.0, 0.0)
    sin: Sequence[float] = (0.0, 0.0, 0.0)

    kind = "fourier"
    lengths = ("r",)

    def __post_init__(self) -> None:
        cos, sin = real_array("cos", self.cos), real_array("sin", self.sin)
        if cos.ndim != 1 or cos.shape != sin.shape or not 1 <= len(cos) <= MAX_MODES:
            raise InputError(
                f"A Fourier outline needs cos and sin of one length, from 1 to {MAX_MODES}. "
                "Pad the shorter with zeros."
            )
        object.__setattr__(self, "cos", tuple(finite("cos", c) for c in cos))
        object.__setattr__(self, "sin", tuple(finite("sin", s) for s in sin))
        if self._ripple(self._values, *_DIRECTIONS).min() < 0.1:
            raise InputError(
                "The Fourier outline comes closer to its centre than a tenth of r. "
                "Reduce its cos and sin."
            )
        super().__post_init__()

    def level(self, m: Math, p: Values, offset: Sequence[Value]) -> Value:
        x, y = offset
        square = x**2 + y**2
        norm = m.sqrt(square + (1e-12 * p["r"]) ** 2)  # the centre itself has no direction
        return square / (p["r"] * self._ripple(p, x / norm, y / norm)) ** 2

    def _ripple(self, p: Values, c1: Value, s1: Value) -> Value:
        """Compute R / r from cos θ and sin θ. Angle sums avoid an arctangent's branch cut."""
        total, c, s = 1.0, c1, s1
        for k in range(2, len(self.cos) + 2):
            c, s = c * c1 - s * s1, s * c1 + c * s1
            total = total + p[f"cos{k}"] * c + p[f"sin{k}"] * s
        return total

    @property
    def _values(self) -> dict[str, float]:
        values = {"r": self.r, "x": self.x, "y": self.y, "sigma": self.sigma}
        for name, modes in (("cos", self.cos), ("sin", self.sin)):
            values |= {f"{name}{k}": value for k, value in enumerate(modes, start=2)}
        return values

    def _with(self, values: Mapping[str, float]) -> Self:
        r, x, y, sigma, *modes = (self._values | dict(values)).values()
        return type(self)(r, x, y, sigma, modes[: len(self.cos)], modes[len(self.cos) :])
