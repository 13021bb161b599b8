"""Checks of single values, made once, where they enter."""

import difflib
import numbers
import re
import sys
from collections.abc import Iterable

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Number, Numbers
from eit_fenicsx.errors import InputError

# Far beyond any material or tank, yet products of a few such values neither overflow nor vanish.
SMALLEST, LARGEST = 1e-30, 1e30


def finite(name: str, value: object) -> float:
    """Check that `value` is a finite number, and return it as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, complex):
        raise InputError(f"{name} must be real, not {value:g}. Leave out the imaginary part.")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        _refuse_tracers(name, value)
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not abs(value) <= LARGEST:  # type: ignore[operator]
        raise InputError(f"{name} must be finite and at most {LARGEST:g} in size, not {value}.")
    return float(value)


def _refuse_tracers(name: str, value: object) -> None:
    """Refuse what `jax.grad`, `jit` or `vmap` passes in place of numbers, without importing JAX."""
    jax = sys.modules.get("jax")
    if jax and any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        raise InputError(
            f"{name} is traced by JAX, but a Model takes plain numbers. Within jax.grad, jit or "
            "vmap, use jax_backend.voltage_function(model)."
        ) from None


def positive(name: str, value: object, unit: str = "") -> float:
    """Check that `value` is above zero, and return it as a float."""
    number = finite(name, value)
    if number < SMALLEST:
        least = "above 0" if number <= 0 else f"of at least {SMALLEST:g}"
        raise InputError(
            f"{name} must be positive, not {number:g}. Give a value {least} {unit}".rstrip() + "."
        )
    return number


def passive(name: str, value: object, unit: str = "", *, lossless: bool = False) -> Number:
    """Check that `value` is a float above zero, or a complex number whose real part is.

    With `lossless` that part may be zero, as it is for a purely capacitive contact.
    """
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, complex | np.complexfloating):
        return positive(name, value, unit)
    number = complex(finite(name, value.real), finite(name, value.imag))
    if not is_passive(np.array(number), lossless):
        least = "of 0 or more" if lossless and number.real < 0 else "above 0"
        cause = "gives out power" if number.real < 0 else "has none"
        remedy = f"Give a real part {least} {unit}".rstrip()
        raise InputError(
            f"{name} must be passive, with a positive real part, but {number:g} {cause}. {remedy}."
        )
    return number


def number_in(text: str) -> Number:
    """The float or complex number in a text such as 0.5, 0.5+0.1j, 0.5 + 0.1i or 0.5+j0.1.

    Raises `ValueError` if there is none.
    """
    text = text.strip().lower().replace("\u2212", "-")
    try:
        return float(text)
    except ValueError:
        text = re.sub(r"\s*([-+ij()])\s*", r"\1", text).replace("i", "j")
        return complex(re.sub(r"j\*?([\d.][\d.e+-]*)$", r"\1j", text).replace("*j", "j"))


def is_passive(values: Numbers, lossless: bool = False) -> Booleans:
    """Tell for each value whether `passive` would accept it."""
    if values.dtype.kind != "c":
        return (values >= SMALLEST) & (values <= LARGEST)
    real, imag = values.real, abs(values.imag)
    is_enough = (real >= SMALLEST) | (lossless & (real >= 0) & (imag >= SMALLEST))
    return is_enough & (np.maximum(real, imag) <= LARGEST)


def not_negative(name: str, value: object) -> float:
    """Check that `value` is zero or more, and return it as a float."""
    number = finite(name, value)
    if number < 0:
        raise InputError(f"{name} cannot be negative, as {number:g} is. Give 0 or more.")
    return number


def whole(name: str, value: object, low: int, high: int) -> int:
    """Check that `value` is a whole number from `low` to `high`, and return it."""
    number = finite(name, value)
    if not (number.is_integer() and low <= number <= high):
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value}.")
    return int(number)


def number_array(name: str, value: object) -> Numbers:
    """A read-only float64 or complex128 copy of `value`, which may hold NaN."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        _refuse_tracers(name, value)
        raise InputError(f"{name} must be an array of numbers with rows of one length.") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must be numbers, not {value!r:.60}.")
    array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64)
    array.flags.writeable = False
    return array


def real_array(name: str, value: object) -> Floats:
    """A read-only float64 copy of `value`, which may hold NaN."""
    array = number_array(name, value)
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real, not complex. Pass the real part.")
    return array


def positive_array(name: str, value: object, count: int, item: str) -> Floats:
    """Check one positive value for each of `count` items, given that many or a single one."""
    return passive_array(name, real_array(name, value), count, item)


def passive_array(
    name: str, value: object, count: int, item: str, *, lossless: bool = False
) -> Numbers:
    """Check one `passive` value for each of `count` items, given that many or a single one."""
    array = number_array(name, value)
    if array.shape not in ((), (count,)):
        found = len(array) if array.ndim == 1 else f"shape {array.shape}"
        raise InputError(f"{name} needs one value per {item}: expected {count}, found {found}.")
    array = np.broadcast_to(array, (count,))
    bad = np.flatnonzero(~is_passive(array, lossless))
    if bad.size:
        passive(f"{name} of {item} {bad[0] + 1}", array[bad[0]], lossless=lossless)
    return array


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """Check that `value` is one of `options` in any letter case, and return that."""
    known = list(options)
    word = str(value).strip().lower()
    if word in known:
        return word
    close = difflib.get_close_matches(word, known, n=1)
    hint = f"Did you mean '{close[0]}'? " if close else ""
    raise InputError(f"Unknown {name} {value!r}. {hint}Choose from: {', '.join(known)}.")
