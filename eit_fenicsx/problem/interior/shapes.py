"""Inclusions. A shape is its fields and one level-set function; all else is derived."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from eit_fenicsx.arrays import Floats, Number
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


class Shape(ABC):
    """A region of conductivity `sigma` (S/m, real or complex), star-shaped about its centre."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    kind: ClassVar[str]
    _lengths: ClassVar[tuple[str, ...]]  # the fields that grow in proportion with the shape
    _axes: ClassVar[tuple[str, ...]] = ("x", "y")
    _directions: ClassVar[Floats] = _DIRECTIONS
    _angles: ClassVar[tuple[str, ...]] = ()  # in degrees; all other fields have no unit
    sigma: Number

    @classmethod
    @abstractmethod
    def _near(cls, circle: "Ball") -> Self: ...

    @abstractmethod
    def _level(self, m: Math, p: Values, d: Sequence[Value]) -> Value:
        """(|d| / R)² at the offset d from the centre, where R is the outline's reach along d.

        It is below 1 inside. Parameters come from `p`, never from `self`, so that UFL and JAX can
        differentiate with respect to them.
        """

    def __post_init__(self) -> None:
        for name, value in self._values.items():
            label = f"The {self.kind}'s {name}"
            if name in self._lengths:
                object.__setattr__(self, name, positive(label, value, "m"))
            elif name == "sigma":
                object.__setattr__(self, name, passive(f"{label} (conductivity)", value, "S/m"))
            elif hasattr(self, name):
                object.__setattr__(self, name, finite(label, value))

    @property
    def outline(self) -> Floats:
        """(720, dim) points on the outline, in m; in 2D they run counterclockwise."""
        reach = self._level(np, self._values, list(self._directions)) ** -0.5
        return self._centre + (reach * self._directions).T

    @property
    def _values(self) -> dict[str, float]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _with(self, values: Mapping[str, float]) -> Self:
        return replace(self, **values)

    def _content_at(self, p: Values) -> Value:
        dim = len(self._axes)
        return UNIT_BALL[dim] * np.mean(self._level(np, p, list(self._directions)) ** (-dim / 2))

    def _canonical(self) -> Self:
        return self

    @property
    def _centre(self) -> Floats:
        return np.array([getattr(self, axis) for axis in self._axes])


class _Flat(Shape):
    @property
    def area(self) -> float:
        """In m²."""
        return float(self._content_at(self._values))


class Ball(Shape):
    """All that lies within `r` of the centre."""

    _lengths = ("r",)
    r: float

    @classmethod
    def _near(cls, circle: "Ball") -> Self:
        return cls(**circle._values)

    def _level(self, m: Math, p: Values, d: Sequence[Value]) -> Value:
        return sum((x**2 for x in d[1:]), d[0] ** 2) / p["r"] ** 2


@dataclass(frozen=True)
class Circle(Ball, _Flat):
    """A circle of radius `r` about (`x`, `y`), in m, with conductivity `sigma` in S/m."""

    r: float
    x: float
    y: float
    sigma: Number

    kind = "circle"


@dataclass(frozen=True)
class Sphere(Ball):
    """A sphere of radius `r` about (`x`, `y`, `z`), in m, with conductivity `sigma` in S/m."""

    r: float
    x: float
    y: float
    z: float
    sigma: Number

    kind = "sphere"
    _axes = ("x", "y", "z")
    _directions = _ALL_ROUND

    @property
    def volume(self) -> float:
        """In m³."""
        return float(self._content_at(self._values))


BALLS: dict[int, Any] = {2: Circle, 3: Sphere}


def named_values(shape: Shape) -> dict[str, float]:
    """The parameters by name, in Jacobian order."""
    return shape._values


def with_values(shape: Shape, values: Mapping[str, float]) -> Shape:
    """The same kind of shape with some parameters changed."""
    return shape._with(values)


def axes_of(shape: Shape | type[Shape]) -> tuple[str, ...]:
    return shape._axes


def near(kind: type[Shape], circle: Ball) -> Shape:
    """A start for fitting that kind of shape where a circle, or a sphere, was found."""
    return kind._near(circle)


