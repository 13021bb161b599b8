"""Which lines of a serial log are whole frames, and which of their numbers are the values."""

import re
from collections import Counter
from collections.abc import Container, Hashable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.files.text.log_line import LogLine
from eit_fenicsx.problem.acquisition.conventions import USUAL_LENGTHS
from eit_fenicsx.problem.checks import LARGEST

# Of a frame: also with real and imaginary parts, and without reciprocal readings.
LENGTHS = {*USUAL_LENGTHS, *(2 * length for length in USUAL_LENGTHS), 20, 28, 104, 464}
_STAMPS, _TRAILERS = 4, 2  # the most numbers before and after the values
_STRAY = 8  # more numbers than these outside the run are the remains of another frame
_CUT = 0.45  # losing its first digit or its sign changes a number by more than this share
_ROUND = 3  # a number rounds to more zeros than this once in 10,000 times or less
_SPIKE = 100  # times the large values: a number that has lost its decimal point


def keep_usual_length(runs: list[LogLine]) -> list[LogLine]:
    """Keep the lines that have the usual number of values.

    The first and the last line are the likeliest to be cut, and short lines report status.
    """
    longest = max((len(line.values) for line in runs), default=0)
    votes: dict[int, float] = {}
    for line in runs:
        count = len(line.values)
        weight = (0.4 if line in (runs[0], runs[-1]) else 1) * (1.5 if count in LENGTHS else 1)
        votes[count] = votes.get(count, 0) + weight * min(4 * count / longest, 1) ** 2
    length = max(votes, key=lambda count: (votes[count], count), default=0)
    lines = [line for line in runs if len(line.values) == length]
    # Without two that agree, only the longest can be whole.
    return lines if lines[1:] else [line for line in runs if len(line.values) == longest]


