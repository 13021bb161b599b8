"""From a path to a measurement, whatever the file is called."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath
from typing import BinaryIO

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.arrays import npy
from eit_fenicsx.files.arrays.variables import read_variables
from eit_fenicsx.files.devices import draeger, goemf, sciospec, sheffield, swisstom
from eit_fenicsx.files.patterns import apply_patterns
from eit_fenicsx.files.text import workbook
from eit_fenicsx.files.text.table_or_log import read_text
from eit_fenicsx.problem.acquisition.conventions import Conventions, Excluded, parse_swaps
from eit_fenicsx.problem.acquisition.measurement import (
    Measurement,
    NameNote,
    TimeNote,
    add_notes,
    declare_conventions,
    declare_swaps,
    real_part,
    scale_values,
    select_frames,
    stated_conventions,
)
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.storage import matlab
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.memory import check_size
from eit_fenicsx.storage.reading import MAX_FILE_BYTES, decode, naming, opened, read_bytes
from eit_fenicsx.storage.unpacking import zip_contents, zip_names

_FRAME_BYTES = 1 << 26  # of one Sciospec file
_RECORDING_BYTES = 1 << 32  # of a bedside device's file, which is mostly not values


def read(
    path: PathLike,
    *,
    variable: str | None = None,
    frames: Excluded | None = None,
    patterns: PathLike | Protocol | None = None,
    order: str | None = None,
    polarity: str | None = None,
    exclude: Excluded = (),
    swap: Excluded = (),
    current: float | None = None,
    scale: float | None = None,
    frame_rate: float | None = None,
    admittivity: bool = False,
) -> Measurement:
    """The frames in a file, or in a folder of Sciospec files. docs/formats.md lists the formats.

    `variable` names an array, a sheet, a column, a log's label or a frequency. `frames` counts from
    1, as in "1-20,30".

    The rest states what the file does not, and takes precedence over it and over the setup:
    `patterns` is "adjacent", "opposite", "skip-n", "DRIVE,MEASURE", a file or a Protocol; `order`,
    `polarity` and `exclude` are as for `Protocol.standard`; `current` is the largest, in A; `scale`
    is the volts per stored unit; `frame_rate` is that of the whole file, in Hz. `swap` lists
    electrodes whose wires were exchanged, two by two, as in "3,4".

    Complex values give their real part, unless `admittivity`. Then one frame of a sweep gives a row
    for each frequency.
    """
    stated = Conventions.checked(None, None, current, None, order, polarity, exclude)
    swapped = parse_swaps(swap)
    factor = None if scale is None else positive("The scale", scale)
    rate = None if frame_rate is None else positive("The frame rate", frame_rate, "Hz")
    variable = None if variable is None else str(variable)
    if Path(path).is_dir():
        with naming(path):
            found = _read_folder(Path(path), variable, admittivity)
    else:
        with opened(path, _size_limit(Path(path))) as stream, naming(path):
            found = _read_stream(stream, variable, Path(path), admittivity)
    if rate is not None:
        notes = tuple(note for note in found.notes if not isinstance(note, TimeNote))
        times = np.arange(len(np.atleast_2d(found.values))) / rate
        found = replace(found, notes=notes, frame_rate=rate, times=times)
    with naming(path):
        found = select_frames(found, frames)
    if patterns is not None:
        found = apply_patterns(found, patterns)
    if factor is not None:
        found = scale_values(found, factor)
    found = found if admittivity else real_part(found)
    known = {"current": current, "unit": scale}
    unknown = tuple(name for name in found.unknown if known[name] is None)
    found = declare_swaps(replace(found, unknown=unknown), swapped)
    return declare_conventions(found, stated_conventions(found) | stated)


def _size_limit(path: Path) -> int:
    """In bytes."""
    start = b""
    with suppress(OSError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as stream:
                start = stream.read(1024)
    is_bedside = draeger.is_draeger(start) or swisstom.is_swisstom(start)
    return _RECORDING_BYTES if is_bedside else MAX_FILE_BYTES


def _read_stream(
    stream: BinaryIO, variable: str | None, path: Path, admittivity: bool
) -> Measurement:
    start = stream.read(1024)
    stream.seek(0)
    if matlab.is_matlab(start):
        return read_variables(matlab.matlab_arrays(stream), "MATLAB", variable)
    if workbook.is_workbook(stream):
        return workbook.read_workbook(stream, variable, partial(read_text, admittivity=admittivity))
    if frames := _frame_files(map(PurePath, names := zip_names(stream))):
        stored = dict(zip(map(PurePath, names), names, strict=True))
        return _read_series(
            frames,
            lambda files: zip_contents(
                stream, [stored[f] for f in files], MAX_FILE_BYTES, _FRAME_BYTES
            ),
            variable,
            admittivity,
        )
    if npy.is_numpy(start):
        return read_variables(npy.numpy_arrays(stream), "NumPy", variable)
    if re.match(rb"\x80[\x02-\x05][\x95\]}(c]", start):
        raise InputError("It is a pickle, which could run any code. Save it with numpy.save.")
    if draeger.is_draeger(start):
        found = draeger.read_draeger(stream)
    elif swisstom.is_swisstom(start):
        found = swisstom.read_swisstom(stream, admittivity)
    elif sheffield.is_sheffield(start):
        found = sheffield.read_sheffield(stream)
    elif goemf.is_goemf(start):
        found = goemf.read_goemf(stream, path)
    else:
        return read_text(stream, variable, path, admittivity)
    if variable is not None:
        raise InputError(f"A {found.format} file has no variables. Choose frames with `frames=`.")
    return found


def _read_folder(folder: Path, variable: str | None, admittivity: bool) -> Measurement:
    try:
        files = _frame_files(folder.iterdir())
    except OSError as error:
        raise InputError(f"Cannot list it: {error.strerror}. Check the path.") from error
    if not files:
        raise InputError(
            "It is a folder without Sciospec frames (.eit). Give the folder that holds them, or a "
            "file."
        )
    return _read_series(
        files, lambda files: (read_bytes(f, _FRAME_BYTES) for f in files), variable, admittivity
    )


def _frame_files(files: Iterable[PurePath]) -> list[PurePath]:
    return [file for file in files if file.suffix.lower() == ".eit" and file.name[0] != "."]


def _read_series(
    files: list[PurePath],
    contents: Callable[[list[PurePath]], Iterable[bytes]],
    variable: str | None,
    admittivity: bool,
) -> Measurement:
    """Sciospec frames, by the numbers in their names."""
    check_size(len(files), 1)
    if len({file.parent for file in files}) > 1:
        raise InputError("It holds recordings in several folders. Unpack it, and give one of them.")
    numbers = {file: [int(n) for n in re.findall(r"\d+", file.stem)] for file in files}
    if len(series := sorted({re.sub(r"\d+$", "", file.stem) for file in files})) > 1:
        raise InputError(
            f"It holds several recordings: {', '.join(series):.200}. Give each its own folder."
        )
    files.sort(key=numbers.__getitem__)
    pairs = zip(files, contents(files), strict=True)
    texts = ((file.name, decode(content, file.name)) for file, content in pairs)
    found = sciospec.read_sciospec(texts, len(files), variable, admittivity)
    if [numbers[file][-1:] for file in files] == [[k + 1] for k in range(len(files))]:
        return found
    return add_notes(
        found,
        NameNote(f"The files {files[0].name} to {files[-1].name} are frames 1 to {len(files)}."),
    )
