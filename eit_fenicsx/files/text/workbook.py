"""Excel and OpenDocument workbooks. A sheet is read as the text table that it would be saved as."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.interpretation.layout import REFERENCE_NAME
from eit_fenicsx.files.registry import DataFile, Evidence, read_source, register_reader
from eit_fenicsx.files.text import sheet_export
from eit_fenicsx.problem.acquisition.measurement import Measurement, add_notes, align_reference
from eit_fenicsx.storage import reading
from eit_fenicsx.storage.unpacking import check_zip, zip_names

_COMPOUND = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"  # .xls, and any workbook with a password
_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_FEWEST = 32  # numbers in a frame of 8 electrodes; a sheet with fewer holds remarks or settings

type TextReader = Callable[[BinaryIO, str | None], Measurement]


def is_workbook(stream: BinaryIO) -> bool:
    stream.seek(0)
    start = stream.read(len(_COMPOUND))
    return bool(_PARTS & set(zip_names(stream))) or start == _COMPOUND


@register_reader(Evidence.SIGNATURE, lambda source: is_workbook(source.stream), has_variables=True)
def read_workbook(source: DataFile) -> Measurement:
    """Read a workbook's sheet of voltages, and any sheet that is named like a reference."""

    def read_sheet(text: BinaryIO, column: str | None) -> Measurement:
        return read_source(DataFile(text, None, column, source.admittivity))

    return read_sheets(source.stream, source.variable, read_sheet)


def read_sheets(stream: BinaryIO, variable: str | None, read: TextReader) -> Measurement:
    """Pass the chosen sheet to `read` as text.

    `variable` is a sheet, a column, or both as in "Sheet2!voltage".
    """
    with tempfile.TemporaryDirectory() as folder:
        names = _export_sheets(stream, folder)
        files = [Path(folder, str(k)) for k in range(len(names))]

        def sheet(k: int, column: str | None) -> Measurement:
            with files[k].open("rb") as text:
                return read(text, column)

        known = [name.strip().lower() for name in names]
        wanted = (variable or "").strip().lower()
        title, _, column = (wanted, "", "") if wanted in known else wanted.rpartition("!")
        if title in known:
            return sheet(known.index(title), column or None)
        counts = [_count_numbers(file) for file in files]
        if not any(counts):
            raise InputError("No sheet holds numbers. Check that it is the right workbook.")
        full = [k for k, count in enumerate(counts) if count >= min(_FEWEST, max(counts))]
        empty = [k for k in full if len(full) == 2 and REFERENCE_NAME.search(names[k])]
        if title or (len(full) > 1 and len(empty) != 1):
            raise InputError(
                f"Its sheets with numbers are {', '.join(repr(names[k]) for k in full):.300}. "
                "Choose one with `variable=`, or save it alone."
            )
        (chosen,) = set(full) - set(empty)
        found = sheet(chosen, variable)
        if np.count_nonzero(counts) > 1:  # by number, as a sheet may be named after a patient
            found = add_notes(found, f"Sheet {chosen + 1} of {len(names)} is read.")
        return _attach_reference(found, sheet(empty[0], variable), empty[0]) if empty else found


def _attach_reference(found: Measurement, empty: Measurement, sheet: int) -> Measurement:
    frames = np.atleast_2d(align_reference(empty, found, notes := list[str]()).values)
    if found.reference is not None or frames.shape[1] != found.values.shape[-1]:
        raise InputError(
            f"Sheet {sheet + 1} is named like a reference, but does not go with the other. Choose "
            "one with `variable=`."
        )
    note = f"Sheet {sheet + 1} is read as the reference."
    return add_notes(replace(found, reference=frames.mean(axis=0)), note, *notes)


def _export_sheets(stream: BinaryIO, folder: str) -> list[str]:
    """Save the visible sheets as text in `folder`, in another process, and return their names."""
    limit = reading.MAX_FILE_BYTES
    if zip_names(stream):
        check_zip(stream, limit)
    command = [sys.executable, "-P", sheet_export.__file__, folder, str(limit)]
    done = subprocess.run(command, input=stream.read(), capture_output=True, check=False)
    if done.returncode == sheet_export.PROTECTED:
        raise InputError("The workbook is protected by a password. Save it without one.")
    if done.returncode == sheet_export.TOO_LARGE or done.returncode < 0:
        raise InputError(
            f"The workbook is damaged, or its sheets span more than the limit of {limit >> 20} "
            "MiB. Delete any cells far outside the table, or export it as CSV."
        )
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(
            f"It cannot be read as a workbook ({reason:.100}). Save it again, or export it as CSV."
        )
    return json.loads(done.stdout)


def _count_numbers(file: Path) -> int:
    """Count the numbers near the start of an exported sheet."""
    with file.open("rb") as text:
        return len(re.findall(rb"(?<![\w.:/-])-?\d[\d.eE+-]*+(?![\w:/])", text.read(1 << 18)))
