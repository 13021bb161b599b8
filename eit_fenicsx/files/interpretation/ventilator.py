"""The columns of a table that hold a ventilator's pressure and flow."""

import re

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.draeger_pixels import CMH2O_PER_MBAR
from eit_fenicsx.storage.table import Table

# What each signal may be called, without spaces or marks, and its units in cmH2O and in L/s.
_NAMES = {
    "pressure": "(?:airway|aw)?pressure(?:airway|aw)?|paw|pao",
    "flow": "(?:airway|air)?flow(?:rate)?",
}
_UNITS = {
    "pressure": {"cmh2o": 1.0, "cmh20": 1.0, "cmh₂o": 1.0, "mmhg": 1.35951}
    | {
        unit: n * CMH2O_PER_MBAR for unit, n in {"mbar": 1, "hpa": 1, "kpa": 10, "pa": 0.01}.items()
    },
    "flow": {"ls": 1.0, "lsec": 1.0, "lps": 1.0, "lmin": 1 / 60, "lpm": 1 / 60, "mls": 1e-3},
}
_MARKS = re.compile(r"[\W_]")
# No one's breath peaks above this flow in L/s on a ventilator, so larger numbers are in L/min.
_FASTEST = 3.0
_FEWEST_VALUES = 20  # in a frame


def is_recording(table: Table) -> bool:
    """Tell whether a table is wide enough to have a frame in each row."""
    return table.values.shape[1] > _FEWEST_VALUES


def find_signals(table: Table) -> tuple[dict[str, Floats], list[int], list[str]]:
    """Return any "pressure" in cmH2O and "flow" in L/s by name, their columns, and notes."""
    signals: dict[str, Floats] = {}
    columns, notes = [], []
    for k, title in enumerate(table.names or ()):
        for name, form in _NAMES.items():
            word, bare = _MARKS.sub("", title), _MARKS.sub("", re.split(r"[(\[]", title)[0])
            known = re.fullmatch(f"(?:{form})(?:in)?({'|'.join(_UNITS[name])})?", word)
            if not known and re.fullmatch(form, bare):
                example = "cmH2O, mbar or kPa" if name == "pressure" else "L/min or L/s"
                raise InputError(
                    f"The unit of the column {title!r:.60} is unknown. Give {example}."
                )
            if not known:
                continue
            if name in signals:
                raise InputError(f"Two columns hold the {name}. Remove or rename one.")
            columns.append(k)
            values = np.where(np.isinf(table.values[:, k]), np.nan, table.values[:, k])
            if np.isnan(values).all():
                continue
            factor = _UNITS[name].get(known[1], 1.0)
            if name == "flow" and not known[1]:
                unit, factor = (
                    ("L/min", 1 / 60) if np.nanmax(np.abs(values)) > _FASTEST else ("L/s", 1)
                )
                notes.append(f"The flow has no unit, and is taken to be in {unit}.")
            signals[name] = factor * values
    return signals, columns, notes
