"""A table of numbers in text, however it was saved: any separator, decimal mark or title."""

import csv
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers, Numbers, join_parts
from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.clock import clock_time, unwrap_midnight
from eit_fenicsx.storage.memory import check_size

_MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none")
_EVENTS, _NO_EVENT = ("event", "events", "marker", "annotation"), (*_MISSING, "0", "0.0", "-")
_REMARKS = ("#", "%", "//")
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?)"
_CELL = re.compile("|".join([_NUMBER, *_MISSING]), re.IGNORECASE | re.ASCII)
_IMAGINARY = re.compile(r"(?<=\d)\+?[-+]\d+(?:\.\d*)?(?:[eE][-+]?\d+)?[ij]\b")
_SPREADSHEET_ERROR = re.compile(r"#(n/a|div/0!|value!|ref!|num!|null!|name\?)", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?([mµμu]?[va]|m?s|cm ?h2o|mbar|[hk]pa|mmhg|m?l(?:/s|/min)?|-)?[)\]]?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:[.,]\d+)?")
_SEPARATORS = ("\t", ";", "|", ",", " ")


class _Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers of a text table, with its header.

    `values` is (rows, columns), NaN where missing. `names` are in lower case, or absent.

    `unread` names the columns of text. `overhang` is a line above with more names than columns.
    `clock` is each row's time in s, if a column of text gives the time of day. `imaginary` is like
    `values`, if cells are written as in 1+2j. `events` are the rows, from 0, at which a column
    of events has a new text, with that text.
    """

    names: tuple[str, ...] | None
    values: Floats
    notes: tuple[str, ...]
    unread: tuple[str, ...] = ()
    overhang: tuple[str, ...] = ()
    clock: Floats | None = None
    imaginary: Floats | None = None
    events: tuple[tuple[int, str], ...] = ()

    def columns(self, index: Sequence[int]) -> Numbers:
        """Select columns, which are complex if the cells are."""
        real = columns_of(self.values, places := np.array(index, dtype=int))
        return real if self.imaginary is None else join_parts(real, self.imaginary[:, places])


def parse_table(blocks: Iterable[str]) -> Table:
    """Parse the numbers and the header above them. Titles and empty rows are skipped.

    The text comes in blocks of whole lines, of which the first settles the table's form.
    """
    rest = iter(blocks)
    text = next(rest)
    is_complex = bool(_IMAGINARY.search(text))
    written = _number_lines(text, 1) if is_complex else []
    lines = _number_lines(text := _strip_imaginary_parts(text) if is_complex else text, 1)
    content = [line for line in lines if not is_remark(line.text)]
    separator = _detect_separator(content)
    rows = [_split(line.text, separator) for line in content]
    is_text = _find_text_columns(rows)
    first = _find_first_row(rows, is_text)
    above = [line for line in lines if line.number < content[first].number]
    content, rows = content[first:], rows[first:]
    # Such a column may be empty for thousands of rows, so only its name shows that it holds text.
    titles = [split_names(line.text, separator) for line in reversed(above[-3:])]
    marks = [k for names in titles for k, n in enumerate(names[: len(is_text)]) if n in _EVENTS][:1]
    is_text[marks] = True
    marked = ["".join(row[k : k + 1]) for k in marks for row in rows]
    _check_not_truncated(text, content, separator, len(is_text))
    _check_grouped_digits(content, rows, is_text)
    values, number = _parse_cells(content, rows, is_text), 1 + text.count("\n")
    starts = {int(k): clock_time(rows[0][k] + " ") for k in np.flatnonzero(is_text)}
    clocks = [k for k, start in starts.items() if np.isfinite(start)][:1]
    stamps = [_read_clock(line, separator, k) for k in clocks for line in content]
    parts = [_parse_imaginary_parts(written, content[0].number, separator, len(is_text))]
    for text in rest:
        lines = _number_lines(_strip_imaginary_parts(text) if is_complex else text, number)
        if is_complex:
            parts.append(
                _parse_imaginary_parts(_number_lines(text, number), 0, separator, len(is_text))
            )
        number += text.count("\n")
        if lines := [line for line in lines if not is_remark(line.text)]:
            _check_not_truncated(text, content := content[-9:] + lines, separator, len(is_text))
            more = _parse_block(lines, separator, is_text)
            stamps += [_read_clock(line, separator, k) for k in clocks for line in lines]
            marked += [
                "".join(_split(line.text, separator)[k : k + 1]) for k in marks for line in lines
            ]
            check_size(1, values.size + more.size)
            # Growing in place needs no second copy of a long recording.
            values.resize((len(values) + len(more), values.shape[1]), refcheck=False)
            values[-len(more) :] = more
    # Spreadsheets pad a table with empty columns, and some writers end each row with a separator.
    is_empty = np.array([not any(column) for column in zip(*rows, strict=True)])
    is_empty[is_empty] = np.isnan(values[:, is_empty]).all(axis=0)
    header = _find_header(titles, is_empty)
    keep = np.flatnonzero(~is_text & (~is_empty | np.array(header or False, dtype=bool)))
    texts = [k for k in np.flatnonzero(is_text) if k not in clocks + marks]
    skipped = [repr(header[k]) if header else str(k + 1) for k in texts]
    notes = tuple(f"The column {name} holds text, and is not used." for name in skipped[:9])
    names = None if header is None else tuple(header[k] for k in keep)
    unread = tuple(header[k] for k in np.flatnonzero(is_text)) if header else ()
    nearest = titles[0] if titles else []
    nearest = re.split(r"\s*[,;]\s*", nearest[0]) if len(nearest) == 1 else nearest
    overhang = tuple(nearest) if any(nearest[len(is_text) :]) else ()
    imaginary = np.vstack(parts)[:, keep] if is_complex else None
    clock = unwrap_midnight(np.array(stamps)) if clocks else None
    changes = enumerate(pairwise(["", *marked]))
    events = tuple((k, b) for k, (a, b) in changes if b != a and b.lower() not in _NO_EVENT)
    return Table(names, columns_of(values, keep), notes, unread, overhang, clock, imaginary, events)


def _read_clock(line: _Line, separator: str, column: int) -> float:
    cells = _split(line.text[: 200 * (column + 1)], separator)
    return clock_time("".join(cells[column : column + 1]) + " ")


def columns_of(values: Floats, index: Integers) -> Floats:
    """Select columns, without a copy if they lie side by side."""
    is_run = len(index) and (np.diff(index) == 1).all()
    return values[:, index[0] : index[-1] + 1] if is_run else values[:, index]


def _strip_imaginary_parts(text: str) -> str:
    return re.sub(r"\(([-+\d.eE]+)\)", r"\1", _IMAGINARY.sub("", text))


def _parse_imaginary_parts(lines: list[_Line], first: int, separator: str, width: int) -> Floats:
    """Parse the imaginary parts of cells such as 1+2j, from line `first` on."""
    rows = [line for line in lines if line.number >= first and not is_remark(line.text)]
    parts = np.zeros((len(rows), width))
    for k, line in enumerate(rows):
        found = map(_IMAGINARY.search, _split(line.text, separator)[:width])
        own = [float(match[0][:-1].lstrip("+")) if match else 0.0 for match in found]
        parts[k, : len(own)] = own
    return parts


def _number_lines(text: str, first: int) -> list[_Line]:
    numbered = enumerate(text.split("\n"), start=first)
    return [_Line(number, line.rstrip(" ")) for number, line in numbered if line.strip(' \t;,|"')]


def _parse_block(lines: list[_Line], separator: str, is_text: Booleans) -> Floats:
    """Parse rows with NumPy, or cell by cell if it objects, so that the cause can be named."""
    text = "\n".join(["", *(line.text for line in lines), ""])
    if separator != "," and "." not in text:
        text = text.replace(",", ".")
    if separator != " ":
        for gap in (2 * separator, 2 * separator, f"\n{separator}", f"{separator}\n"):
            text = text.replace(gap, "nan".join(gap))
    with suppress(ValueError):
        values = np.loadtxt(
            text.strip("\n").split("\n"),
            delimiter=None if separator == " " else separator,
            comments=None,
            quotechar='"',
            converters={int(k): lambda _: np.nan for k in np.flatnonzero(is_text)} or None,
            ndmin=2,
        )
        if values.shape == (len(lines), len(is_text)):
            return values
    return _parse_cells(lines, [_split(line.text, separator) for line in lines], is_text)


def _parse_cells(lines: list[_Line], rows: list[list[str]], is_text: Booleans) -> Floats:
    _check_rows(lines, rows, is_text)
    _check_decimal_marks(lines, rows)
    skips = is_text.tolist()
    cells = ("" if skip else c.lower() for row in rows for c, skip in zip(row, skips, strict=True))
    plain = ("nan" if c in _MISSING else c.replace(",", ".").replace("d", "e") for c in cells)
    return np.fromiter(map(float, plain), float).reshape(len(rows), -1).copy()


def is_remark(text: str) -> bool:
    """Whether a line starts with #, % or //, other than by a spreadsheet's error such as #N/A."""
    start = text.lstrip(' "').lower()
    return start.startswith(_REMARKS) and not _SPREADSHEET_ERROR.match(start)


