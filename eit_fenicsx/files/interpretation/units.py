"""The units in the names of a table's columns."""

import re
from collections.abc import Iterable

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.table import Table

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6}
_UNIT = rf"({'|'.join(_PREFIXES)})(?:v|volts?|a|amps?|amperes?)"
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]")
_SUFFIXED = re.compile(
    r"(.+?)(?:\s*[_/]|\s+in\s|\s)\s*([mµμun]?v|[mµμun]a|(?:(?<=current.)|(?<=^i.))a)"
)


def convert_to_si(table: Table) -> tuple[list[str], Floats, dict[int, str]]:
    """Convert a table's values to V and A in place, by the units in its columns' names.

    Returns the names without units, the values, and the unknown units by column.
    """
    names, values, strange = list(table.names or table.values.shape[1] * [""]), table.values, {}
    for k, title in enumerate(names):
        if match := _BRACKETED.fullmatch(title) or _SUFFIXED.fullmatch(title):
            names[k], unit = match[1], match[2].replace(" ", "")
            if known := re.fullmatch(_UNIT, unit):
                for part in (values, *([] if table.imaginary is None else [table.imaginary])):
                    part[:, k] *= _PREFIXES[known[1]]
            elif unit != "u":  # as in Re(U)
                strange[k] = unit
    return names, values, strange


def volts_per_unit(words: Iterable[str]) -> float:
    """Return the size in V of a unit such as 'mv' among some words in lower case, or else 1."""
    return min([1.0, *(_PREFIXES.get(word[:-1], 1.0) for word in words if word.endswith("v"))])


def unknown_current_error(unit: str) -> InputError:
    """Make the error for a column of currents whose unit is not one of amperes."""
    return InputError(f"The current's unit {unit!r:.40} is unknown. Give it in A, mA or µA.")


def strip_unit(title: str) -> str:
    """Take any unit off the name of a column."""
    match = _BRACKETED.fullmatch(title) or _SUFFIXED.fullmatch(title)
    return match[1] if match else title
