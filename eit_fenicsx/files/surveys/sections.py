"""Text in sections, each of which is a line with a count and then that many rows of numbers."""

import re
from dataclasses import dataclass, field

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.table import is_remark, parse_table

_GAPS = ' \t,;|"'
# CRTomo's count may be followed by a Fortran logical, which says whether the rows hold errors.
_COUNT = re.compile(rf"[{_GAPS}]*(\d{{1,9}})(?:[{_GAPS}]+\.?([tf])[a-z]*\.?)?[{_GAPS}]*", re.I)
_ROW = re.compile(rf"[{_GAPS}]*(?:[-+]?[.,]?\d|nan\b)", re.IGNORECASE)
_COMMENT = re.compile(r"#(?![a-z/0]+[!?]|n/a)|\s!", re.IGNORECASE)  # but not a spreadsheet's #N/A
_LONE_END = re.compile(r"^([^,]*),\s*$|^([^;]*);\s*$")  # after cells that spaces separate
_WORD = re.compile(r"[^\W\d_]{2}")
_LONGEST_TITLE = 200  # lines before the first count


@dataclass
class CountedRows:
    """The stated `count`, the `headings` between it and the rows, and the rows by line number."""

    line: int
    count: int
    flag: bool = False
    headings: list[str] = field(default_factory=list)
    rows: dict[int, str] = field(default_factory=dict)
    is_open: bool = False  # the file ends within the last row's line

    def parse(self, what: str) -> Floats:
        """Parse the rows as (count, columns), NaN where missing. `what` names them in an error."""
        if len(self.rows) != self.count or not self.count:
            cause = "is truncated, or its count is wrong" if self.count else f"holds no {what}"
            raise InputError(
                f"The file {cause}: line {self.line} announces {self.count} {what}, and "
                f"{len(self.rows)} follow. Copy it again, or correct that line."
            )
        # The rows keep their line numbers for messages, under a title that is no row of numbers.
        title = "x,y" if any("," in heading for heading in self.headings) else "x"
        lines = [title, *(self.rows.get(k, "") for k in range(2, max(self.rows) + 1))]
        table = parse_table(["\n".join(lines) + "\n" * (not self.is_open)])
        if table.notes or len(table.values) != self.count or table.imaginary is not None:
            raise InputError(
                f"The {what} after line {self.line} hold text where numbers belong. Remove it, or "
                "put # before it."
            )
        return table.values

    def peek(self) -> Floats:
        """Parse the first few rows, to recognise a format by. If they are faulty, give none."""
        for size in (8, 1):
            rows = dict(enumerate([*self.rows.values()][:size], start=2))
            try:
                return CountedRows(1, len(rows), headings=self.headings, rows=rows).parse("rows")
            except InputError:
                continue
        return np.empty((0, 0))


def split_sections(text: str) -> list[CountedRows]:
    """Split a file at its counts. There are no sections unless a count comes before any row."""
    sections: list[CountedRows] = []
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        content = "" if is_remark(line) else _COMMENT.split(line, 1)[0]
        last = sections[-1] if sections else None
        count = _COUNT.fullmatch(content)
        # Positions along a line have one column, and so look like counts.
        is_position = last and len(last.rows) < last.count and _has_x_alone(last.headings)
        if count and not is_position:
            sections.append(CountedRows(number, int(count[1]), (count[2] or "").lower() == "t"))
        elif last is None:
            if number > _LONGEST_TITLE or (_ROW.match(content) and not _WORD.search(content)):
                return []
        elif _ROW.match(content) or (0 < len(last.rows) < last.count and content.strip(_GAPS)):
            content = _LONE_END.sub(r"\1\2", content)
            last.rows[number], last.is_open = content, number == len(lines)
        elif line.strip(_GAPS) and not last.rows:
            last.headings.append(line)
    return sections


def split_heading(heading: str) -> list[str]:
    """Split a line such as '#a b m n u/mV' into the names of the columns, in lower case."""
    names = heading.lower().lstrip("#%" + _GAPS).partition("#")[0]
    return re.findall(rf"[^{_GAPS}]+", re.sub(r"\s+(?=[(\[])", "", names))


def are_whole_numbers(columns: Floats) -> bool:
    """Whether there are any, and all are among 0, 1, 2 and so on."""
    is_whole = (columns >= 0) & (columns < 1e9) & (columns == columns.round())
    return bool(columns.size and is_whole.all())


def _has_x_alone(headings: list[str]) -> bool:
    return any(split_heading(heading) in (["x"], ["x/m"], ["x/mm"]) for heading in headings)
