"""Checks of single values, made once, where they enter."""

import difflib
import numbers
from collections.abc import Iterable

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError

# Far beyond any material or tank, yet products of a few such values neither overflow nor vanish.
SMALLEST, LARGEST = 1e-30, 1e30


def finite(name: str, value: object) -> float:
    """`value` as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not abs(value) <= LARGEST:  # type: ignore[operator]
        raise InputError(f"{name} must be finite and at most {LARGEST:g} in size, not {value}.")
    return float(value)


def positive(name: str, value: object, unit: str = "") -> float:
    """`value` as a float above zero."""
    number = finite(name, value)
    if number < SMALLEST:
        least = "above 0" if number <= 0 else f"of at least {SMALLEST:g}"
        raise InputError(
            f"{name} must be positive, not {number:g}. Give a value {least} {unit}".rstrip() + "."
        )
    return number


def not_negative(name: str, value: object) -> float:
    """`value` as a float of zero or more."""
    number = finite(name, value)
    if number < 0:
        raise InputError(f"{name} cannot be negative, as {number:g} is. Give 0 or more.")
    return number


def whole(name: str, value: object, low: int, high: int) -> int:
    """`value` as an integer from `low` to `high`."""
    number = finite(name, value)
    if not (number.is_integer() and low <= number <= high):
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value}.")
    return int(number)


def real_array(name: str, value: object) -> Floats:
    """A read-only float64 copy of `value`, which may hold NaN."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers with rows of one length.") from None
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real, not complex. Pass the real part.")
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be numbers, not {value!r:.60}.")
    array = array.astype(np.float64)
    array.flags.writeable = False
    return array


def positive_array(name: str, value: object, count: int, item: str) -> Floats:
    """One positive value for each of `count` items, from that many or from a single one."""
    array = real_array(name, value)
    if array.shape not in ((), (count,)):
        found = len(array) if array.ndim == 1 else f"shape {array.shape}"
        raise InputError(f"{name} needs one value per {item}: expected {count}, found {found}.")
    array = np.broadcast_to(array, (count,))
    bad = np.flatnonzero(~((array >= SMALLEST) & (array <= LARGEST)))
    if bad.size:
        positive(f"{name} of {item} {bad[0] + 1}", array[bad[0]])
    return array


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """`value` as one of `options`, in any letter case."""
    known = list(options)
    word = str(value).strip().lower()
    if word in known:
        return word
    close = difflib.get_close_matches(word, known, n=1)
    hint = f"Did you mean '{close[0]}'? " if close else ""
    raise InputError(f"Unknown {name} {value!r}. {hint}Choose from: {', '.join(known)}.")
