"""Tables with a row for each frame, whose columns are named by their four electrodes."""

import re
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.files import layout
from eit_fenicsx.files.table import Table
from eit_fenicsx.files.units import in_si
from eit_fenicsx.problem.checks import positive_array
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES
from eit_fenicsx.problem.measurement import REAL_PART, Measurement, noted

_ELECTRODE = re.compile(r"(?<!\d)\d++(?!(?:\.\d+)? ?[km]?hz)")
_CLOCK = re.compile(r"\d:\d\d:\d\d\.\d")
_PARTS = {
    "phase": r"phases?|pha?|phs|phi|φ|theta|θ|ang|angle|arg|deg|degrees?|°|rad|radians?",
    "imaginary": r"[uvz]?(im|imag|imaginary)(part)?",
    "real": r"[uvz]?(re|real)(part)?",
    "magnitude": r"[uvz]?(mag|magn|magnitudes?|abs|amp|ampl|amplitude|mod|modulus|rms)",
}
_VOLTS = {"mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}
_NOT_VOLTS = {"ohm", "ohms", "ω", "count", "counts", "adc", "lsb"}
_NEAR = 0.5  # rad: a body that mostly conducts keeps its phases this close to 0 or π

type Columns = dict[tuple[int, ...], list[int]]  # by source, sink, plus and minus


def is_wide(table: Table) -> bool:
    named = sum(_electrodes(name) is not None for name in table.names or ())
    return named > max(table.values.shape[1] / 2, 1)


def read_wide(table: Table, found: Measurement, variable: str | None) -> Measurement:
    """`found` with the table's frames. `variable` is a word in the names of the columns to read."""
    names = table.names or ()
    kinds: dict[str, Columns] = {}  # by what is left of the name
    for k, name in enumerate(names):
        if row := _electrodes(name):
            kinds.setdefault(_ELECTRODE.sub("#", name), {}).setdefault(row, []).append(k)
    wanted = re.compile(rf"(?<!\d){re.escape((variable or '').strip().lower())}")
    chosen = [kind for kind in kinds if wanted.search(kind)]
    parts = {_part(kind): kind for kind in chosen}
    main = next((part for part in ("real", "", "magnitude") if part in parts), None)
    if len(parts) < len(chosen) or (main is None and not (variable and len(chosen) == 1)):
        raise InputError(
            f"Its columns are named like {', '.join(map(repr, kinds)):.200}, which does not say "
            "which hold the voltages. Give `variable=` a word that only those have."
        )
    kind = chosen[0] if main is None else parts[main]
    order = sorted((k, row) for row, columns in kinds[kind].items() for k in columns)
    words = _words(kind)
    values = table.values[:, [k for k, _ in order]] * min(_VOLTS.get(w, 1.0) for w in ["", *words])
    if np.isnan(values).all():
        raise InputError(f"The columns {names[order[0][0]]!r} and so on are empty. Fill them in.")
    if words & _NOT_VOLTS:
        found = noted(replace(found, unknown=("unit",)), "The values are not in volts.")
    if main in ("", "magnitude") and "phase" in parts:
        phases = kinds[parts["phase"]]
        if lacking := [k for k, row in order if len(phases.get(row, ())) != len(kinds[kind][row])]:
            raise InputError(f"The column {names[lacking[0]]!r} has no phase. Check the header.")
        angles = table.values[:, [phases[row][kinds[kind][row].index(k)] for k, row in order]]
        factor, note = _in_phase(angles, _words(parts["phase"]))
        values, found = values * factor, noted(found, note)
    elif main in ("", "real") and "imaginary" in parts:
        found = noted(found, REAL_PART)
    found = noted(found, "The columns' names are read as source, sink, plus and minus.")
    found, current = _at_mean_current(replace(found, values=values), table)
    found = replace(found, values=found.values[0] if len(values) == 1 else found.values)
    currents = None if current is None else np.full(len(order), current)
    return layout.with_rows(found, np.array([row for _, row in order], dtype=float), currents)


def _electrodes(name: str) -> tuple[int, ...] | None:
    """Source, sink, plus and minus: as the name lists them, unless its letters say otherwise."""
    numbers = [int(digits[:9]) for digits in _ELECTRODE.findall(name)]
    if len(numbers) != 4 or max(numbers) > MAX_ELECTRODES or _CLOCK.search(name):
        return None
    letters = [(re.findall("[a-z]+", part) or [""])[-1] for part in _ELECTRODE.split(name)[:4]]
    if sorted(letters) == list("abmn"):
        return tuple(numbers[letters.index(letter)] for letter in "abmn")
    is_drive_last = letters[2] in ("i", "inj", "drive", "exc", "stim") and letters[2] != letters[0]
    return tuple(numbers[2:] + numbers[:2] if is_drive_last else numbers)


def _words(kind: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+|°", kind))


def _part(kind: str) -> str:
    words = _words(kind)
    return next((p for p, form in _PARTS.items() if any(re.fullmatch(form, w) for w in words)), "")


def _in_phase(angles: Floats, words: set[str]) -> tuple[Floats, str]:
    """What takes each magnitude to its real part, and what that assumes."""
    angles = np.where(np.isfinite(angles), angles, np.nan)
    known = np.abs(angles[~np.isnan(angles)])
    is_stated = any(word.startswith("rad") for word in words)
    if not is_stated and ((known > 2 * np.pi).any() or words & {"deg", "degree", "degrees", "°"}):
        return np.cos(np.radians(angles)), f"{REAL_PART} Phases are read as degrees."
    cosines = np.cos(known)
    has_both_signs = (np.abs(cosines) > np.cos(_NEAR)).all() and len(set(cosines > 0)) == 2
    if is_stated or has_both_signs:
        return np.cos(angles), f"{REAL_PART} Phases are read as radians."
    return np.ones(1), (
        "The phases could be degrees or radians, so the magnitudes are used. For the real part, "
        "add (deg) or (rad) to the phases' names."
    )


def _at_mean_current(found: Measurement, table: Table) -> tuple[Measurement, float | None]:
    """The frames at the mean of a column of currents, if there is one."""
    others = [k for k, name in enumerate(table.names or ()) if not _electrodes(name)]
    titles = tuple((table.names or ())[k] for k in others)
    names, values, strange = in_si(Table(titles, table.values[:, others], ()))
    if "current" not in names:
        return found, None
    if (k := names.index("current")) in strange:
        raise InputError(
            f"The current's unit {strange[k]!r:.40} is unknown. Give it in A, mA or µA."
        )
    currents = positive_array("The current", values[:, k], len(values), "row")
    if np.ptp(currents):
        found = replace(found, values=found.values * (currents.mean() / currents)[:, None])
        found = noted(found, "The current varies by frame, so values are scaled to its mean.")
    return found, float(currents.mean())
