"""Names for the array types in signatures, and the few operations that NumPy lacks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
# Real, or complex where an admittivity went in. Only the values tell, so types cannot.
type Number = Any
type Numbers = NDArray[Any]
type Integers = NDArray[np.integer[Any]]
type Booleans = NDArray[np.bool_]


def join_parts(real: Numbers, imaginary: Numbers) -> Numbers:
    """Make complex numbers. Unlike a sum, keep a real part whose imaginary one is missing."""
    values = real.astype(complex)
    values.imag = imaginary.real
    return values


def apply_to_parts(function: Callable[[Floats], Floats], values: Numbers) -> Numbers:
    """Apply a function of real arrays to the real part, and to any imaginary part.

    The function may reuse the memory of its result.
    """
    if not np.iscomplexobj(values):
        return function(values)
    result = np.array(function(values.real), complex)
    result.imag = function(values.imag)
    return result


def scale_errors(std: Numbers, factor: Number) -> Numbers:
    """Find the standard errors of values times a factor, which is positive or complex.

    A complex standard error holds those of the value's two parts, which are independent.
    """
    if not np.iscomplexobj(factor):
        return factor * std
    of_real, of_imaginary = factor * std.real, 1j * factor * std.imag
    real = np.hypot(of_real.real, of_imaginary.real)
    return real + 1j * np.hypot(of_real.imag, of_imaginary.imag)


def weighted_median(values: Floats, weights: Floats) -> float:
    """Find the least of the values (n,) that has half of the weight at or below it."""
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
