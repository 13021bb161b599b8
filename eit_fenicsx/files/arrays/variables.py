"""The measurement among a file's named arrays: KIT4, KTC2023, EIDORS, or a user's own."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.arrays import join_parts
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices.goemf import is_goemf_average, read_goemf_averages
from eit_fenicsx.files.interpretation import layout
from eit_fenicsx.files.interpretation.stamps import apply_stamps, is_time
from eit_fenicsx.files.interpretation.sweeps import frequency_unit
from eit_fenicsx.mesh.formats.plain_arrays import find_mesh_arrays
from eit_fenicsx.problem.acquisition.measurement import (
    Measurement,
    PatternNote,
    TimeNote,
    add_notes,
    set_times,
    start_time,
)
from eit_fenicsx.problem.acquisition.patterns import stimulation_protocol
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.storage.memory import MAX_FRAMES

type Variables = dict[str, NDArray[Any]]

# The names of the currents (electrodes × drives, in mA), the readings and the voltages.
_KUOPIO = {
    ("CurrentPattern", "MeasPattern", "Uel"): "KIT4",
    ("Inj", "Mpat", "Uel"): "KTC2023",
    ("Injref", "Mpat", "Uelref"): "KTC2023",
}
_VOLTAGES = re.compile(r"(.*\.)?(voltages?|data|frames|meas|v|vv|u)(\.real)?", re.IGNORECASE)
_PATTERN = re.compile(r"(.*?)(\(\d+\))?\.stim_pattern")
_MODEL = re.compile(r"(.*\.)(nodes|elems)")
_RATE = re.compile(r"(fr|fps|frame_?rate|(fs|sampl(e|ing)_?(rate|freq(uency)?)))(_?hz)?")
_REAL = re.compile(r"(?i)(?:(?<![a-z])|(?<=\b[uvz]))(re)(al)?(?![a-z])")
_FASTEST = 1e3  # Hz: a sampling rate above this is the converter's, not the frames'
_FEWEST = 6  # values in a frame


def read_variables(variables: Variables, format: str, variable: str | None) -> Measurement:
    """Find the measurement among named arrays, with any frame rate, times and frequencies.

    `variable` names the voltages, and is needed where several arrays could be them.
    """
    fields = {name: name.lower().rpartition(".")[2] for name in variables}
    clocks = {
        name: array.astype(float)
        for name, array in variables.items()
        if is_time(fields[name]) and array.ndim == 1 and array.dtype.kind != "c" and len(fields) > 1
    }
    sweeps = {
        name: unit * np.atleast_1d(array).astype(float)
        for name, array in variables.items()
        if (unit := frequency_unit(fields[name])) and array.ndim < 2 and array.dtype.kind != "c"
        if ((array > 1e-9) & (array < 1e15)).all() and array.size and len(fields) > 1
        if len({*np.sign(np.diff(np.atleast_1d(array).astype(float)))}) < 2  # unlike voltages
    }
    others = {n: a for n, a in variables.items() if n == variable or n not in clocks | sweeps}
    hertz = next(iter(sweeps.values())) if len(sweeps) == 1 else np.zeros(0)
    found = _read_voltages(_join_imaginary_parts(others, variable), format, variable, len(hertz))
    if len(hertz) in (1, len(np.atleast_2d(found.values))):
        found = replace(found, frequencies=hertz)
    for name, array in variables.items():
        if (match := _RATE.fullmatch(fields[name])) and not array.ndim and array.dtype.kind != "c":
            if not match[2]:
                found = set_times(found, None, float(array))
                break
            if 0 < array <= _FASTEST and found.values.ndim == 2:
                note = TimeNote(f"The variable {name!r} is read as the frame rate.")
                found = add_notes(set_times(found, None, float(array)), note)
    for name, stamps in clocks.items():
        stamped = apply_stamps(replace(found, frame_rate=None, times=None), stamps, fields[name])
        if stamped.times is not None:
            return set_times(stamped, stamped.times, found.frame_rate, start=start_time(stamped))
        found = stamped if found.times is None else found
    return found


def check_frame_count(variable: str | None, name: str, shape: tuple[int, ...]) -> None:
    """Refuse an array of too many frames by its shape alone, unless `variable` names another."""
    longest = max(shape, default=0)
    is_wanted = variable is None or name.lower() in (variable.lower(), f"{variable}.meas".lower())
    if is_wanted and longest > MAX_FRAMES and math.prod(shape) >= _FEWEST * longest:
        raise InputError(
            f"The array {name!r:.80} holds more than the limit of {MAX_FRAMES:,} frames. Split the "
            "recording."
        )


def _join_imaginary_parts(variables: Variables, variable: str | None) -> Variables:
    """Join pairs of arrays such as 'v_real' and 'v_imag' into one, under the real part's name."""
    found, names = dict(variables), {name.lower(): name for name in variables}
    for name, real in variables.items():
        twins = (_REAL.sub(word, name).lower() for word in ("im", "imag", "imaginary"))
        twin = next((names[t] for t in twins if t in names and t != name.lower()), None)
        if (
            twin
            and twin.lower() != (variable or "").lower()
            and variables[twin].shape == real.shape
        ):
            found[name] = join_parts(real, variables[twin])
            found.pop(twin, None)
    return found


