"""A cohort's table, with a row for each recording of each subject."""

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import decode, naming, read_bytes, read_start
from eit_fenicsx.storage.table import is_remark

# What each column may be called, without spaces or marks.
_NAMES = {
    "subject": "(subject|patient|animal|participant)s?(id|no|number)?|id",
    "file": "(file|path|recording)s?(name|path)?",
    "condition": "condition|label|state|phase|timepoint",
    "periods": "periods?s?",
    "setup": "setup",
}
_SEPARATORS, _LARGEST, _HEADER_LINES = ",;\t|", 1 << 22, 20


class Entry(NamedTuple):
    """A row. A cell that is left out is empty."""

    line: int  # from 1
    subject: str
    file: Path
    condition: str
    periods: str
    setup: str  # a preset's name, or a path


def is_cohort(path: PathLike) -> bool:
    """Tell whether a file starts as a cohort's table does."""
    try:
        return Path(path).is_file() and _find_header(read_start(path).splitlines()) is not None
    except InputError:  # which the reader of recordings reports
        return False


def read_cohort(path: PathLike) -> list[Entry]:
    """Read the rows. Their paths are taken from the table's own folder."""
    content = read_bytes(path, _LARGEST)
    with naming(path):
        lines = decode(content, "It").split("\n")
        if (header := _find_header(lines)) is None:
            raise InputError("It needs a header with the columns subject and file, as CSV text.")
        first, separator, roles = header
        for role in _NAMES:
            if roles.count(role) > 1:
                raise InputError(f"Two columns hold the {role}. Remove or rename one.")
        rows = csv.reader(
            io.StringIO("\n".join(lines[first + 1 :])), delimiter=separator, skipinitialspace=True
        )
        try:
            numbered = [(first + 1 + rows.line_num, [cell.strip() for cell in row]) for row in rows]
        except csv.Error as error:
            raise InputError(f"It is not a readable table ({error}). Save it as CSV.") from None
        entries = [
            _parse_row(line, row, roles, Path(path).parent)
            for line, row in numbered
            if any(row) and not (is_remark(row[0]) and not any(row[1:]))
        ]
        if not entries:
            raise InputError("It lists no recording. Add a row for each, under the header.")
    return entries


def _find_header(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """Return the header's line from 0, the separator, and each column's role or ''."""
    for k, line in enumerate(lines[:_HEADER_LINES]):
        for separator in _SEPARATORS:
            words = [re.sub(r"[\W_]", "", cell.lower()) for cell in line[:4096].split(separator)]
            roles = [next((r for r, f in _NAMES.items() if re.fullmatch(f, w)), "") for w in words]
            if {"subject", "file"} <= set(roles):
                return k, separator, roles
    return None


def _parse_row(line: int, row: list[str], roles: list[str], folder: Path) -> Entry:
    if any(row[len(roles) :]):
        raise InputError(
            f"Line {line} has more cells than the header. Put quotes round a list of periods."
        )
    cells = dict.fromkeys(_NAMES, "") | dict(zip(roles, row, strict=False))
    if not (cells["subject"] and cells["file"]):
        raise InputError(f"Line {line} lacks its subject or its file. Fill in both, or remove it.")
    file, setup = (cells[name].replace("\\", "/") for name in ("file", "setup"))
    setup = str(folder / setup) if Path(setup).suffix else setup
    subject, condition = (unicodedata.normalize("NFC", cells[n]) for n in ("subject", "condition"))
    return Entry(line, subject, folder / file, condition, cells["periods"], setup)
