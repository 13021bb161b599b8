"""Which way an unlabelled array lies: frames, real and imaginary parts, or rows of electrodes."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.arrays import Floats, Numbers, join_parts
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.interpretation.stamps import apply_stamps
from eit_fenicsx.problem.acquisition.conventions import SPARSE_LENGTHS, USUAL_LENGTHS
from eit_fenicsx.problem.acquisition.measurement import Measurement, add_notes, scale_values
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.checks import LARGEST, SMALLEST, positive_array
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES
from eit_fenicsx.storage.memory import check_size

ROW_LIST = "four-electrode list"
BARE_LIST = "It lists electrodes, and holds no voltages. Give it to `patterns=`."
REFERENCE_NAME = re.compile(r"ref|homog|empty|baseline|background|^v_?[0h]\b", re.IGNORECASE)
# One frame with a row for each drive, as (drives, readings).
_TABLES = {(n, length // n) for length, n in USUAL_LENGTHS.items() if n < 64} | {(15, 16), (31, 32)}
# Up to this many columns may be the parts of a frame or two. More are a recording.
_FEW = 4
_ALIKE = 0.55  # frames of one rig differ by less than this share of the larger
COLUMN_ORDER = "The first four columns are read as source, sink, plus and minus."


def interpret_array(array: NDArray[Any], format: str, length: int | None = None) -> Measurement:
    """Decide which axes of an array are frames and values. A frame's `length` may be known."""
    check_size(1, array.size)
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.atleast_1d(
            np.squeeze(np.asarray(array, complex if np.iscomplexobj(array) else float))
        )
    if not values.size or values.ndim > 3:
        raise InputError(
            f"Expected one frame or a table of frames, found an array of shape {array.shape}. "
            "Save one frame a row."
        )
    found = Measurement(values, format=format)
    if values.ndim == 3:
        is_last = values.shape[1:] not in _TABLES and values.shape[1::-1] in _TABLES  # as in MATLAB
        tables = values.T if is_last else values
        found = add_notes(
            replace(found, values=tables.reshape(len(tables), -1)),
            f"The array of shape {values.shape} is read as {len(tables)} frames of "
            f"{tables.shape[1]} drives.",
        )
    elif values.ndim == 2 and length in values.shape:
        found = replace(found, values=values if values.shape[1] == length else values.T)
    elif values.ndim == 2 and is_row_list(values[:, :4].real):
        found = interpret_row_list(
            values[:, :4].real, values[:, 4:], add_notes(found, COLUMN_ORDER)
        )
    elif values.ndim == 2:
        found = _interpret_table(found)
    check_size(*np.atleast_2d(found.values).shape)
    return found


def is_table_of_drives(shape: tuple[int, ...]) -> bool:
    """Whether (rows, columns) are the drives and the readings of one frame of a common rig."""
    return shape in _TABLES


def is_row_list(rows: NDArray[Any]) -> bool:
    """Whether these are four columns of electrode numbers."""
    if rows.shape[1:] != (4,) or rows.dtype.kind == "c" or not len(rows):
        return False
    if not np.isin(rows, np.arange(MAX_ELECTRODES + 1)).all():
        return False
    is_dense = len(np.unique(rows)) >= max(rows.max() / 2, 4)
    return bool(is_dense and np.mean(rows[:, ::2] != rows[:, 1::2]) > 0.9)


def interpret_row_list(
    rows: Floats, columns: Numbers, found: Measurement, currents: Floats | None = None
) -> Measurement:
    """Give `found` the protocol of (N, 4) `rows` and the values in (N, any number) `columns`."""
    if not columns.shape[1]:
        found = replace(found, values=np.full(len(rows), np.nan), format=ROW_LIST)
    else:
        found = _interpret_columns(replace(found, values=columns.T))
    return attach_rows(found, rows, currents)


def attach_rows(found: Measurement, rows: Floats, currents: Floats | None) -> Measurement:
    """Give `found` the protocol of (N, 4) `rows` of electrodes, at (N,) currents in A if known."""
    if not rows[:, :3].all():
        rows = rows + 1.0
        found = add_notes(found, "The file counts electrodes from 0. Its 0 is electrode 1 here.")
    if currents is None:
        found, currents = replace(found, unknown=(*found.unknown, "current")), np.ones(len(rows))
    else:
        drive = np.unique(rows[:, :2], axis=0, return_inverse=True)[1].ravel()
        found, currents = scale_to_mean_current(found, currents, drive)
    count = int(np.clip(np.nan_to_num(rows).max(), 2, MAX_ELECTRODES))
    return replace(found, protocol=Protocol.four_electrode(count, rows, currents))


def scale_to_mean_current(
    found: Measurement, currents: Floats, groups: NDArray[Any]
) -> tuple[Measurement, Floats]:
    """Scale each group's values to the group's mean current, and return each value's current."""
    currents = positive_array("The current", currents, len(currents), "row")
    steady = (np.bincount(groups, currents) / np.bincount(groups))[groups]
    if np.allclose(steady, currents, rtol=1e-9, atol=0):
        return found, currents[np.unique(groups, return_index=True)[1]][groups]
    found = scale_values(found, steady / currents)
    return add_notes(found, "The current varies by row, so values are scaled to its mean."), steady