def canonical_form(shape: Shape) -> Shape:
    """The same region under the one description that results use."""
    return shape._canonical()


def role(shape: Shape, name: str) -> str:
    """Whether a parameter is a length, an axis, an angle, sigma or a mode of the outline."""
    roles = {"length": shape._lengths, "axis": shape._axes, "angle": shape._angles}
    return next(
        (r for r, names in roles.items() if name in names), "mode" if name != "sigma" else name
    )


def ball(r: float, centre: Floats | Sequence[float], sigma: Number) -> Ball:
    """A circle or a sphere, as the centre has two coordinates or three."""
    return BALLS[len(centre)](r, *centre, sigma)


def example(kind: type[Shape]) -> Shape:
    """Some shape of that kind, for the names of its parameters."""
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
    """An ellipse with semi-axes `a` and `b` in m; `a` points `angle` degrees from +x."""

    a: float
    b: float
    x: float
    y: float
    angle: float
    sigma: Number

    kind = "ellipse"
    _lengths = ("a", "b")
    _angles = ("angle",)

    @classmethod
    def _near(cls, circle: Ball) -> Self:
        # Not quite round and not along an axis, or the data would say nothing of the angle.
        x, y = circle._centre
        return cls(1.1 * circle.r, circle.r / 1.1, x, y, 20.0, circle.sigma)

    def _canonical(self) -> Self:
        a, b, angle = (self.a, self.b, 0) if self.a >= self.b else (self.b, self.a, 90)
        return replace(self, a=a, b=b, angle=(self.angle + angle + 90) % 180 - 90)

    def _level(self, m: Math, p: Values, d: Sequence[Value]) -> Value:
        c, s = m.cos(p["angle"] * (math.pi / 180)), m.sin(p["angle"] * (math.pi / 180))
        return ((c * d[0] + s * d[1]) / p["a"]) ** 2 + ((c * d[1] - s * d[0]) / p["b"]) ** 2


@dataclass(frozen=True)
class Fourier(_Flat):
    """The outline R(θ) = r·(1 + Σ_k cos_k·cos kθ + sin_k·sin kθ) about (`x`, `y`).

    `cos` and `sin` hold the modes k = 2, 3, ...; mode 1 would only repeat a shift of the centre.
    Their parameters are named cos2, cos3, ..., sin2, sin3, ...
    """

    r: float
    x: float
    y: float
    sigma: Number
    cos: Sequence[float] = (0.0, 0.0, 0.0)
    sin: Sequence[float] = (0.0, 0.0, 0.0)

    kind = "fourier"
    _lengths = ("r",)

    @classmethod
    def _near(cls, circle: Ball) -> Self:
        return cls(**circle._values)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        cos, sin = real_array("cos", self.cos), real_array("sin", self.sin)
        if cos.ndim != 1 or cos.shape != sin.shape or not 1 <= len(cos) <= MAX_MODES:
            raise InputError(
                f"A Fourier outline needs cos and sin of one length, from 1 to {MAX_MODES}. "
                "Pad the shorter with zeros."
            )
        object.__setattr__(self, "cos", tuple(finite("cos", c) for c in cos))
        object.__setattr__(self, "sin", tuple(finite("sin", s) for s in sin))
        super().__post_init__()
        if self._ripple(self._values, *_DIRECTIONS).min() < 0.1:
            raise InputError(
                "The Fourier outline comes closer to its centre than a tenth of r. "
                "Reduce its cos and sin."
            )

    def _level(self, m: Math, p: Values, d: Sequence[Value]) -> Value:
        square = d[0] ** 2 + d[1] ** 2
        norm = m.sqrt(square + (1e-12 * p["r"]) ** 2)  # the centre itself has no direction
        return square / (p["r"] * self._ripple(p, d[0] / norm, d[1] / norm)) ** 2

    def _ripple(self, p: Values, c1: Value, s1: Value) -> Value:
        """R / r from cos θ and sin θ. The angle sums avoid the branch cut of an arctangent."""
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


_SHAPES: list[type[Shape]] = [Circle, Ellipse, Fourier, Sphere]
KINDS = {shape.kind: shape for shape in _SHAPES}
