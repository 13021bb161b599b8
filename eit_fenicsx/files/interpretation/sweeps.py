"""Frequencies in names, and the choice among those of a sweep."""

import re

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Integers
from eit_fenicsx.errors import InputError

HERTZ = r"(\d{1,12}\.?\d*(?:e\+?\d)?)\s*([km]?)"  # in lower case, before "hz"
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6}  # no one images at millihertz
_NAME = re.compile(
    r"(?:f|freqs?|frequenc(?:y|ies))[\s_/(\[]*(?:in[\s_])?(?:([km]?)[\s_]?hz)?[)\]]?"
)


def frequency_unit(name: str) -> float | None:
    """Return the unit in Hz of a column or an array named like frequencies, or else None."""
    return _PREFIXES[match[1] or ""] if (match := _NAME.fullmatch(name)) else None


def parse_frequency(text: str) -> float | None:
    """Convert a text such as '10kHz' or '1e4' to Hz, or return None."""
    match = re.fullmatch(rf"\s*{HERTZ}(?:hz)?\s*", text.lower())
    return float(match[1]) * _PREFIXES[match[2]] or None if match else None


def choose_frequencies(
    frequencies: ArrayLike, variable: str | None, every: bool
) -> tuple[Integers, tuple[str, ...]]:
    """Return the indices of the frequencies to read, and any note on that choice.

    They are the one that `variable` names, or else `every` one, or else the first.
    """
    hertz = np.asarray(frequencies, dtype=float)
    listed = f"{', '.join(f'{f:.6g}' for f in hertz):.200} Hz"
    if variable is None and (every or len(hertz) == 1):
        return np.arange(len(hertz)), ()
    if variable is None:
        note = f"The first of its frequencies is used: {listed}. Choose with `variable=`."
        return np.array([0]), (note,)
    errors = np.abs((parse_frequency(variable) or 0.0) / hertz - 1)
    if not errors.min() < 0.01:
        raise InputError(f"It has no frequency {variable!r}. Choose from {listed}.")
    return np.array([errors.argmin()]), ()