def _read_voltages(
    variables: Variables, format: str, variable: str | None, rows: int
) -> Measurement:
    """Choose and shape the voltages, their reference and their patterns.

    `rows` is the number of frequencies that the file lists.
    """
    variables = variables | _stack_records(variables)
    if variable is None and (mesh := find_mesh_arrays(variables)):
        if is_mesh(variables):
            raise InputError(
                f"It holds a mesh, in {mesh[0]!r} and {mesh[1]!r}, and no voltages. Name it as the "
                "file of a setup's [domain]."
            )
        variables = {n: a for n, a in variables.items() if n not in mesh}
    name = None if variable is None else _find_variable(variable, variables)
    for (currents, measures, usual), rig in _KUOPIO.items():
        if {currents, measures, name or usual} <= set(variables):
            return _read_kuopio(variables, (currents, measures, name or usual), rig)
    if averages := [n for n in ([name] if name else variables) if is_goemf_average(n, variables)]:
        return read_goemf_averages(averages, variables)
    protocols = find_protocols(variables)
    if name in protocols:
        return protocols[name]
    arrays = _find_candidates({n: array for n, array in variables.items() if n not in protocols})
    arrays = _keep_protocol_lengths(arrays, protocols)
    if name is None and not arrays and is_model(variables):
        raise InputError("It holds an EIDORS model, and no voltages. Give it to `Setup.load`.")
    if name is None and not arrays and len(protocols) == 1:
        return next(iter(protocols.values()))

    reference = None
    if name is None:
        name, reference = _choose_voltages(arrays, variables)
    array = variables[name]
    fitting = {n: known for n, known in protocols.items() if len(known.values) in array.shape}
    empty = None if reference is None else layout.interpret_array(variables[reference], format)
    sized = [*fitting.values(), *([empty] if empty else [])]
    length = array.size // rows if array.ndim == 2 and rows in array.shape else None
    found = layout.interpret_array(array, format, sized[0].values.shape[-1] if sized else length)
    if empty is not None:
        found = replace(found, reference=empty.values)
        found = add_notes(found, f"The data are {name!r}, and {reference!r} is the reference.")
    elif variable is None and len(arrays) > 1:
        found = add_notes(found, f"The variable {name!r} is read. Choose another with `variable=`.")
    if fitting and found.protocol is None:
        (source, first), *others = fitting.items()
        if all(other.protocol == first.protocol for _, other in others):
            found = replace(found, protocol=first.protocol, unknown=first.unknown)
            return add_notes(
                found, PatternNote(f"The patterns are those in {source!r}."), *first.notes
            )
    return found


def find_protocols(variables: Variables) -> dict[str, Measurement]:
    """Find four-electrode lists and EIDORS stimulations, as measurements without values."""
    lists = {n: array for n, array in variables.items() if layout.is_row_list(array)}
    return _find_eidors_protocols(variables) | {
        name: layout.interpret_array(rows, layout.ROW_LIST)
        for name, rows in lists.items()
        if not name.endswith("elems")
    }


def is_mesh(variables: Variables) -> bool:
    """Whether the file holds a mesh as plain arrays, and nothing else that could be voltages."""
    if not (mesh := find_mesh_arrays(variables)):
        return False
    sizes = {max(variables[name].shape) for name in mesh}  # of a value for each point or cell
    return all(sizes & {*array.shape} for array in _find_candidates(variables).values())


def is_model(variables: Variables) -> bool:
    """Whether it holds an EIDORS model, and no array that could be its voltages."""
    if not any(map(_MODEL.fullmatch, variables)):
        return False
    protocols = _find_eidors_protocols(variables)
    return not _keep_protocol_lengths(
        _find_candidates(variables | _stack_records(variables)), protocols
    )


def _keep_protocol_lengths(arrays: Variables, protocols: dict[str, Measurement]) -> Variables:
    """Keep the arrays with an axis as long as one of the protocols, or all if there is none."""
    lengths = {len(known.values) for known in protocols.values()}
    return {n: array for n, array in arrays.items() if not lengths or lengths & set(array.shape)}


