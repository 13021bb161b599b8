"""Shapes in 3D that have a direction: the ellipsoid and the rod.

Directions are rotation vectors. Unlike Euler's angles, those have no pose in which a fit loses a
degree of freedom, such as an upright rod's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats, Number
from eit_fenicsx.problem.interior.shapes import (
    UNIT_BALL,
    Math,
    RoundShape,
    SolidShape,
    Value,
    Values,
)

# A rod is (ρ/r)^16 + (2s/length)^16 < 1. With a sharp rim it would have no derivative there.
_ROD_SHARE = math.gamma(1 + 2 / 16) * math.gamma(1 + 1 / 16) / math.gamma(1 + 3 / 16)


@dataclass(frozen=True)
class Ellipsoid(SolidShape):
    """An ellipsoid about (`x`, `y`, `z`) with semi-axes `a`, `b` and `c` along x, y and z, in m.

    It is then turned counterclockwise about the vector (`turn_x`, `turn_y`, `turn_z`), by as many
    degrees as that is long. So `turn_z=30` alone turns it by 30° about the z axis.
    """

    a: float
    b: float
    c: float
    x: float
    y: float
    z: float
    sigma: Number
    turn_x: float = 0.0
    turn_y: float = 0.0
    turn_z: float = 0.0

    kind = "ellipsoid"
    lengths = ("a", "b", "c")
    angles = ("turn_x", "turn_y", "turn_z")

    def level(self, m: Math, p: Values, offset: Sequence[Value]) -> Value:
        u, v, w = _rotate(m, [-p[name] for name in self.angles], offset)
        return (u / p["a"]) ** 2 + (v / p["b"]) ** 2 + (w / p["c"]) ** 2

    def _content_at(self, p: Values) -> Value:
        return UNIT_BALL[3] * p["a"] * p["b"] * p["c"]

    @property
    def _stretch(self) -> Floats:
        turn = self.turn_x, self.turn_y, self.turn_z
        return np.array(_rotate(np, turn, list(np.diag([self.a, self.b, self.c]))))

    def _reorient(self, matrix: Floats) -> Self:
        axes = np.linalg.det(matrix) * matrix @ self._stretch / [self.a, self.b, self.c]
        x, y, z = scipy.spatial.transform.Rotation.from_matrix(axes).as_rotvec(degrees=True)
        return replace(self, turn_x=x, turn_y=y, turn_z=z)._canonical()

    def _canonical(self) -> Self:
        """Choose the one of the 24 ways to name its axes that needs the least turn."""
        rotation = scipy.spatial.transform.Rotation
        swaps = rotation.create_group("O")
        turns = rotation.from_rotvec([self.turn_x, self.turn_y, self.turn_z], degrees=True) * swaps
        k = int(turns.magnitude().argmin())
        sizes = np.array([self.a, self.b, self.c]) @ np.abs(swaps[k].as_matrix()).round()
        values = [*sizes, *turns[k].as_rotvec(degrees=True)]
        return replace(self, **dict(zip(self.lengths + self.angles, values, strict=True)))


@dataclass(frozen=True)
class Rod(SolidShape):
    """A rod of radius `r` and that `length` about its middle (`x`, `y`, `z`), in m.

    It is upright, or its top leans in the direction (`tilt_x`, `tilt_y`) by as many degrees as
    that vector is long. So with `tilt_x=90` it lies along x. The rims of its flat ends are
    rounded, which takes 1% of its volume.
    """

    r: float
    length: float
    x: float
    y: float
    z: float
    sigma: Number
    tilt_x: float = 0.0
    tilt_y: float = 0.0

    kind = "rod"
    lengths = ("r", "length")
    angles = ("tilt_x", "tilt_y")

    @classmethod
    def _near(cls, circle: RoundShape) -> Self:
        x, y, z = circle._centre
        return cls(0.7 * circle.r, 2.7 * circle.r, x, y, z, circle.sigma, 10.0, 10.0)

    def level(self, m: Math, p: Values, offset: Sequence[Value]) -> Value:
        u, v, w = _rotate(m, [p["tilt_y"], -p["tilt_x"], 0.0], offset)
        across, along = (u**2 + v**2) / p["r"] ** 2, (2 * w / p["length"]) ** 2
        share = across / (across + along + 1e-60)  # unlike the two, its powers cannot overflow
        return (across + along) * (share**8 + (1 - share) ** 8) ** (1 / 8)

    def _size_at(self, p: Values) -> Value:
        return (p["r"] ** 2 * p["length"] / 2) ** (1 / 3)

    def _content_at(self, p: Values) -> Value:
        return _ROD_SHARE * math.pi * p["r"] ** 2 * p["length"]

    @property
    def _stretch(self) -> Floats:
        sizes = np.diag([self.r, self.r, self.length / 2])
        return np.array(_rotate(np, [-self.tilt_y, self.tilt_x, 0.0], list(sizes)))

    def _reorient(self, matrix: Floats) -> Self:
        x, y, z = matrix @ self._stretch[:, 2]
        tilt = math.degrees(math.atan2(math.hypot(x, y), z)) * np.exp(1j * math.atan2(y, x))
        return replace(self, tilt_x=tilt.real, tilt_y=tilt.imag)._canonical()

    def _canonical(self) -> Self:
        """Call the higher end the top."""
        tilt = math.hypot(self.tilt_x, self.tilt_y)
        share = ((tilt + 90) % 180 - 90) / tilt if tilt > 90 else 1.0
        return replace(self, tilt_x=share * self.tilt_x, tilt_y=share * self.tilt_y)


def _rotate(m: Math, degrees: Sequence[Value], x: Sequence[Value]) -> list[Value]:
    """Turn the point x by a rotation vector, with Rodrigues' formula."""
    w = [angle * (math.pi / 180) for angle in degrees]
    half = m.sqrt(w[0] ** 2 + w[1] ** 2 + w[2] ** 2 + 1e-16) / 2  # no turn has no axis
    sinc = m.sin(half) / half
    once = _cross(w, x)
    twice = _cross(w, once)
    return [x[k] + sinc * m.cos(half) * once[k] + sinc**2 / 2 * twice[k] for k in range(3)]


def _cross(a: Sequence[Value], b: Sequence[Value]) -> list[Value]:
    return [a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))]
