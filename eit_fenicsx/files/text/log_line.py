"""One line of a serial log, taken apart: what stands before its values, the values, the rest."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.storage.clock import clock_time

_FEWEST = 5  # numbers in a row; fewer are part of a status line
_NUMBER = (
    r"(?:[-+]?(?:\d++\.?+\d*+|\.\d++)(?:e[-+]?\d++)?+"
    r"|[-+]?(?<![a-z])(?:nan|inf|ovf)(?![a-z]))"  # Arduino prints ovf for a float out of range
)
_GAP = r"[ \t]*+[,;|][ \t]*+|[ \t]++"
_RUN = re.compile(rf"(?<!\d)(?<!\d\.){_NUMBER}(?:(?:{_GAP})++{_NUMBER})*+")
_SPLIT = re.compile(f"({_GAP})")
_ESCAPES = re.compile(r"\x1b\[[\d;]*[a-z]|\"")  # a terminal's colours, and quotes
_STAMPS = re.compile(
    r"(?<![\d.])(?:\d{4}[-/.]\d\d[-/.]\d\dt?|\d\d?[-/.]\d\d?[-/.]\d{4}(?!\d)"
    r"|\d\d?:\d\d:\d\d(?:\.\d+)?(?:z|[-+]\d\d:\d\d)?)|\.\.+"
)
_PART_OF_STAMP = re.compile(r"[-/.:](?<=\d.)\d\d?[-/.:]")  # far quicker to rule out than a whole
_DIGIT = re.compile(r"\d")
_SIGNIFICANT = re.compile(r" [-+0]*+([^ e]*+)")
_AFTER_DECIMALS = r'(?i)\d,\d++(?:e[-+]?\d+)?(?:"?,?[;| \t]+"?|",")(?=[-+]?\d+,\d)'
_NAMED = re.compile(r"\b[a-z_]\w*+ ?[:=] ?(?=[-+.\d])")  # as in v1:0.5,v2:0.7
_CALENDAR = re.compile(r"mon|tue|wed|thu|fri|sat|sun|jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec")
_ENDS = 6  # cells at each end of a line that may be stamps, counters or checksums


@dataclass(frozen=True, eq=False, slots=True)
class LogLine:
    """The longest run of numbers in a line, and how it is written.

    Cells are counted within the run. `apart` are those near its ends that a separator other than
    the usual one sets off from the middle, and `whole` those there without a decimal point. `odd`
    are the few with other decimals than the rest, or None if the decimals vary freely.
    """

    number: int
    before: str
    values: Floats
    after: str
    separator: str
    apart: tuple[int, ...]
    whole: tuple[int, ...]
    odd: tuple[int, ...] | None
    lost_digits: int  # that the last cell has fewer than nearly all others
    clock: float  # the time of day in s, or NaN

    @property
    def label(self) -> str:
        """The words before the values."""
        words = re.findall(r"(?<![\da-z])[a-z]+", self.before)
        return " ".join(w for w in words if w not in ("am", "pm") and not _CALENDAR.fullmatch(w))


def has_decimal_commas(text: str) -> bool:
    """Whether the commas between digits each lie within a number."""
    commas = len(re.findall(r"\d,\d", text))
    within = len(re.findall(_AFTER_DECIMALS, text))
    return 2 * within > commas > 2 * len(re.findall(r"\d\.\d", text))


def parse_line(number: int, text: str, decimal_commas: bool) -> LogLine | None:
    """Find a line's longest run of numbers, or return None. Dates and clock times become '@'."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", text) if decimal_commas else text
    text, clock = text.lower(), np.nan
    if "\x1b" in text or '"' in text:
        text = _ESCAPES.sub("", text)
    if ".." in text or _PART_OF_STAMP.search(text):
        text, clock = _STAMPS.sub("@", text), clock_time(text)
    if text.count(":") + text.count("=") > 2 * _ENDS:
        text = "= " + _NAMED.sub("", text)  # they still count as a label
    run = max(_RUN.finditer(text), key=lambda match: match.end() - match.start(), default=None)
    cells, gaps = _split_cells(run[0]) if run else ([], [])
    if run is None or (count := len(cells)) < _FEWEST:
        return None
    separator = max(dict.fromkeys(gaps), key=gaps.count)
    if (uses := gaps.count(separator)) < 0.75 * len(gaps):
        return None
    try:
        values = np.array(cells, float)
    except ValueError:
        values = np.array([float(cell) if cell and "v" not in cell else np.nan for cell in cells])
    head, tail = range(min(_ENDS, count // 4)), range(count - min(_ENDS, count // 4), count)
    is_grouped = len(gaps) - uses > _ENDS  # as by a semicolon after each drive
    apart = [k for k in head if gaps[k] != separator]
    apart += [k for k in tail if gaps[k - 1] != separator]
    decimals = [len(cell.partition(".")[2]) for cell in cells]
    ((usual, _),) = Counter(decimals).most_common(1)
    unusual = (k for k, n in enumerate(decimals) if n != usual and _DIGIT.search(cells[k]))
    odd = tuple(islice(unusual, _ENDS + 1))
    return LogLine(
        number,
        text[: run.start()].lstrip(),
        values,
        text[run.end() :].rstrip(),
        separator,
        () if is_grouped else tuple(apart),
        tuple(k for k in (*head, *tail) if usual and cells[k].lstrip("+-").isdigit()),
        odd if len(odd) <= _ENDS else None,
        _count_lost_digits(cells[-64:]) if usual and _DIGIT.search(cells[-1]) else 0,
        clock,
    )


def _split_cells(run: str) -> tuple[list[str], list[str]]:
    """Split a run of numbers into its cells and the separators between them."""
    if first := _SPLIT.search(run):  # one separator throughout is usual, and quick
        cells, rest = run.split(first[0]), run.replace(first[0], "")
        if all(cells) and not any(mark in rest for mark in " \t,;|"):
            return cells, [first[0].strip() or first[0][0]] * (len(cells) - 1)
    pieces = _SPLIT.split(run)
    return pieces[::2], [gap.strip() or gap[0] for gap in pieces[1::2]]


def _count_lost_digits(cells: list[str]) -> int:
    """Count the significant digits that the last cell has fewer than nearly all others."""
    *others, last = map(len, _SIGNIFICANT.findall(" ".join(["", *cells]).replace(".", "")))
    return sorted(others)[len(others) // 20] - last