def _read_kuopio(variables: Variables, names: tuple[str, ...], rig: str) -> Measurement:
    """Read a KIT4 or KTC2023 frame from the `names` of its currents, readings and voltages."""
    currents, measures = (np.atleast_2d(real_array(n, variables[n].T)) for n in names[:2])
    protocol = Protocol(1e-3 * currents, measures)
    voltages, shape = variables[names[2]], (len(measures), len(currents))
    voltages = voltages.T.ravel() if voltages.shape == shape else voltages
    if len(protocol) not in voltages.shape:
        raise InputError(
            f"{names[2]} must be readings × drives: expected {shape} or {len(protocol)} values, "
            f"found {voltages.shape}. Check that the file is whole."
        )
    return replace(layout.interpret_array(voltages, rig, len(protocol)), protocol=protocol)


def _stack_records(variables: Variables) -> Variables:
    """Join the fields 'run(1).Z', 'run(2).Z', ... of a structure array into one array 'run.Z'.

    A record holds a frame, or one drive's readings, or those readings in several frames.
    """
    groups: dict[str, list[NDArray[Any]]] = {}
    for name, array in variables.items():
        match = re.fullmatch(r"([\w.]+)\(\d+\)((?:\.\w+)*)", name)
        if match and not name.endswith("_pattern"):
            groups.setdefault(match[1] + match[2], []).append(array)
    stacked = {}
    for name, records in groups.items():
        shape = records[0].shape
        is_even = all(record.shape == shape for record in records) and len(shape) in (1, 2)
        if not is_even or (records[0].size < _FEWEST - 1 and not name.endswith(".meas")):
            continue
        stacked[name] = array = np.array(records)
        if len(shape) == 2 and not layout.is_table_of_drives(shape):
            is_across = [layout.is_table_of_drives((len(records), n)) for n in shape]
            frame_axis = 1 if is_across == [False, True] else 2
            stacked[name] = np.moveaxis(array, frame_axis, 0)  # (frames, drives, readings)
    return stacked


def _find_candidates(variables: Variables) -> Variables:
    """Find the arrays that could be voltages."""
    models = tuple({match[1] for name in variables if (match := _MODEL.fullmatch(name))})
    return {
        name: array
        for name, array in variables.items()
        if array.size >= _FEWEST
        and not name.startswith(models)
        and not re.search(r"\(\d+\)|_pattern$", name)
    }


def _find_variable(variable: str, variables: Variables) -> str:
    for fold in (str, str.lower):
        for name in variables:
            if fold(name) in (fold(variable), fold(f"{variable}.meas")):
                return name
    raise InputError(
        f"It has no array of numbers named {variable!r}. Choose from: "
        f"{_describe_arrays(_find_candidates(variables) or variables)}."
    )


def _choose_voltages(arrays: Variables, variables: Variables) -> tuple[str, str | None]:
    """Choose the names of the data and of any reference, or refuse if there is doubt."""
    if not arrays:
        raise InputError(
            f"It holds no voltages among its arrays ({_describe_arrays(variables) or 'none'}). "
            "Check that it is the right file, and not truncated."
        )
    references = [name for name in arrays if layout.REFERENCE_NAME.search(name)]
    others = [name for name in arrays if name not in references] or references
    usual = [name for name in others if _VOLTAGES.fullmatch(name)]
    if len(others) > 1 and len(usual) != 1:
        raise InputError(
            f"Several of its arrays could be the voltages: {_describe_arrays(arrays)}. Name "
            "one with `variable=`, and any reference with `reference=read(variable=)`."
        )
    (name,) = usual or others
    matching = [n for n in references if n != name and max(arrays[n].shape) in arrays[name].shape]
    return name, matching[0] if len(matching) == 1 else None


def _describe_arrays(arrays: Variables) -> str:
    names = [f"{n} ({' × '.join(map(str, array.shape)) or 1})" for n, array in arrays.items()]
    listed = " ".join(", ".join(names[:12]).split())  # a damaged name may hold a line break
    return listed + (f" and {len(names) - 12} more" if names[12:] else "")


def _find_eidors_protocols(variables: Variables) -> dict[str, Measurement]:
    """Find the EIDORS stimulations. Their currents are in A, as EIDORS computes with them."""
    groups: dict[str, list[tuple[NDArray[Any], NDArray[Any]]]] = {}
    for name, drive in variables.items():
        measures = variables.get(name.replace(".stim_pattern", ".meas_pattern"))
        if (match := _PATTERN.fullmatch(name)) and measures is not None:
            groups.setdefault(match[1], []).append((drive, np.atleast_2d(measures)))
    found = {}
    for name, stimulation in groups.items():
        if len({s for d, m in stimulation for s in (d.shape, m.shape[1:])}) > 1:
            continue  # not of one set of electrodes, so the setup's protocol must serve
        protocol = stimulation_protocol(*zip(*stimulation, strict=True))
        found[name] = Measurement(np.full(len(protocol), np.nan), protocol, "EIDORS patterns")
    return found