def _interpret_table(found: Measurement) -> Measurement:
    """Read a 2D array as one frame of drives, or as frames in its rows or its columns."""
    if (shape := found.values.shape) in _TABLES or shape[::-1] in _TABLES:
        table, side = (found.values, "row") if shape in _TABLES else (found.values.T, "column")
        note = (
            f"The {shape[0]} × {shape[1]} table is read as one frame, with a {side} for each drive."
        )
        return add_notes(replace(found, values=table.ravel()), note)
    for _ in range(2):
        found = _drop_counter(found, "column")
    if are_frames_columns(found.values):
        return _interpret_columns(_drop_counter(replace(found, values=found.values.T), "row"))
    values, width = found.values, found.values.shape[1]
    if width not in USUAL_LENGTHS and width / 2 in USUAL_LENGTHS and np.isrealobj(values):
        real, imaginary = (np.abs(_take_sample(values)[:, k::2]).sum() for k in (0, 1))
        if imaginary < 0.7 * real:
            note = "The columns are read as real and imaginary in turn."
            return add_notes(
                replace(found, values=join_parts(values[:, ::2], values[:, 1::2])), note
            )
    return found


def _drop_counter(found: Measurement, side: str) -> Measurement:
    """Drop a first column of times or running numbers."""
    (rows, width), first = found.values.shape, found.values[:, 0].real
    steps = np.diff(np.clip(first, -LARGEST, LARGEST))
    if width < 2 or width in USUAL_LENGTHS or not (len(steps) and (steps > 0).all()):
        return found
    is_even = rows > _FEW and np.ptp(steps) < 1e-3 * steps[0]
    if not (is_even or {width - 1, width - 2} & set(USUAL_LENGTHS)):
        return found
    note = f"The first {side} rises like a time or a running number, and is no voltage."
    found = add_notes(replace(found, values=found.values[:, 1:]), note)
    return (
        found
        if found.times is not None or are_frames_columns(found.values)
        else apply_stamps(found, first)
    )


def are_frames_columns(values: Numbers) -> bool:
    """Whether each column is a frame. A value changes less between frames than between readings."""
    rows, width = values.shape
    if min(rows, width) <= _FEW:
        return rows > width
    down, across = (np.median(np.abs(np.diff(_take_sample(values), axis=k))) for k in (0, 1))
    if max(down, across) > 2 * min(down, across):
        return bool(across < down)
    known = USUAL_LENGTHS if {rows, width} & set(USUAL_LENGTHS) else SPARSE_LENGTHS
    return rows in known and width not in known


def _interpret_columns(found: Measurement) -> Measurement:
    """Read a file's columns as frames, or as real and imaginary parts. Each is a row of values."""
    columns, count = found.values, len(found.values)
    if count == 1:
        return replace(found, values=columns[0])
    sample = _take_sample(columns)
    sizes = np.linalg.norm(sample, axis=1)
    is_unlike = _relative_distances(sample, sample[0]) > _ALIKE
    is_constant = (np.ptp(sample, axis=1) == 0) & (sizes > 0)
    is_whole = (sample % 1 == 0).all(axis=1) & (sizes > 0)
    is_extra = is_constant | (sizes > 3 * sizes[0]) | (is_whole & ~is_whole.all())
    is_paired = count % 2 == 0 and np.isrealobj(columns)
    is_paired = is_paired and not (is_extra.any() or is_unlike[::2].any())
    if is_paired and np.mean(_relative_distances(sample[::2], sample[1::2]) > _ALIKE) >= 0.5:
        frames = join_parts(columns[::2], columns[1::2])
        found = add_notes(
            found,
            f"The {count} columns are read as real and imaginary in turn. To read one column "
            "alone, give its number to `variable=`.",
        )
        if count == _FEW:
            note = "Columns 1 and 2 are read as the reference, and 3 and 4 as the data."
            return add_notes(replace(found, values=frames[1], reference=frames[0]), note)
        return replace(found, values=frames if count > 2 else frames[0])
    if np.isrealobj(columns) and is_unlike.any() and (count <= _FEW or is_extra[0]):
        raise InputError(
            f"Expected one column of voltages, found {count} that are neither frames of one "
            "recording nor real and imaginary parts. Remove any extra column, name the right one "
            "'voltage' in a header, or choose it with `variable=`."
        )
    return add_notes(found, f"Each of the {count} columns is read as a frame.")


def are_alike(frames: Floats) -> bool:
    """Whether the rows could be frames of one rig."""
    sample = _take_sample(frames)
    return bool((_relative_distances(sample, sample[0]) <= _ALIKE).all())


def _relative_distances(a: Floats, b: Floats) -> Floats:
    larger = np.maximum(np.linalg.norm(a, axis=-1), np.linalg.norm(b, axis=-1))
    return np.linalg.norm(a - b, axis=-1) / np.maximum(larger, SMALLEST)


def _take_sample(values: Numbers) -> Floats:
    """Take the real parts of a table's first rows and columns, with 0 for missing ones."""
    return np.where(np.abs(part := values[:64, :1024].real) < LARGEST, part, 0.0)
