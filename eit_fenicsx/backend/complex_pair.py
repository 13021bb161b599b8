"""Complex arithmetic on real values, so that a real-valued UFL can state and differentiate it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.problem.interior.shapes import Value


@dataclass(frozen=True, eq=False)
class ComplexPair:
    """A complex value as two real ones. In arithmetic, any other operand counts as real."""

    real: Value
    imag: Value

    __array_ufunc__ = None  # a NumPy array on the left then leaves the operation to us

    def __getitem__(self, index: object) -> "ComplexPair":
        return ComplexPair(self.real[index], self.imag[index])

    def __neg__(self) -> "ComplexPair":
        return ComplexPair(-self.real, -self.imag)

    def __add__(self, other: Value) -> "ComplexPair":
        if isinstance(other, ComplexPair):
            return ComplexPair(self.real + other.real, self.imag + other.imag)
        return ComplexPair(self.real + other, self.imag)

    def __sub__(self, other: Value) -> "ComplexPair":
        return self + -other

    def __rsub__(self, other: Value) -> "ComplexPair":
        return -self + other

    def __mul__(self, other: Value) -> "ComplexPair":
        if not isinstance(other, ComplexPair):
            return ComplexPair(self.real * other, self.imag * other)
        return ComplexPair(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def __truediv__(self, other: Value) -> "ComplexPair":
        return self * (1 / other)

    def __rtruediv__(self, other: Value) -> "ComplexPair":
        return ComplexPair(self.real, -self.imag) * (other / self.square_modulus)

    def __pow__(self, power: int) -> "ComplexPair":
        return self if power == 1 else self * self ** (power - 1)

    __radd__, __rmul__ = __add__, __mul__

    @property
    def square_modulus(self) -> Value:
        return self.real * self.real + self.imag * self.imag


def to_pair(values: Value) -> Value:
    """Turn a complex NumPy or JAX array into a pair, and leave a real one as it is."""
    return ComplexPair(values.real, values.imag) if np.iscomplexobj(values) else values


def from_pair(values: Value) -> Value:
    """Turn a pair into a complex array, and leave anything else as it is."""
    return values.real + 1j * values.imag if isinstance(values, ComplexPair) else values


def by_parts(linear: Callable[[Value], Value], values: Value) -> Value:
    """Apply a real linear map to a real value, or to each part of a pair."""
    if isinstance(values, ComplexPair):
        return ComplexPair(linear(values.real), linear(values.imag))
    return linear(values)