def _detect_separator(lines: list[_Line]) -> str:
    """Detect the separator under which most cells of a sample of lines are numbers."""
    sample = [line.text[:2000] for line in lines[:: 1 + len(lines) // 200]]

    def score(separator: str) -> float:
        rows = (_split(text, separator) for text in sample)
        return sum(sum(map(_is_cell, row)) / len(row) for row in rows if len(row) > 1)

    best = max(_SEPARATORS, key=score)
    return "\t" if best == "," and _has_decimal_commas([line.text for line in lines]) else best


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as 0,125 are one number each."""
    numeric = [k for k, line in enumerate(lines) if re.match(r"\s*[-+]?\d+[,.]\s*[-+]?\d", line)]
    is_number = re.compile(r"\s*[-+]?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE).fullmatch
    if not numeric or not all(is_number(lines[k]) for k in numeric):
        return False
    if any(re.search(r"^\s*-0,|,0\d|e", lines[k], re.IGNORECASE) for k in numeric):
        return True
    if not numeric[0] or _is_cell(header := lines[numeric[0] - 1]):
        raise InputError(
            f"{lines[numeric[0]]!r} may be two columns, or one number with a decimal comma. Add a "
            "header, or save the file with decimal points."
        )
    return "," not in header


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


def _is_cell(cell: str) -> bool:
    """Whether it is a number, or a mark for a missing one."""
    return _CELL.fullmatch(cell.replace(",", ".")) is not None


def _find_text_columns(rows: list[list[str]]) -> Booleans:
    """Mark the columns that hold labels or remarks instead of numbers."""
    sample = [row for row in rows[:: 1 + len(rows) // 500] if any(c and _is_cell(c) for c in row)]
    if not sample:
        raise InputError(
            "It holds no numbers. Export the voltages as CSV, without units beside them."
        )
    width = np.bincount([len(row) for row in sample]).argmax()
    columns = zip(*(row for row in sample if len(row) == width), strict=True)
    return np.array(
        [2 * sum(not _is_cell(c) for c in cells) > sum(map(bool, cells)) for cells in columns]
    )


def _find_first_row(rows: list[list[str]], is_text: Booleans) -> int:
    """Find the first row that is mostly numbers. A damaged one must not pass for the header."""
    for k, row in enumerate(rows):
        cells = [cell for cell, skip in zip(row, is_text, strict=False) if cell and not skip]
        is_numbering = k == 0 and len(row) > 1 and cells == [str(n) for n in range(len(cells))]
        numbers = sum(_is_cell(cell) or bool(_SPREADSHEET_ERROR.match(cell)) for cell in cells)
        if 2 * numbers > len(cells) and not is_numbering:  # as pandas heads a table
            return k - (k > 0 and _is_damaged_data_row(rows[k - 1], rows[: k - 1][-1:], is_text))
    raise InputError("No row holds mostly numbers. Export the voltages as CSV, without units.")


def _is_damaged_data_row(row: list[str], above: list[list[str]], is_text: Booleans) -> bool:
    """Whether the row where a header would be is data: it has a measured number beside words."""
    cells = [cell for cell, skip in zip(row, is_text, strict=False) if cell and not skip]
    is_decimal = [bool(re.search(r"\d[.,]\d", cell)) for cell in cells]
    if not any(d and _is_cell(cell) for d, cell in zip(is_decimal, cells, strict=True)):
        return False
    is_headed = any(len(names) == len(row) and not any(map(_is_cell, names)) for names in above)
    return len(row) == len(is_text) and (is_headed or all(is_decimal))


def _check_not_truncated(text: str, lines: list[_Line], separator: str, width: int) -> None:
    """Refuse text that stops within its last row."""
    if text.rstrip(" ").endswith("\n"):
        return
    rows = [_split(line.text, separator) for line in lines[-500:]]
    if len(rows[-1]) < width or _ends_early(rows):
        raise InputError(
            f"The file is truncated: it stops within line {lines[-1].number}. Copy or save it "
            "again."
        )


def _check_rows(lines: list[_Line], rows: list[list[str]], is_text: Booleans) -> None:
    """Refuse a row that does not fit the table, and trim empty cells past its end."""
    width, skips = len(is_text), is_text.tolist()
    for line, row in zip(lines, rows, strict=True):
        for cell, skip in zip(row, skips, strict=False):
            if not (skip or _is_cell(cell)):
                raise InputError(
                    f"Line {line.number} has {cell[:40]!r} where a number belongs. Correct it, "
                    "write NaN for a missing value, or begin the line with # to skip it."
                )
        while len(row) > width and not row[-1]:
            row.pop()
        if len(row) != width:
            kind = "an extra column" if len(row) > width else "a column missing"
            raise InputError(
                f"Line {line.number} has {kind}: {len(row)} where the other rows have {width}. "
                "Correct that line."
            )


def _check_grouped_digits(lines: list[_Line], rows: list[list[str]], is_text: Booleans) -> None:
    """Refuse a column of numbers such as 10 000 or 1,234.5, which would be skipped as text."""
    for column in np.flatnonzero(is_text):
        cells = ((line, row[column]) for line, row in zip(lines, rows, strict=True) if row[column:])
        texts = [(line, cell) for line, cell in cells if not _is_cell(cell)]
        if texts and all(_GROUPED.fullmatch(cell) for _, cell in texts):
            raise InputError(
                f"Line {texts[0][0].number} has {texts[0][1]!r}. Save the file without thousands "
                "separators."
            )


def _check_decimal_marks(lines: list[_Line], rows: list[list[str]]) -> None:
    """Refuse a column of cells such as 10.000 in a table that also has 0,5, and the reverse.

    Such a cell may be a thousand times what it seems.
    """
    marks = {m for m in ".," if any(m in c and _is_cell(c) for row in rows for c in row)}
    if len(marks) < 2:
        return
    for mark, other in ((",", "."), (".", ",")):
        is_grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}\{mark}\d{{3}}").fullmatch
        for column in zip(*rows, strict=True):
            marked = [k for k, cell in enumerate(column) if mark in cell and _is_cell(cell)]
            if marked and all(is_grouped(column[k]) for k in marked):
                raise InputError(
                    f"Line {lines[marked[0]].number} has {column[marked[0]]!r}, and other numbers "
                    f"use '{other}' as the decimal mark. Save the file without thousands "
                    "separators."
                )


def _ends_early(rows: list[list[str]]) -> bool:
    """Whether all numbers of the last column are written to one length, except the last one."""
    *others, last = (re.sub(r"\d", "0", row[-1].lower()).replace("+", "-") for row in rows)
    tails = {re.split("[.,]", cell, maxsplit=1)[-1] for cell in others if "0" in cell}
    if len(others) < 8 or len(tails) != 1 or not re.search("[.,]", others[0]) or "n" in last:
        return False
    return len("".join(re.split("[.,]", last, maxsplit=1)[1:])) < len(tails.pop())


def split_names(text: str, separator: str) -> list[str]:
    """Split a header, which may be written as a remark, into names in lower case."""
    text = text.lstrip("#%/ ") if is_remark(text) else text
    if separator == " ":  # a unit in brackets belongs to the name before it
        text = re.sub(r"\s+(?=[(\[])", "", text)
    return [" ".join(name.lower().split()) for name in _split(text, separator)]


def _find_header(above: list[list[str]], is_empty: Booleans) -> list[str] | None:
    """Find the nearest line with a name for each column, and add any row of units below it."""
    width, units = len(is_empty), []
    if len(above) > 1 and width > 1 and all(_UNIT.fullmatch(name) for name in above[0]):
        units, *above = above
    blank = width * [""]
    for names in above:
        # The first column may be an index without a name, as pandas writes it.
        if not any(names[width:]) and all(
            (names + blank)[k] for k in np.flatnonzero(~is_empty)[1:]
        ):
            pairs = zip((names + blank)[:width], units + blank, strict=False)
            return [_append_unit(name, unit.strip("([])")) for name, unit in pairs]
    return None


def _append_unit(name: str, unit: str) -> str:
    is_new = unit.strip("-") and not name.endswith((f"({unit})", f"[{unit}]"))
    return f"{name} ({unit})" if is_new else name
