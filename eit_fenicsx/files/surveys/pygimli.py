"""The unified data format of pyGIMLi and BERT (.ohm, .dat, .data, .shm).

Its sections are the electrodes' positions, the readings, and perhaps points of the topography. A
comment after each count names the columns. The names are those that pyGIMLi's DataContainerERT
knows.
"""

import re
from collections.abc import Mapping

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.files.surveys.readings import apply_milliradians, build_measurement
from eit_fenicsx.files.surveys.sections import (
    CountedRows,
    are_whole_numbers,
    split_heading,
    split_sections,
)
from eit_fenicsx.problem.acquisition.measurement import Measurement, add_notes
from eit_fenicsx.problem.checks import LARGEST

_ALIASES = {"c1": "a", "c2": "b", "p1": "m", "p2": "n", "v": "u", "phase": "ip", "phi": "ip"}
_ALIASES |= dict.fromkeys(("rho", "imp", "z", "u/i"), "r")
_ALIASES |= dict.fromkeys(("rho_a", "ra", "rs", "rhos"), "rhoa")
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
# The factor from each known unit of a column to m, V, A, Ω, Ωm or mrad.
_UNITS = {
    "x": _LENGTHS,
    "y": _LENGTHS,
    "z": _LENGTHS,
    "k": {"m": 1.0},
    "u": {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6},
    "i": {"a": 1.0, "ma": 1e-3, "ua": 1e-6, "µa": 1e-6},
    "r": {"ohm": 1.0, "ω": 1.0, "kohm": 1e3},
    "rhoa": {"ohmm": 1.0, "ωm": 1.0},
    "ip": {"mrad": 1.0, "rad": 1e3, "°": 1e3 * np.pi / 180, "deg": 1e3 * np.pi / 180},
}
_STRAIGHT = 1e-3  # a line of electrodes is at most this share of its length wide

type Columns = Mapping[str, Floats]


def is_unified(source: DataFile) -> bool:
    if not (sections := split_sections(source.first_lines)):
        return False
    if _find_names(sections[0], "x", {}):
        return True
    is_followed = len(sections) > 1 and sections[1].peek().shape[1] >= 4
    is_short = is_followed and sections[0].peek().shape[1] in (2, 3)
    return is_short and are_whole_numbers(sections[1].peek()[:, :4])


@register_reader(Evidence.TEXT_HEADER, is_unified)
def read_unified(source: DataFile) -> Measurement:
    """Read the positions and the readings. Those that are marked as not valid are missing."""
    sensors, *sections = split_sections(source.read_text())
    positions = _read_positions(sensors)
    if not sections:
        raise InputError("The file is truncated: no readings follow the positions. Copy it again.")
    if not (names := _find_names(sections[0], "abmn", _ALIASES)):
        raise InputError(
            f"Nothing names the columns of the readings. After line {sections[0].line}, add a "
            "line such as '#a b m n r'."
        )
    if any(_find_names(section, "abmn", _ALIASES) for section in sections[1:]):
        raise InputError("It holds several surveys. Save each in a file of its own.")
    columns = _read_columns(sections[0], names, "readings")
    rows, notes = np.column_stack([columns[name] for name in "abmn"]), list[str]()
    values, current = _choose_values(columns, rows, positions, notes)
    if values is not None and _has_data(columns, "ip"):
        values = _apply_ip(values, columns["ip"], source.admittivity, notes)
    if values is not None and (is_invalid := columns.get("valid", np.ones(1)) == 0).any():
        notes.append(f"{is_invalid.sum()} readings are marked as not valid, and are left out.")
        is_possible = (rows[:, ::2] != rows[:, 1::2]).all(axis=1) & (rows >= 0).all(axis=1)
        keep = is_possible | ~is_invalid
        rows, values = rows[keep], np.where(is_invalid, np.nan, values)[keep]
        if is_invalid.all():
            raise InputError("Every reading is marked as not valid. Check the column 'valid'.")
    if any(section.count for section in sections[1:]):
        notes.append("The points of the topography are not used.")
    found = build_measurement("pyGIMLi", rows, values, current=current, positions=positions)
    return add_notes(found, *notes)


def _find_names(
    section: CountedRows, needed: str, aliases: Mapping[str, str]
) -> list[tuple[str, str]]:
    """Find the (name, unit) of each column, in the heading that has all the `needed` letters."""
    for heading in reversed(section.headings):
        words = (aliases.get(word, word).rstrip(")]") for word in split_heading(heading))
        parts = (re.sub(r"/?[(\[]", "/", word).partition("/") for word in words)
        names = [(aliases.get(name, name), unit) for name, _, unit in parts]
        if {*needed} <= {name for name, _ in names}:
            return names
    return []


