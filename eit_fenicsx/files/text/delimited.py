"""Voltages in CSV and other text tables, among them the files that we write."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Numbers, join_parts
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.interpretation import layout
from eit_fenicsx.files.interpretation.phasors import apply_phases, complex_part_named
from eit_fenicsx.files.interpretation.stamps import apply_stamps, is_time
from eit_fenicsx.files.interpretation.units import convert_to_si, strip_unit, unknown_current_error
from eit_fenicsx.files.interpretation.ventilator import find_signals, is_recording
from eit_fenicsx.files.text import wide
from eit_fenicsx.files.text.frequency_column import read_by_frequency
from eit_fenicsx.problem.acquisition.conventions import Conventions
from eit_fenicsx.problem.acquisition.measurement import (
    RESISTANCES,
    Measurement,
    TimeNote,
    add_notes,
    declare_conventions,
)
from eit_fenicsx.problem.acquisition.patterns import value_labels
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.storage.atomic import PathLike, replacing
from eit_fenicsx.storage.table import Table

_VERSION = 2
_FORMAT = "text table"
_ROW = ("source", "sink", "plus", "minus")
_LABELS = ("drive", "reading", *_ROW, "current")
_RESISTANCE = re.compile(r"(r|resist|(transfer[\s_]?)?resistance)([\s_/(\[]+(ohms?|ω)[)\]]?)?")
# What each kind of column may be called, without spaces or underscores.
_ROLES = {
    "voltage": r"voltages?|volts?|[uv]|(voltage|[uv])?(re|real|realpart)|(re|real)[uv]",
    "imaginary": r"(voltage|[uv])?(im|imag|imaginary|imaginarypart)|(im|imag)[uv]",
    "source": r"source|a|c1|(i|c|cs|inj|drive)(\+|plus|pos)",
    "sink": r"sink|b|c2|(i|c|cs|inj|drive)(-|minus|neg)",
    "plus": r"plus|m|p1|(v|p|meas)(\+|plus|pos)",
    "minus": r"minus|n|p2|(v|p|meas)(-|minus|neg)",
    "counter": r"|t|time.*|index|idx|id|no\.?|nr\.?|#|sample|channel|measurement|unnamed:0",
} | {name: name for name in ("version", "frame", "drive", "reading", "current", "frequency")}


def write_csv(
    path: PathLike, protocol: Protocol, voltages: Numbers, frequencies: ArrayLike | None = None
) -> None:
    """Write a row for each value, with the 17 digits that give every float back exactly.

    With `frequencies` (F,) in Hz, `voltages` is (F, N). Those, or complex voltages, need version 2.
    """
    labels, values = value_labels(protocol), np.ravel(voltages)
    columns = {name: np.resize(label, len(values)) for name, label in labels.items()}
    if frequencies is not None:
        columns["frequency"] = np.repeat(frequencies, len(protocol))
    is_complex = np.iscomplexobj(values)
    columns |= (
        {"real": values.real, "imaginary": values.imag} if is_complex else {"voltage": values}
    )
    version = _VERSION if is_complex or frequencies is not None else 1
    table = np.column_stack([np.full(len(values), version), *columns.values()])
    formats = len(labels) * ["%d"] + ["%.12g"] + (frequencies is not None) * ["%.17g"]
    formats += (1 + is_complex) * ["%.16e"]
    with replacing(path) as scratch:
        header = ",".join(["version", *columns])
        np.savetxt(scratch, table, formats, delimiter=",", header=header, comments="")


def read_delimited(
    table: Table,
    variable: str | None = None,
    *,
    needs_values: bool = True,
    admittivity: bool = False,
) -> Measurement:
    """Read a table's voltages, with any times and frequencies.

    `variable` names the column of voltages, or gives its number from 1, or a frequency.
    """
    read = partial(_read_values, needs_values=needs_values, admittivity=admittivity)
    signals, others, notes = find_signals(table) if is_recording(table) else ({}, [], [])
    # Named as counters, those columns are passed over, and the table needs no copy.
    titles = table.names and tuple("#" if k in others else n for k, n in enumerate(table.names))
    found = read_by_frequency(replace(table, names=titles), variable, admittivity, read)
    if is_recording(table) and len(np.atleast_2d(found.values)) == len(table.values):
        found = replace(found, pressure=signals.get("pressure"), flow=signals.get("flow"))
        found = add_notes(replace(found, events=table.events), *notes)
    names = table.names or ()
    columns = [(table.values[:, k], name) for k, name in enumerate(names) if is_time(name)]
    columns += [] if table.clock is None else [(table.clock, "s")]
    for stamps, name in columns[:1]:
        if "frame" in names:
            found, stamps = _stamp_frames(found, stamps, table.values[:, names.index("frame")])
        found = apply_stamps(found, stamps, name)
    return found


def _stamp_frames(found: Measurement, stamps: Floats, frames: Floats) -> tuple[Measurement, Floats]:
    """Give each frame of a long table the time of its first row that has one."""
    is_empty = np.isnan(stamps)
    order = np.argsort(is_empty, kind="stable")
    firsts = stamps[order[np.unique(frames[order], return_index=True)[1]]]
    if is_empty.any() and not np.isnan(firsts).any():
        note = (
            f"Row {is_empty.argmax() + 1} has an empty time cell, so its frame's others are used."
        )
        found = add_notes(found, TimeNote(note))
    return found, firsts


def _read_values(
    table: Table, variable: str | None, needs_values: bool, admittivity: bool
) -> Measurement:
    """Read the voltages and any reference from the rows of one frequency."""
    if wide.is_wide(table):
        bare = Measurement(table.values, format=_FORMAT, notes=table.notes)
        return wide.read_wide(table, bare, variable, admittivity)
    if (resistances := _rename_resistances(table, variable)) is not None:
        found = _read_values(resistances, None, needs_values, admittivity)
        unknown = tuple(name for name in found.unknown if name != "current" or not needs_values)
        return add_notes(replace(found, unknown=unknown), *[RESISTANCES] * needs_values)
    names, values, strange = convert_to_si(table)
    roles, notes = _assign_roles(names, values)
    parts = [
        complex_part_named(title) * (role in ("", "voltage"))
        for title, role in zip(table.names or names, roles, strict=True)
    ]
    phase = parts.index("phase") if parts.count("phase") == 1 else None
    if phase is not None and "voltage" not in roles and parts.count("magnitude") == 1:
        roles[parts.index("magnitude")] = "voltage"
    if variable is not None:
        chosen = _find_column(variable, table, names)
        if roles[chosen] != "voltage" or not (admittivity or phase is None):
            roles, phase = ["counter" if role == "imaginary" else role for role in roles], None
        roles = ["" if role == "voltage" else role for role in roles]
        roles[chosen] = "voltage"
    for role in (*_LABELS, "voltage", "frame"):
        if roles.count(role) > 1:
            raise InputError(f"Two columns are named '{role}'. Remove or rename one.")
    named = {role: values[:, k] for k, role in enumerate(roles) if role}
    if (version := named.get("version", np.ones(1)).max()) > _VERSION:
        raise InputError(f"It is of format version {version:g}. Upgrade eit-fenicsx.")
    found = Measurement(values, format=_FORMAT, notes=table.notes + notes)
    for k, unit in strange.items():
        if roles[k] == "current":
            raise unknown_current_error(unit)
        if roles[k] == "voltage":
            found = add_notes(
                replace(found, unknown=("unit",)), f"The unit {unit!r:.40} is unknown."
            )
    if "voltage" in named:
        named["voltage"] = table.columns([k := roles.index("voltage")])[:, 0]
        if roles.count("imaginary") == 1:
            _check_second_part(table, roles.index("imaginary"))
            named["voltage"] = join_parts(named["voltage"], named["imaginary"])
        elif phase is not None and (parts[k] == "magnitude" or (admittivity and not parts[k])):
            _check_second_part(table, phase)
            title, roles[phase] = (table.names or ())[phase], "phase"
            named["voltage"], note = apply_phases(
                named["voltage"], values[:, phase], title, admittivity
            )
            found = add_notes(found, note)

    others = [k for k, role in enumerate(roles) if not role]
    references = [k for k in others if layout.REFERENCE_NAME.search(names[k])]
    if len(others) > 2:  # 'v0' is then the first of a series, and a wide table has frames as rows
        references = [k for k in references if "0" not in names[k] and len(values) > len(names)]
    if variable is None and len(references) == 1 and len(others) + ("voltage" in named) > 1:
        others.remove(k := references[0])
        if np.isnan(values[:, k]).all():
            found = add_notes(found, f"The column {names[k]!r} is empty, and is not used.")
        else:
            found = replace(found, reference=table.columns([k])[:, 0])
            found = add_notes(found, f"The column {names[k]!r} is read as the reference.")
    if needs_values:
        _check_voltages(table, roles, others)
        found = add_notes(found, *([] if others or "voltage" in named else [layout.BARE_LIST]))
    if "voltage" in named:
        unused = [names[k] for k in others if names[k] and variable is None]
        found = add_notes(found, *(f"The column {name!r} is not used." for name in unused[:9]))
        columns = named["voltage"][:, None]
        if "frame" in named:
            columns, named = _group_by_frame(named)
    else:
        if (ordered := _sort_by_number(names, others)) != others:
            found = add_notes(
                found, "The columns are put in the order of the numbers in their names."
            )
        columns = table.columns(ordered)
    return _apply_labels(found, columns, named)


def _rename_resistances(table: Table, variable: str | None) -> Table | None:
    """Name a four-electrode list's column of resistances 'voltage', as they are at 1 A.

    Returns None if there is no such column, or if another one holds the values.
    """
    names = table.names or ()
    roles = list(map(_role_of_title, names))
    columns = [k for k, name in enumerate(names) if _RESISTANCE.fullmatch(name)]
    if len(columns) != 1 or not set(_ROW) <= set(roles):
        return None
    if variable is None and ("voltage" in roles or "imaginary" in roles):
        return None
    if (
        variable is not None
        and _find_column(variable, table, [*map(strip_unit, names)]) != columns[0]
    ):
        return None
    keep = [k for k, role in enumerate(roles) if role in (*_ROW, "frame", "counter")] + columns
    titles = (*(names[k] for k in keep[:-1]), "voltage")
    imaginary = None if table.imaginary is None else table.imaginary[:, keep]
    return replace(table, names=titles, values=table.values[:, keep], imaginary=imaginary)


def _check_second_part(table: Table, column: int) -> None:
    """Refuse an empty column of imaginary parts or phases, which would make every value NaN."""
    if np.isnan(table.values[:, column]).all():
        raise InputError(
            f"The column {(table.names or ())[column]!r} is empty. Fill it in, or remove it to "
            "read the values as real."
        )


def _check_voltages(table: Table, roles: list[str], others: list[int]) -> None:
    """Refuse a table whose header promises voltages that its rows do not hold."""

    if "voltage" not in roles:
        filled = table.overhang[: len(roles)]
        is_header = all(
            _role_of_title(title) or layout.REFERENCE_NAME.search(title) for title in filled
        )
        is_short = is_header and "voltage" not in map(_role_of_title, filled)
        absent = table.overhang[len(roles) :] if is_short else ()
        for titles, fault in ((table.unread, "holds text"), (absent, "is empty")):
            if named := [title for title in titles if _role_of_title(title) == "voltage"]:
                raise InputError(
                    f"The column {named[0]!r} {fault}. Fill it with plain numbers, or choose "
                    "another with `variable=`."
                )
    columns = [roles.index("voltage")] if "voltage" in roles else others
    if table.names and not columns:
        raise InputError(
            f"It has no column 'voltage', only {', '.join(table.names):.200}. Add one, or give a "
            "list of electrodes to `patterns=`."
        )
    if columns and all(np.isnan(table.values[:, k]).all() for k in columns):
        name = repr(table.names[columns[0]]) if table.names else columns[0] + 1
        raise InputError(
            f"The column {name} is empty. Fill it with the voltages, or choose another with "
            "`variable=`."
        )


def _apply_labels(found: Measurement, columns: Numbers, named: dict[str, Floats]) -> Measurement:
    """Give `found` the values in `columns`, and the electrodes, currents and order in `named`."""
    if found.reference is not None and len(found.reference) != len(columns):
        raise InputError("A table of several frames cannot have a reference column. Remove it.")
    is_ours = "version" in named
    if set(_ROW) <= set(named) and not (is_ours and not named["source"].all()):
        rows = np.column_stack([named[role] for role in _ROW])
        return layout.interpret_row_list(rows, columns, found, named.get("current"))
    if not columns.size:
        raise InputError("No column holds voltages. Name the right one 'voltage' in the header.")
    frames = layout.interpret_array(columns, _FORMAT, len(columns) if "voltage" in named else None)
    reference = frames.reference if found.reference is None else found.reference
    notes, unknown = found.notes + frames.notes, found.unknown + frames.unknown
    found = replace(frames, reference=reference, notes=notes, unknown=unknown)
    if found.values.shape[-1] != len(columns):
        return found
    if is_ours:
        return declare_conventions(
            found, labels={role: named[role] for role in _LABELS if role in named}
        )
    if "current" in named:
        found, steady = layout.scale_to_mean_current(
            found, named["current"], np.zeros(len(columns), int)
        )
        found = declare_conventions(found, Conventions(current=float(steady[0])))
    if "drive" in named and (named["drive"][1:] < named["drive"][:-1]).any():
        order = np.lexsort([named[role] for role in ("reading", "drive") if role in named])
        empty = None if found.reference is None else found.reference[order]
        found = replace(found, values=found.values[..., order], reference=empty)
        return add_notes(found, "The rows are sorted by drive.")
    return found


def _assign_roles(names: list[str], values: Floats) -> tuple[list[str], tuple[str, ...]]:
    """Name each column's role, which is '' for values, with notes on what that assumes."""
    words = [re.sub(r"[\s_]", "", name) for name in names]
    roles = [_role_named(word) for word in words] if any(names) else list(names)
    if set(_ROW) <= set(roles):
        return ["current" if w == "i" else role for w, role in zip(words, roles, strict=True)], ()
    if layout.is_row_list(values[:, :4]) and not {"version", "frame", "counter"} & {*roles[:4]}:
        return [*_ROW, *("" if r in _ROW else r for r in roles[4:])], (layout.COLUMN_ORDER,)
    # Without the other three, a name such as 'a' or 'n' says nothing.
    return ["" if r in _ROW and r != w else r for w, r in zip(words, roles, strict=True)], ()


