"""The protocol.dat of ResIPy and of its solvers R2, cR2, R3t and cR3t.

After a count, a row is its running number, the electrodes P+, P−, C+ and C−, and a resistance in Ω.
In 3D each electrode is a string and a number on it. Then may follow: one column that is an error, a
phase or an apparent resistivity; or a phase in mrad and one or two more columns.
"""

import re
from pathlib import Path

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.files.surveys.readings import apply_milliradians, build_measurement
from eit_fenicsx.files.surveys.sections import are_whole_numbers, split_sections
from eit_fenicsx.problem.acquisition.measurement import Measurement, add_notes
from eit_fenicsx.problem.checks import LARGEST
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES
from eit_fenicsx.storage.reading import decode, naming, read_bytes
from eit_fenicsx.storage.table import parse_table

_POSITIONS = "elec.csv"
_LABEL = re.compile(r"""(?m)(^|[,;\t|])[ "]*(\d{1,4}) (\d{1,4})[ "]*(?=[,;\t|]|$)""")
_STRING = 10_000  # an electrode's label is this times its string, plus its number


def is_protocol(source: DataFile) -> bool:
    sections = split_sections(source.first_lines)
    return bool(sections and _count_label_columns(sections[0].peek()))


@register_reader(Evidence.TEXT_LAYOUT, is_protocol)
def read_protocol(source: DataFile) -> Measurement:
    """Read each survey in the file as a frame, with the positions in any elec.csv beside it."""
    sections = split_sections(source.read_text())
    tables, notes = [section.parse("readings") for section in sections], list[str]()
    width = _count_label_columns(sections[0].peek())
    labels = tables[0][:, 1:width]
    if not are_whole_numbers(labels) or labels.max() >= _STRING:
        raise InputError("An electrode's number is missing or is no whole number. Correct it.")
    for section, table in zip(sections, tables, strict=True):
        if table.shape != tables[0].shape or not np.array_equal(table[:, 1:width], labels):
            raise InputError(
                f"The survey after line {section.line} has other readings than the first. Save "
                "each in a file of its own."
            )
    labels = labels if width == 5 else _STRING * labels[:, ::2] + labels[:, 1::2]
    rows, positions = _number_electrodes(labels, source.path, notes)
    values = _read_values(np.array(tables)[..., width:], source.admittivity, notes)
    if values is not None and len(values) == 1:
        values = values[0]
    found = build_measurement("ResIPy", rows[:, [2, 3, 0, 1]], values, positions=positions)
    return add_notes(found, *notes)


def _count_label_columns(rows: Floats) -> int:
    """Count the columns before the resistance: 9 with strings, 5 without, 0 in another format."""
    for width in (9, 5):
        if width <= rows.shape[1] <= width + 4 and are_whole_numbers(rows[:, :width]):
            is_numbered = len(np.unique(rows[:, 0])) == len(rows)
            are_strings_few = width == 5 or rows[:, 1:width:2].max() <= MAX_ELECTRODES
            is_small = are_strings_few and rows[:, 1:width].max() < _STRING
            return width if is_numbered and is_small else 0
    return 0


def _read_values(columns: Floats, admittivity: bool, notes: list[str]) -> Numbers | None:
    """Read (frames, N) impedances from the (frames, N, 0 to 4) columns after the electrodes."""
    if not columns.shape[2]:
        return None
    resistances, *others = np.moveaxis(columns, 2, 0)
    # Errors and resistivities are positive, and the phase of a body is negative.
    if len(others) > 1 or (others and admittivity and np.mean(others[0] < 0) > 0.5):
        notes.append("The column after the resistance is read as the phase in mrad.")
        return apply_milliradians(resistances, others[0])
    if others:
        notes.append(
            "The last column is not used. If it holds phases, which are negative, give "
            "`admittivity=True`."
        )
    return resistances


def _number_electrodes(
    labels: Floats, path: Path | None, notes: list[str]
) -> tuple[Floats, Floats | None]:
    """Turn (N, 4) labels into electrode numbers, and return those electrodes' positions if known.

    An electrode keeps its number unless another string has the same one. Then the strings are
    numbered one after the other.
    """
    listed, points = _read_positions(path)
    if len(listed) and (labels.max() < _STRING or listed.max() < _STRING):  # one has no strings
        bare = listed % _STRING
        if _are_distinct(listed) and _are_distinct(np.unique(labels)):
            listed, labels = bare, labels % _STRING
    if points is not None and not np.isin(labels[labels > 0], listed).all():
        notes.append(f"The {_POSITIONS} beside it lacks some of its electrodes, and is not used.")
        listed, points = np.empty(0), None
    known = np.union1d(labels, listed)
    strings, numbers = np.divmod(known, _STRING)
    if not _are_distinct(known):
        names, index = np.unique(strings, return_inverse=True)
        sizes = np.array([numbers[strings == name].max() for name in names])
        starts = sizes.cumsum() - sizes
        numbers = np.where(numbers > 0, numbers + starts[index], 0)
        firsts = ", ".join(f"{start + 1:g}" for start in starts)
        notes.append(f"The strings are numbered in turn, from electrodes {firsts:.200}.")
    rows = numbers[np.searchsorted(known, labels)]
    if points is None:
        return rows, None
    places = numbers[np.searchsorted(known, listed)].astype(int)
    positions = np.full((places.max() + 1, points.shape[1]), np.nan)
    positions[places] = points
    notes.append(f"The electrodes' positions are those in the {_POSITIONS} beside it.")
    return rows, positions[1:]


def _are_distinct(labels: Floats) -> bool:
    """Whether no two labels differ in their string alone."""
    return len(np.unique(labels % _STRING)) == len(labels)


def _read_positions(path: Path | None) -> tuple[Floats, Floats | None]:
    """Read the labels and the points in m of the elec.csv beside `path`, if there is one."""
    if path is None or not (beside := path.parent / _POSITIONS).is_file():
        return np.empty(0), None
    text = decode(read_bytes(beside, 1 << 20), _POSITIONS)
    with naming(_POSITIONS):
        if re.search(r"(?i)\blabel\b", text):
            text = _LABEL.sub(lambda m: f"{m[1]}{_STRING * int(m[2]) + int(m[3])}", text)
        table = parse_table([re.sub(r"(?i)\btrue\b", "1", re.sub(r"(?i)\bfalse\b", "0", text))])
        columns = dict(zip(table.names or "xyz", table.values.T, strict=False))
        labels = columns.get("label", np.arange(1.0, len(table.values) + 1))
        is_labelled = are_whole_numbers(labels) and len(np.unique(labels)) == len(labels)
        has_text = {*table.unread} & {"label", *"xyz"} if table.names else table.notes
        is_read = "x" in columns and not has_text and (table.names or table.values.shape[1] < 4)
        if not (is_labelled and is_read and (labels % _STRING).all()):
            raise InputError(
                "Expected the columns x, y and z in m, and perhaps a label for each electrode, as "
                "in '7' or '1 7'. Correct it, or move it to another folder."
            )
    points = np.column_stack([columns.get(axis, np.zeros(len(labels))) for axis in "xyz"])
    is_remote = columns.get("remote", np.zeros(len(labels))) == 1
    points[is_remote | ~(np.abs(points) < LARGEST).all(axis=1)] = np.nan
    return labels, points