def _read_columns(section: CountedRows, names: list[tuple[str, str]], what: str) -> Columns:
    """Read a section's columns by name, in SI units but for the mrad of 'ip'."""
    table = section.parse(what)
    if table.shape[1] != len(names):
        raise InputError(
            f"The {what} after line {section.line} have {table.shape[1]} columns, but their "
            f"heading names {len(names)}. Correct the heading."
        )
    columns: dict[str, Floats] = {}
    for (name, unit), column in zip(names, table.T, strict=True):
        if name in columns and name in (*_UNITS, *"abmn"):
            raise InputError(f"Two columns stand for {name!r}. Remove or rename one.")
        if unit and name in _UNITS and unit not in _UNITS[name]:
            raise InputError(
                f"The unit {unit!r:.40} of the column {name!r} is unknown. Give it in one of: "
                f"{', '.join(_UNITS[name])}."
            )
        factor = _UNITS.get(name, {}).get(unit, 1.0)
        columns[name] = factor * np.where(np.abs(column) < LARGEST, column, np.nan)
    return columns


def _read_positions(section: CountedRows) -> Floats:
    """Read (electrodes, 2 or 3) points in m. Those of a profile, 'x z', lie in the plane y = 0."""
    names = _find_names(section, "x", {}) or [(n, "") for n in "xyz"[: section.peek().shape[1]]]
    columns = _read_columns(section, names, "positions")
    axes = "xyz" if "z" in columns else "xy"
    points = np.column_stack([columns.get(axis, np.zeros(section.count)) for axis in axes])
    if np.isnan(points).any():
        number = np.isnan(points).any(axis=1).argmax() + 1
        raise InputError(f"Electrode {number} has no position. Fill it in.")
    return points


def _has_data(columns: Columns, name: str) -> bool:
    """Whether a column holds anything. pyGIMLi saves those that it lacks as zeros."""
    return name in columns and bool(np.nan_to_num(columns[name]).any())


def _choose_values(
    columns: Columns, rows: Floats, positions: Floats, notes: list[str]
) -> tuple[Floats | None, float | None]:
    """Return voltages and their one current in A, or else resistances and None.

    Resistances come from 'r', from 'u' over 'i', or from 'rhoa' over the geometric factor 'k'.
    """
    if _has_data(columns, "r"):
        return columns["r"], None
    if _has_data(columns, "u") and _has_data(columns, "i"):
        if np.ptp(columns["i"]) == 0 and columns["i"][0] > 0:
            return columns["u"], float(columns["i"][0])
        return _divide(columns["u"], columns["i"]), None
    if _has_data(columns, "rhoa") and _has_data(columns, "k"):
        return _divide(columns["rhoa"], columns["k"]), None
    if _has_data(columns, "rhoa"):
        notes.append("There is no column 'k', so 'rhoa' is taken to be that of flat ground.")
        return columns["rhoa"] * _half_space_resistances(rows, positions), None
    if _has_data(columns, "u"):
        raise InputError("It has voltages 'u' without their currents. Add a column 'i', in A.")
    return None, None


def _divide(numerators: Floats, denominators: Floats) -> Floats:
    return numerators / np.where(np.abs(denominators) > 1 / LARGEST, denominators, np.nan)


def _half_space_resistances(rows: Floats, positions: Floats) -> Floats:
    """Compute each row's resistance in Ω on flat ground of 1 Ωm, which is 1/k."""
    extents = np.linalg.svd(positions - positions[0], compute_uv=False)
    is_level = np.ptp(positions[:, -1]) <= _STRAIGHT * np.ptp(positions, axis=0).max()
    if not is_level or (extents[1:] > _STRAIGHT * extents[0]).any():
        raise InputError(
            "It has apparent resistivities without their geometric factors, which depend on the "
            "body. Save it with a column 'k' or 'r'."
        )
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    potentials = np.pad(_divide(np.ones(1), 2 * np.pi * distances), (1, 0))  # 0 is remote
    a, b, m, n = np.nan_to_num(rows).clip(0, len(positions)).astype(int).T
    return potentials[a, m] - potentials[a, n] - potentials[b, m] + potentials[b, n]


def _apply_ip(values: Floats, ip: Floats, admittivity: bool, notes: list[str]) -> Numbers:
    """Use 'ip' as the negative phase only on request, since it may also be a chargeability."""
    if not admittivity:
        notes.append("The column 'ip' is not used. If it is a phase, give `admittivity=True`.")
        return values
    notes.append("The column 'ip' is read as the negative phase, as pyGIMLi reads it.")
    return apply_milliradians(values, -ip)
