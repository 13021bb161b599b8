"""A table of numbers in text, however it was saved: any separator, decimal mark or title."""

import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.errors import InputError

_MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none")
_REMARKS = ("#", "%", "//")
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?)"
_CELL = re.compile("|".join([_NUMBER, *_MISSING]), re.IGNORECASE | re.ASCII)
_UNIT = re.compile(r"[(\[]?([mµμu]?[va]|-)?[)\]]?")
_SEPARATORS = ("\t", ";", "|", ",", " ")


class _Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True, eq=False)
class Table:
    """`values` is (rows, columns), NaN where missing. `names` are in lower case, or absent."""

    names: tuple[str, ...] | None
    values: Floats


def parse_table(text: str) -> Table:
    """The block of numbers, with the header above it. Titles and empty rows are skipped."""
    lines = [
        _Line(number, line.rstrip(" "))
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t;,|"')
    ]
    content = [line for line in lines if not _is_remark(line.text)]
    separator = _separator(content)
    rows = [_split(line.text, separator) for line in content]
    first = next((k for k, row in enumerate(rows) if _is_numeric(row)), None)
    if first is None:
        raise InputError(
            "No row holds only numbers. Export the voltages as CSV, without units or text beside "
            "them."
        )
    above = [line for line in lines if line.number < content[first].number]
    headers = [_names(line.text, separator) for line in reversed(above[-3:])]
    content, rows = content[first:], rows[first:]
    _check_rows(content, rows, is_cut=not text.rstrip(" ").endswith("\n"))
    values = _numbers(rows)
    # Spreadsheets pad a table with empty columns, and some writers end each row with a separator.
    is_padding = np.array([not any(column) for column in zip(*rows, strict=True)])
    header = _header(headers, is_padding)
    if header is None:
        return Table(None, values[:, ~is_padding])
    keep = ~is_padding | np.array([bool(name) for name in header])
    return Table(tuple(np.array(header)[keep].tolist()), values[:, keep])


def _is_remark(text: str) -> bool:
    start = text.lstrip(' "').lower()
    return start.startswith(_REMARKS) and not start.startswith("#n/a")


def _separator(lines: list[_Line]) -> str:
    """The one under which a sample of lines gives the most rows of numbers."""
    sample = [line.text for line in lines[:: 1 + len(lines) // 200]]

    def score(separator: str) -> int:
        rows = (_split(text, separator) for text in sample)
        return sum(len(row) > 1 and _is_numeric(row) for row in rows)

    best = max(_SEPARATORS, key=score)
    if best == "," and score(best):
        rows = [_split(line.text, best) for line in lines]
        first = next(k for k, row in enumerate(rows) if _is_numeric(row))
        if _has_decimal_commas(rows, lines[first - 1].text if first else ""):
            return "\t"
    return best


def _split(text: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip("\"'") for cell in text.split()]
    if '"' not in text:
        return [cell.strip(" \t'") for cell in text.split(separator)]
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [text]
    return [cell.strip(" \t'") for cell in cells]


def _is_numeric(row: list[str]) -> bool:
    return any(row) and all(_CELL.fullmatch(cell.replace(",", ".")) for cell in row)


def _check_rows(lines: list[_Line], rows: list[list[str]], *, is_cut: bool) -> None:
    width = int(np.bincount([len(row) for row in rows]).argmax())
    if is_cut and len(rows) > 1 and (len(rows[-1]) < width or _ends_early(rows)):
        raise InputError(
            f"The file is truncated: it stops within line {lines[-1].number}. Copy it again."
        )
    for line, row in zip(lines, rows, strict=True):
        if not _is_numeric(row):
            word = next((c for c in row if not _CELL.fullmatch(c.replace(",", "."))), "")
            raise InputError(
                f"Line {line.number} has {word[:40]!r} where a number belongs. Correct it, write "
                "NaN for a missing value, or begin the line with # to skip it."
            )
        while len(row) > width and not row[-1]:
            row.pop()
        if len(row) != width:
            kind = "an extra column" if len(row) > width else "a column missing"
            raise InputError(
                f"Line {line.number} has {kind}: {len(row)} where the other rows have {width}. "
                "Correct that line."
            )
    for mark, other in (",.", ".,"):
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}\{mark}\d{{3}}")
        cells = [(line, c) for line, row in zip(lines, rows, strict=True) for c in row if mark in c]
        mixed = cells and any(other in cell for row in rows for cell in row)
        if mixed and all(grouped.fullmatch(cell) for _, cell in cells):
            raise InputError(
                f"Line {cells[0][0].number} has {cells[0][1]!r}, and other numbers use '{other}' "
                "as the decimal mark. Save the file without thousands separators."
            )


def _ends_early(rows: list[list[str]]) -> bool:
    """Whether all numbers of the last column are written to one length, except the last one."""
    *others, last = (re.sub(r"\d", "0", row[-1].lower()).replace("+", "-") for row in rows)
    tails = {re.split("[.,]", cell, maxsplit=1)[-1] for cell in others if "0" in cell}
    if len(others) < 8 or len(tails) != 1 or not re.search("[.,]", others[0]) or "n" in last:
        return False
    return len("".join(re.split("[.,]", last, maxsplit=1)[1:])) < len(tails.pop())


def _numbers(rows: list[list[str]]) -> Floats:
    cells = (cell.lower() for row in rows for cell in row)
    plain = ("nan" if c in _MISSING else c.replace(",", ".").replace("d", "e") for c in cells)
    return np.fromiter(map(float, plain), float).reshape(len(rows), -1)


def _names(text: str, separator: str) -> list[str]:
    text = text.lstrip("#%/ ") if _is_remark(text) else text
    if separator == " ":  # a unit in brackets belongs to the name before it
        text = re.sub(r"\s+(?=[(\[])", "", text)
    return [" ".join(name.lower().split()) for name in _split(text, separator)]


def _header(above: list[list[str]], is_padding: Booleans) -> list[str] | None:
    """The nearest line with a name for each column, joined with any row of units below it."""
    width, units = len(is_padding), []
    if len(above) > 1 and width > 1 and all(_UNIT.fullmatch(name) for name in above[0]):
        units, *above = above
    blank = width * [""]
    for names in above:
        # The first column may be an index without a name, as pandas writes it.
        if not any(names[width:]) and all(
            (names + blank)[k] for k in np.flatnonzero(~is_padding)[1:]
        ):
            pairs = zip((names + blank)[:width], units + blank, strict=False)
            return [f"{n} ({u.strip('([])')})" if u.strip("-") else n for n, u in pairs]
    return None


def _has_decimal_commas(rows: list[list[str]], header: str) -> bool:
    """Whether rows such as ["0", "125"] are one number each, cut in two at its comma."""
    lines = [",".join(row) for row in rows if _is_numeric(row) and any(map(str.isdigit, row[0]))]
    is_number = re.compile(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?", re.IGNORECASE).fullmatch
    if not all(map(is_number, lines)):
        return False
    if header:
        return "," not in header or any(re.search(r",0\d", line) for line in lines)
    if not any(re.search(r"^-0,|,0\d|e", line, re.IGNORECASE) for line in lines):
        raise InputError(
            f"{lines[0]!r} may be two columns, or one number with a decimal comma. Add a header, "
            "or save the file with decimal points."
        )
    return True
