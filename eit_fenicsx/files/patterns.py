"""Patterns by name or from a file of their own, for voltages that come without theirs."""

import math
import re
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.arrays import npy
from eit_fenicsx.files.arrays.variables import find_protocols, read_variables
from eit_fenicsx.files.interpretation import layout
from eit_fenicsx.files.registry import DataFile, Read
from eit_fenicsx.files.surveys import crtomo, pygimli, resipy
from eit_fenicsx.files.text import workbook
from eit_fenicsx.files.text.delimited import read_delimited
from eit_fenicsx.files.text.wide import is_wide
from eit_fenicsx.problem.acquisition.conventions import Conventions
from eit_fenicsx.problem.acquisition.measurement import (
    RESISTANCES,
    Measurement,
    PatternNote,
    add_notes,
    declare_conventions,
    stated_conventions,
)
from eit_fenicsx.problem.acquisition.protocol import Protocol, largest_current
from eit_fenicsx.problem.checks import LARGEST
from eit_fenicsx.storage import matlab
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import naming, opened, split_archive_path, text_blocks
from eit_fenicsx.storage.table import parse_table

_NAME = r"\s*(adjacent|opposite|trigonometric|electrodes|skip[-_ ]?\d+)\s*"
_USUAL_MEASURE = {"trigonometric": "electrodes", "opposite": "adjacent"}


def apply_patterns(found: Measurement, patterns: PathLike | Protocol) -> Measurement:
    """Replace a measurement's patterns. Its current is kept, unless they state one."""
    own = (
        None
        if found.protocol is None or "current" in found.unknown
        else largest_current(found.protocol)
    )
    current = own or stated_conventions(found).current
    notes = tuple(note for note in found.notes if not isinstance(note, PatternNote))
    unknown = tuple(name for name in found.unknown if name != "current")
    found = declare_conventions(replace(found, notes=notes, unknown=unknown), Conventions(), {})
    if isinstance(patterns, Protocol):
        return replace(found, protocol=patterns)
    if names := re.fullmatch(f"{_NAME}(?:,{_NAME})?", str(patterns).lower()):
        drive, measure = names[1], names[2] or _USUAL_MEASURE.get(names[1], names[1])
        return declare_conventions(
            replace(found, protocol=None), Conventions(drive, measure, current)
        )
    if not split_archive_path(patterns)[0].exists():
        raise InputError(
            f"Unknown patterns '{patterns}'. Give adjacent, opposite, skip-n, trigonometric, a "
            "drive and a measure as in skip-2,adjacent, or the path of a file."
        )
    with opened(patterns) as stream, naming(patterns):
        source = _read_patterns(stream)
    if (expected := source.values.shape[-1]) != found.values.shape[-1]:
        raise InputError(
            f"The data must hold one value for each reading in {patterns}: expected {expected}, "
            f"found {found.values.shape[-1]}. Check that they belong together."
        )
    positions = found.positions if source.positions is None else source.positions
    found = add_notes(replace(found, protocol=source.protocol, positions=positions), *source.notes)
    if "current" not in source.unknown:
        return found
    if current is None:
        return replace(found, unknown=(*unknown, "current"))
    return declare_conventions(found, Conventions(current=current))


def _read_patterns(stream: BinaryIO) -> Measurement:
    """Read a file of patterns as a measurement with a protocol, whose values do not matter."""
    start = stream.read(1024)
    stream.seek(0)
    if workbook.is_workbook(stream):
        return workbook.read_sheets(stream, None, lambda sheet, _: _read_patterns(sheet))
    found: Measurement | None
    if (is_matlab := matlab.is_matlab(start)) or npy.is_numpy(start):
        arrays = (matlab.matlab_arrays if is_matlab else npy.numpy_arrays)(stream)
        matrices = [_read_drive_matrix(array) for array in arrays.values() if len(arrays) == 1]
        known = [*find_protocols(arrays).values(), *filter(None, matrices)]
        if any(other.protocol != known[0].protocol for other in known):
            raise InputError("It holds several sets of patterns. Save the right one alone.")
        found = known[0] if known else read_variables(arrays, "patterns", None)
    elif (survey := _find_survey_reader(DataFile(stream))) is not None:
        found = survey(DataFile(stream))
        notes = tuple(note for note in found.notes if note not in (layout.BARE_LIST, RESISTANCES))
        is_unit_current = RESISTANCES in found.notes
        found = replace(
            found, notes=notes, unknown=("current",) if is_unit_current else found.unknown
        )
    else:
        table = parse_table(text_blocks(stream, "It"))
        is_list = table.names or layout.is_row_list(table.values[:, :4])
        found = None if is_wide(table) else _read_drive_matrix(table.values)
        found = found or (read_delimited(table, needs_values=False) if is_list else None)
    if found is None or found.protocol is None:
        raise InputError(
            "It holds no patterns. Give rows of source, sink, plus and minus, or a matrix of "
            "currents with one row a drive, each summing to zero."
        )
    return found


def _find_survey_reader(source: DataFile) -> Read | None:
    """Find the reader of a resistivity program's four-electrode list, if the file is one."""
    if pygimli.is_unified(source):
        return pygimli.read_unified
    if resipy.is_protocol(source):
        return resipy.read_protocol
    return crtomo.read_crtomo if crtomo.is_crtomo(source) else None


def _read_drive_matrix(array: NDArray[Any]) -> Measurement | None:
    """Read an array as drives under which every electrode is read, or return None.

    A drive is a row, or else a column. One long column is L − 1 drives of L currents.
    """
    table = np.squeeze(np.clip(array.real.astype(float), -LARGEST, LARGEST))
    if table.ndim == 1 and table.size == (count := math.isqrt(table.size)) * (count + 1) > 0:
        table = table.reshape(count, -1)
    for rows in (table, table.T) if table.ndim == 2 and table.size else ():
        if (np.abs(rows.sum(axis=1)) <= 1e-4 * np.abs(rows).sum(axis=1)).all():
            protocol = Protocol(rows, np.eye(min(rows.shape[1], 1000)))
            note = f"The data are read as each electrode's voltage under {len(rows)} patterns."
            values = np.full(len(protocol), np.nan)
            return Measurement(values, protocol, "patterns", (note,), unknown=("current",))
    return None