def _role_of_title(title: str) -> str:
    """Name the role of a column by its name as it stands in the header, with any unit."""
    return _role_named(re.sub(r"[\s_]", "", strip_unit(title)))


def _role_named(word: str) -> str:
    named = (role for role, form in _ROLES.items() if re.fullmatch(form, word))
    return next(named, "counter" if is_time(word) else "")


def _sort_by_number(names: list[str], columns: list[int]) -> list[int]:
    """Sort columns such as v1, v10, v2 by the numbers in their names."""
    parts = [re.fullmatch(r"(\D*)(\d{1,9})", names[k]) for k in columns]
    if not all(parts) or len({part[1] for part in parts if part}) > 1:
        return columns
    numbers = [int(part[2]) for part in parts if part]
    return [k for _, k in sorted(zip(numbers, columns, strict=True))]


def _find_column(variable: str, table: Table, names: list[str]) -> int:
    numbers = [str(k + 1) for k in range(len(names))]
    for known in (list(table.names or ()), names, numbers):
        if (word := variable.strip().lower()) and word in known:
            return known.index(word)
    listed = f", or one of {', '.join(names):.200}" if table.names else ""
    raise InputError(
        f"It has no column {variable!r}. Give a number from 1 to {len(names)}{listed}."
    )


def _group_by_frame(named: dict[str, Floats]) -> tuple[Numbers, dict[str, Floats]]:
    """Split a long table into (N, frames) voltages and the labels that all its frames share."""
    order = np.argsort(named["frame"], kind="stable")
    numbers, counts = np.unique(named["frame"], return_counts=True)
    if np.ptp(counts):
        k = int((counts != counts[0]).argmax())
        raise InputError(
            f"Frame {numbers[k]:g} has {counts[k]} rows where the first has {counts[0]}. Check "
            "that the file is whole."
        )
    tables = {role: column[order].reshape(len(counts), -1) for role, column in named.items()}
    for role in set(_LABELS) & set(tables):
        if not np.allclose(tables[role], tables[role][0], rtol=1e-3, atol=0):
            raise InputError(f"The frames differ in their column {role!r}. List all in one order.")
    return tables["voltage"].T, {role: table[0] for role, table in tables.items()}
