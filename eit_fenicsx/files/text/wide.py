"""Tables with a row for each frame, whose columns are named by their four electrodes."""

import re
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Numbers, join_parts
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.interpretation import layout
from eit_fenicsx.files.interpretation.phasors import apply_phases, complex_part_named, split_words
from eit_fenicsx.files.interpretation.sweeps import HERTZ, parse_frequency
from eit_fenicsx.files.interpretation.units import (
    convert_to_si,
    unknown_current_error,
    volts_per_unit,
)
from eit_fenicsx.problem.acquisition.measurement import Measurement, add_notes, scale_values
from eit_fenicsx.problem.checks import positive_array
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES
from eit_fenicsx.storage.table import Table

_ELECTRODE = re.compile(r"(?<!\d)\d++(?!(?:\.\d+)? ?[km]?hz)")
_CLOCK = re.compile(r"\d:\d\d:\d\d\.\d")
_NOT_VOLTS = {"ohm", "ohms", "ω", "count", "counts", "adc", "lsb"}

type Columns = dict[tuple[int, ...], list[int]]  # by source, sink, plus and minus


def is_wide(table: Table) -> bool:
    """Whether most columns are named by four electrodes."""
    named = sum(_parse_electrodes(name) is not None for name in table.names or ())
    return named > max(table.values.shape[1] / 2, 1)


def read_wide(
    table: Table, found: Measurement, variable: str | None, admittivity: bool
) -> Measurement:
    """Give `found` the table's frames. `variable` is a word in the names of the columns to read."""
    kinds: dict[str, Columns] = {}  # by what is left of the name
    for k, name in enumerate(table.names or ()):
        if row := _parse_electrodes(name):
            kinds.setdefault(_ELECTRODE.sub("#", name), {}).setdefault(row, []).append(k)
    wanted = re.compile(rf"(?<!\d){re.escape((variable or '').strip().lower())}")
    sweep: dict[float | None, list[str]] = {}
    for kind in filter(wanted.search, kinds):
        named = re.search(rf"{HERTZ}hz", kind)
        sweep.setdefault(parse_frequency(named[0]) if named else None, []).append(kind)
    if len(sweep) > 1 and (None in sweep or not admittivity):
        sweep = {None: [kind for group in sweep.values() for kind in group]}
    groups = [*sweep.values()] or [[]]
    if len(groups) > 1 and len(table.values) > 1:
        groups, note = groups[:1], "The first of its frequencies is used. Choose with `variable=`."
        found = add_notes(found, note)
    (found, rows), *others = (
        _read_columns(table, found, kinds, chosen, variable, admittivity) for chosen in groups
    )
    if any(theirs != rows for _, theirs in others):
        raise InputError("Its frequencies have different readings. Choose one with `variable=`.")
    values = np.vstack([found.values, *(m.values for m, _ in others)]) if others else found.values
    hertz = None if None in sweep else np.array([*sweep][: len(groups)])
    found = replace(found, values=values, frequencies=hertz)
    found = add_notes(found, "The columns' names are read as source, sink, plus and minus.")
    found, current = _scale_to_mean_current(found, table)
    found = replace(found, values=found.values[0] if len(values) == 1 else found.values)
    currents = None if current is None else np.full(len(rows), current)
    return layout.attach_rows(found, np.array(rows, dtype=float), currents)


def _read_columns(
    table: Table,
    found: Measurement,
    kinds: dict[str, Columns],
    chosen: list[str],
    variable: str | None,
    admittivity: bool,
) -> tuple[Measurement, list[tuple[int, ...]]]:
    """Read the values whose parts are the `chosen` kinds of column, and each one's electrodes."""
    names, parts = table.names or (), {complex_part_named(kind): kind for kind in chosen}
    main = next((part for part in ("real", "", "magnitude") if part in parts), None)
    if len(parts) < len(chosen) or (main is None and not (variable and len(chosen) == 1)):
        raise InputError(
            f"Its columns are named like {', '.join(map(repr, kinds)):.200}, which does not say "
            "which hold the voltages. Give `variable=` a word that only those have."
        )
    kind = chosen[0] if main is None else parts[main]
    order = sorted((k, row) for row, columns in kinds[kind].items() for k in columns)

    def in_volts(kind: str) -> float:
        return volts_per_unit(split_words(kind))

    def beside(part: str, is_needed: bool) -> Numbers | None:
        theirs = kinds[parts[part]]
        lacking = [k for k, row in order if len(theirs.get(row, ())) != len(kinds[kind][row])]
        if lacking and is_needed:
            raise InputError(
                f"The column {names[lacking[0]]!r} has no {part} column. Check the header."
            )
        places = (theirs[row][kinds[kind][row].index(k)] for k, row in order)
        if lacking:
            return None
        if np.isnan(parts_found := table.values[:, columns := list(places)]).all():
            raise InputError(
                f"The columns {names[columns[0]]!r} and so on are empty. Fill them in, or remove "
                "them to read the values as real."
            )
        return parts_found

    found = scale_values(
        replace(found, values=table.columns([k for k, _ in order])), in_volts(kind)
    )
    if np.isnan(values := found.values).all():
        raise InputError(f"The columns {names[order[0][0]]!r} and so on are empty. Fill them in.")
    if split_words(kind) & _NOT_VOLTS:
        found = add_notes(replace(found, unknown=("unit",)), "The values are not in volts.")
    if (
        main in ("", "magnitude")
        and "phase" in parts
        and (angles := beside("phase", True)) is not None
    ):
        values, note = apply_phases(values, angles, parts["phase"], admittivity)
        found = add_notes(found, note)
    elif main in ("", "real") and "imaginary" in parts:
        imaginary, unit = beside("imaginary", admittivity), in_volts(parts["imaginary"])
        values = values if imaginary is None else join_parts(values, unit * imaginary)
    return replace(found, values=values), [row for _, row in order]


def _parse_electrodes(name: str) -> tuple[int, ...] | None:
    """Parse source, sink, plus and minus from a name, in its order unless letters say otherwise."""
    numbers = [int(digits[:9]) for digits in _ELECTRODE.findall(name)]
    if len(numbers) != 4 or max(numbers) > MAX_ELECTRODES or _CLOCK.search(name):
        return None
    letters = [(re.findall("[a-z]+", part) or [""])[-1] for part in _ELECTRODE.split(name)[:4]]
    if sorted(letters) == list("abmn"):
        return tuple(numbers[letters.index(letter)] for letter in "abmn")
    is_drive_last = letters[2] in ("i", "inj", "drive", "exc", "stim") and letters[2] != letters[0]
    return tuple(numbers[2:] + numbers[:2] if is_drive_last else numbers)


def _scale_to_mean_current(found: Measurement, table: Table) -> tuple[Measurement, float | None]:
    """Scale the frames to the mean of any column of currents, and return that mean in A."""
    others = [k for k, name in enumerate(table.names or ()) if not _parse_electrodes(name)]
    titles = tuple((table.names or ())[k] for k in others)
    names, values, strange = convert_to_si(Table(titles, table.values[:, others], ()))
    if "current" not in names:
        return found, None
    if (k := names.index("current")) in strange:
        raise unknown_current_error(strange[k])
    currents = positive_array("The current", values[:, k], len(values), "row")
    if np.ptp(currents):
        found = scale_values(found, (currents.mean() / currents)[:, None])
        found = add_notes(found, "The current varies by frame, so values are scaled to its mean.")
    return found, float(currents.mean())