def find_value_columns(
    lines: list[LogLine], table: Floats, lengths: Container[int | None]
) -> range:
    """Find the columns of values, between any stamps and counters and any checksums.

    `lengths` are those that a frame is likely to have.
    """
    count, lines = table.shape[1], lines[: len(table)]
    largest = np.abs(table[:, count // 4 : count - count // 4]).max()

    def mostly(what: str, k: int) -> bool:
        return 2 * sum(k in (getattr(line, what) or ()) for line in lines) > len(lines)

    def is_marked(k: int) -> bool:
        return mostly("apart", k) or (mostly("whole", k) and (k == 0 or bool(table[:, k].any())))

    def is_unlike(k: int) -> bool:
        column, steps = table[:, k], np.diff(table[:, k])
        is_rising = len(steps) and np.mean(steps > 0) >= 0.75
        is_steady = len(steps) > 7 or (steps == 1).all() or np.ptp(column) > 0.3 * column.max()
        is_large = np.median(np.abs(column)) > 3 * largest
        is_in_label = k == 0 and lines[-1].before[-1:].isalpha() and not (column % 1).any()
        return bool(
            is_marked(k) or is_in_label or mostly("odd", k) or is_large or (is_rising and is_steady)
        )

    heads, tails = range(min(_STAMPS, count // 4)), range(min(_TRAILERS, count // 4))
    start = max((k + 1 for k in heads if mostly("apart", k)), default=0)
    stop = min((count - 1 - k for k in tails if mostly("apart", count - 1 - k)), default=count)
    for extra in range(_STAMPS + _TRAILERS + 1):  # the fewest that leave a usual length
        for before in range(min(extra, _STAMPS), max(extra - _TRAILERS, 0) - 1, -1):
            left = range(start + before, stop - extra + before)
            unused = (*range(start, left.start), *range(left.stop, stop))
            if len(left) in lengths and all(map(is_unlike, unused)):
                return left
    while start < len(heads) and is_marked(start):
        start += 1
    return range(start, stop)


@dataclass(frozen=True, eq=False)
class LineStyle:
    """The way that a rig writes its frames. A line that departs from it is cut or garbled."""

    columns: range  # of the values, among a line's numbers
    least: Floats  # for each value, a size that is not yet large
    is_fixed: bool  # all values are printed with the same decimals
    opening: str  # the last character before the numbers
    closing: str  # what follows them, with 0 for each word
    most_spikes: float  # more large whole numbers in a line are the rig's own, and no damage

    @classmethod
    def of(cls, lines: list[LogLine], columns: range, values: Floats, most_spikes: float) -> Self:
        """Learn the style from lines of the usual length, and their `values` (lines, N)."""
        sizes = _finite_sizes(values)
        plain = sum(n.odd is not None and not any(k in columns for k in n.odd) for n in lines)
        return cls(
            columns,
            np.maximum(sizes.min(axis=0), np.quantile(sizes[:999], 0.95)),
            2 * plain >= len(lines),
            most_common(line.before.rstrip()[-1:] for line in reversed(lines)),
            most_common(_mask_words(line.after) for line in lines),
            most_spikes,
        )

    def _has_lost_point(self, values: Floats) -> bool:
        """Whether one of the values (N,) is a large whole number, as if it had lost its point."""
        if not (is_large := np.abs(values) > _SPIKE * self.least).any():
            return False
        is_spike = is_large & np.isfinite(values) & (_finite_sizes(values) % 1 == 0)
        return bool(0 < np.sum(is_spike & (self.least > 0)) <= self.most_spikes)

    def is_whole(self, line: LogLine, neighbour: Floats, is_first: bool, is_unended: bool) -> bool:
        """Whether a line of the usual length is neither cut within a number nor garbled.

        `neighbour` (N,) holds the values of the frame before or after it. A line may have lost its
        start if it `is_first`, and its end if it `is_unended` by a newline.
        """
        columns, values = self.columns, line.values[self.columns.start : self.columns.stop]
        is_bad = len(re.findall(r"\d[\d.]*", f"{line.before} {line.after}")) > _STRAY
        is_bad |= self.is_fixed and any(k in columns for k in line.odd or ())
        if line.before.rstrip()[-1:] != self.opening or (is_first and not self.opening):
            is_bad |= not columns.start and _stands_out(values, neighbour, 0)
        if columns.stop == len(line.values):
            is_other = _mask_words(line.after) != self.closing
            is_open = is_other or (is_unended and not line.after)
            is_bad |= is_other and bool(re.match(r"\S*[\d.]|e[-+]?$", line.after))
            is_short = line.lost_digits > 0 if is_open else line.lost_digits > _ROUND and values[-1]
            is_bad |= not self.is_fixed and bool(is_short)
            is_bad |= is_open and _stands_out(values, neighbour, -1)
        return not (is_bad or self._has_lost_point(values))

    def are_whole(self, lines: list[LogLine], values: Floats, open_end: int) -> Booleans:
        """Mark the whole ones among a file's lines. Nothing ends the line numbered `open_end`."""
        neighbours = [*values[1:], values[max(len(values) - 2, 0)]]
        is_whole = [
            self.is_whole(line, neighbours[k], k == 0, line.number == open_end)
            for k, line in enumerate(lines)
        ]
        return np.array(is_whole)


def _finite_sizes(values: Floats) -> Floats:
    return np.minimum(np.abs(np.nan_to_num(values, posinf=0, neginf=0)), LARGEST)


def _stands_out(values: Floats, neighbour: Floats, column: int) -> bool:
    """Whether a value differs from that of the neighbouring frame far more than the others do."""
    pair = np.clip(np.nan_to_num([values, neighbour]), -LARGEST, LARGEST)
    change = np.abs(pair[0] - pair[1])
    return bool(change[column] > max(_CUT * abs(pair[1, column]), 3 * np.quantile(change, 0.95)))


def _mask_words(text: str) -> str:
    return re.sub(r"[\w.]+", "0", text)


def most_common[T: Hashable](items: Iterable[T]) -> T:
    """Return the commonest item, and of several such the first."""
    return Counter(items).most_common(1)[0][0]
