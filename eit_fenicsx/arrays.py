"""Names for the array types in signatures, and complex arrays from their parts."""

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
