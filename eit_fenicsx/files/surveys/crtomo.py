"""The data files of CRTomo and CRMod (.crt, volt.dat, config.dat).

After a count, a row is the current pair as 10000 A + B, the voltage pair as 10000 M + N, a
resistance in Ω and a phase in mrad. A, B, M and N may also be four columns. If T follows the count,
the rows end in their errors, and a last line scales those.
"""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.files.surveys.readings import apply_milliradians, build_measurement
from eit_fenicsx.files.surveys.resipy import is_protocol
from eit_fenicsx.files.surveys.sections import are_whole_numbers, split_sections
from eit_fenicsx.problem.acquisition.measurement import Measurement, add_notes
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES

_PACKING = 10_000


def is_crtomo(source: DataFile) -> bool:
    if not (sections := split_sections(source.first_lines)):
        return False
    rows = sections[0].peek()
    if _is_packed(rows):
        return True
    # With a heading, it may be a table of something other than resistances.
    is_plain = rows.shape[1] <= 8 and not sections[0].headings and not is_protocol(source)
    return is_plain and rows.shape[1] >= 4 and _are_electrodes(rows[:, :4])


@register_reader(Evidence.TEXT_LAYOUT, is_crtomo)
def read_crtomo(source: DataFile) -> Measurement:
    """Read the impedances. The positions are nodes of CRTomo's mesh, and are not read."""
    section, *others = split_sections(source.read_text())
    if any(other.rows for other in others):
        raise InputError("It holds several surveys. Save each in a file of its own.")
    if section.flag and len(section.rows) == section.count + 1:
        section = replace(section, rows=dict([*section.rows.items()][:-1]), is_open=False)
    table = section.parse("readings")
    width = 2 if _is_packed(section.peek()) else 4
    rows, columns = table[:, :width], table[:, width:].T
    if not are_whole_numbers(rows):
        raise InputError("An electrode's number is missing or is no whole number. Correct it.")
    if width == 2:
        rows = np.stack(np.divmod(rows, _PACKING), axis=2).reshape(-1, 4)
    if len(columns) <= 1 + section.flag:
        return build_measurement("CRTomo", rows, columns[0] if len(columns) else None)
    found = build_measurement("CRTomo", rows, apply_milliradians(columns[0], columns[1]))
    return add_notes(found, "The column after the resistance is read as the phase in mrad.")


def _are_electrodes(rows: Floats) -> bool:
    """Whether four columns are two pairs of electrodes."""
    is_pair = (rows[:, ::2] != rows[:, 1::2]) & (rows.max() <= MAX_ELECTRODES)
    return are_whole_numbers(rows) and bool(is_pair.all())


def _is_packed(rows: Floats) -> bool:
    """Whether the first two columns each hold two electrodes."""
    if not (2 <= rows.shape[1] <= 6 and are_whole_numbers(rows[:, :2])):
        return False
    first, second = np.divmod(rows[:, :2], _PACKING)
    is_pair = (first != second) & (np.maximum(first, second) <= 4 * MAX_ELECTRODES)
    return bool(is_pair.all() and first.any(axis=0).all())
