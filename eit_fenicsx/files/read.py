"""From a path to a measurement, whatever the file is called."""

import itertools
import re
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from eit_fenicsx.errors import InputError
from eit_fenicsx.files import act3, goemf, lct, matlab, npy, sciospec, swisstom
from eit_fenicsx.files.delimited import read_delimited
from eit_fenicsx.files.patterns import with_patterns
from eit_fenicsx.files.table import parse_table
from eit_fenicsx.files.variables import read_variables
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.problem.conventions import Conventions, Excluded
from eit_fenicsx.problem.measurement import Measurement, check_size
from eit_fenicsx.problem.protocol import Protocol
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import decode, naming, opened, read_bytes, text_blocks

_FRAME_BYTES = 1 << 26  # of one Sciospec file


def read(
    path: PathLike,
    *,
    variable: str | None = None,
    frames: Excluded | None = None,
    patterns: PathLike | Protocol | None = None,
    order: str | None = None,
    polarity: str | None = None,
    exclude: Excluded = (),
    current: float | None = None,
    scale: float | None = None,
) -> Measurement:
    """The frames in a file, or in a folder of Sciospec files. docs/formats.md lists the formats.

    `variable` names an array, a column or a frequency. `frames` counts from 1, as in "1-20,30".
    The rest states what the file does not, and takes precedence over it and over the setup:
    `patterns` is "adjacent", "opposite", "skip-n", "DRIVE,MEASURE", a file or a Protocol; `order`,
    `polarity` and `exclude` are as for `Protocol.standard`; `current` is the largest, in A; `scale`
    is the volts per stored unit.
    """
    stated = Conventions.checked(None, None, current, None, order, polarity, exclude)
    factor = None if scale is None else positive("The scale", scale)
    variable = None if variable is None else str(variable)
    if Path(path).is_dir():
        with naming(path):
            found = _read_folder(Path(path), variable)
    else:
        with opened(path) as stream, naming(path):
            found = _read_stream(stream, variable)
    with naming(path):
        found = found._selected(frames)
    if patterns is not None:
        found = with_patterns(found, patterns)
    if factor is not None:
        reference = None if found.reference is None else factor * found.reference
        found = replace(found, values=factor * found.values, reference=reference)
    known = {"current": current, "unit": scale}
    unknown = tuple(name for name in found.unknown if known[name] is None)
    return replace(found, unknown=unknown, _stated=found._stated | stated)


def _read_stream(stream: BinaryIO, variable: str | None) -> Measurement:
    start = stream.read(1024)
    stream.seek(0)
    if matlab.is_matlab(start):
        return read_variables(matlab.matlab_arrays(stream), "MATLAB", variable)
    if npy.is_numpy(start):
        return read_variables(npy.numpy_arrays(stream), "NumPy", variable)
    if re.match(rb"\x80[\x02-\x05][\x95\]}(c]", start):
        raise InputError("It is a pickle, which could run any code. Save it with numpy.save.")
    if swisstom.is_swisstom(start):
        found = swisstom.read_swisstom(stream)
    elif goemf.is_goemf(start):
        found = goemf.read_goemf(stream)
    else:
        blocks = text_blocks(stream, "It")
        blocks = itertools.chain([first := next(blocks)], blocks)
        if sciospec.is_sciospec(first):
            return sciospec.read_sciospec([("It", "".join(blocks))], 1, variable)
        table = parse_table(blocks)
        if variable is None and lct.is_lct(first[:4096]):
            return lct.read_lct(first[:4096], table)
        is_act3 = variable is None and act3.is_act3(table)
        return act3.read_act3(table) if is_act3 else read_delimited(table, variable)
    if variable is not None:
        raise InputError(f"A {found.format} file has no variables. Choose frames with --frames.")
    return found


def _read_folder(folder: Path, variable: str | None) -> Measurement:
    """Sciospec frames, by the numbers in their names."""
    try:
        files = [f for f in folder.iterdir() if f.suffix.lower() == ".eit" and f.name[0] != "."]
    except OSError as error:
        raise InputError(f"Cannot list it: {error.strerror}. Check the path.") from error
    if not files:
        raise InputError(
            "It is a folder without Sciospec frames (.eit). Give the folder that holds them, or a "
            "file."
        )
    check_size(len(files), 1)
    numbers = {file: [int(n) for n in re.findall(r"\d+", file.stem)] for file in files}
    if len(series := sorted({re.sub(r"\d+$", "", file.stem) for file in files})) > 1:
        raise InputError(
            f"It holds several recordings: {', '.join(series):.200}. Give each its own folder."
        )
    files.sort(key=numbers.__getitem__)
    texts = ((file.name, decode(read_bytes(file, _FRAME_BYTES), file.name)) for file in files)
    found = sciospec.read_sciospec(texts, len(files), variable)
    if [numbers[file][-1:] for file in files] == [[k + 1] for k in range(len(files))]:
        return found
    return found._noting(
        f"The files {files[0].name} to {files[-1].name} are frames 1 to {len(files)}."
    )
