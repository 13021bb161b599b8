"""Voltage files of Rensselaer's ACT3: an amplitude, then 31 patterns of 32 electrodes."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from eit_fenicsx.arrays import Floats, join_parts
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.problem.acquisition.measurement import Measurement, PatternNote
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.storage.reading import naming, opened, size_of, text_blocks
from eit_fenicsx.storage.table import Table, parse_table

_ELECTRODES = 32
_MOST_BYTES = 1 << 17  # of 993 numbers in any encoding
_NOTES = (
    "It is read as an ACT3 file: an amplitude in mA, then voltages in mV.",
    PatternNote(
        "The patterns are taken as ACT3's cosines and sines. Give others with `patterns=`."
    ),
)


def is_act3(source: DataFile) -> bool:
    if source.variable is not None or size_of(source.stream) > _MOST_BYTES:
        return False
    try:
        return source.first_lines.count("\n") > 300 and _is_frame(parse_table([source.read_text()]))
    except InputError:
        return False


def _is_frame(table: Table) -> bool:
    is_sized = table.values.shape == (1 + _ELECTRODES * (_ELECTRODES - 1), 1)
    return is_sized and table.names is None and 0 < table.values[0, 0] < 100


@register_reader(Evidence.TEXT_LAYOUT, is_act3)
def read_act3(source: DataFile) -> Measurement:
    """Read real parts from a file such as 2000r.txt, and imaginary ones from 2000q.txt."""
    table, path, admittivity = parse_table([source.read_text()]), source.path, source.admittivity
    stored = 1e-3 * table.values[:, 0]
    ours = Protocol.standard(_ELECTRODES, "trigonometric", "electrodes", stored[0])
    # ACT3's waves have phase zero at the last electrode, and ours at the first.
    protocol = Protocol(np.roll(ours.drives, -1, axis=1), ours.measures)
    values = stored[1:]
    with suppress(*([] if admittivity else [InputError])):
        if path and (other := _read_other_part(path, table)):
            is_real, theirs = other
            if is_real or admittivity:
                values = join_parts(values, theirs) if is_real else join_parts(theirs, values)
    return Measurement(values, protocol, "ACT3", _NOTES)


def _read_other_part(path: Path, table: Table) -> tuple[bool, Floats] | None:
    """Whether `path` is the file of real parts, and the volts in the other of its pair."""
    if not (name := re.fullmatch(r"(?i)(.*?)([rq])((?:\.\w+)*)", path.name)):
        return None
    other = path.with_name(name[1] + name[2].translate(str.maketrans("rqRQ", "qrQR")) + name[3])
    with opened(other) as stream, naming(other):
        theirs = parse_table(text_blocks(stream, "It"))
        if not _is_frame(theirs) or theirs.values[0, 0] != table.values[0, 0]:
            raise InputError("It is not the other part of the same ACT3 frame. Check the pair.")
    return name[2] in "rR", 1e-3 * theirs.values[1:, 0]
