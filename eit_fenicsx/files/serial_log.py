"""What a terminal records of a rig: a frame a line, among banners, status lines and damage."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.files import layout
from eit_fenicsx.files.delimited import read_delimited
from eit_fenicsx.files.log_line import LogLine, has_decimal_commas, parse_line
from eit_fenicsx.files.table import Table, is_remark, split_names
from eit_fenicsx.problem.checks import LARGEST
from eit_fenicsx.problem.conventions import USUAL_LENGTHS
from eit_fenicsx.problem.measurement import Measurement, check_size
from eit_fenicsx.storage.reading import GARBLED

FORMAT = "serial log"
_SHORTEST = 20  # values in a frame: 8 electrodes, without reciprocal readings
_LENGTHS = {*USUAL_LENGTHS, *(2 * length for length in USUAL_LENGTHS), 20, 28, 104, 464}
_STAMPS, _TRAILERS = 4, 2  # the most numbers before and after the values
_STRAY = 8  # more numbers than these outside the run are the remains of another frame
_CUT = 0.45  # losing its first digit or its sign changes a number by more than this share
_ROUND = 3  # a number rounds to more zeros than this once in 10,000 times or less
_SPIKE = 100  # times the large values: a number that has lost its decimal point
_QUANTITIES = 4  # magnitude, phase, real and imaginary; more labels name single rows
_LISTED = 12  # ranges of lines in a note
_VOLTAGES = re.compile(r"mag|volt|ampl|\bre(al)?\b|\b(abs|amp|rms)\b")
_NO_VOLTAGES = re.compile(r"phase|imag(?!e)|angle|\b(im|ph|phi|arg)\b")


@dataclass
class _Transcript:
    """The lines with a run of numbers, and by their numbers the others that are not blank."""

    runs: list[LogLine] = field(default_factory=list)
    others: list[int] = field(default_factory=list)
    spoken: list[int] = field(default_factory=list)  # those of the others with words, not remarks
    heading: str = ""  # the longest of the others before the first run
    is_garbled: bool = False
    open_end: int = 0  # the last line, if nothing ends it


@dataclass(frozen=True, eq=False)
class Log:
    """Text seen as a log: the `lines` of the usual length, with `values` in their `columns`."""

    transcript: _Transcript
    lines: list[LogLine]
    columns: range
    values: Floats
    is_whole: Booleans
    names: list[str] | None

    @property
    def is_likely(self) -> bool:
        """Whether it has something that a table with a faulty row would not."""
        first, text = self.lines[0], self.transcript
        spoken = [n for n in text.spoken if not self.names or n > first.number]
        is_cut = first is not text.runs[0] or min(text.others, default=np.inf) < first.number
        is_cut = not self.names and (is_cut or not self.is_whole[0])
        is_labelled = not self.names and _usual(bool(line.before) for line in self.lines)
        return self.has_frames and bool(spoken or is_cut or is_labelled or text.is_garbled)

    @property
    def is_certain(self) -> bool:
        """Whether reading it as a table could lose a value, or take something else for one."""
        if not self.has_frames:  # as with a line for each drive
            return not self.names and _usual(map(_is_introduced, self.lines))
        has_stamps = len(self.columns) < len(self.lines[0].values)
        if _usual(map(_is_joined, self.lines)):
            return not (self.names and has_stamps)
        last = self.transcript.runs[-1]
        is_cut = last.number == self.transcript.open_end and last is not self.lines[-1]
        is_odd = has_stamps or is_cut or not self.is_whole.all() or len(self.labels) > 1
        return self.is_likely and is_odd and not self.names

    @cached_property
    def labels(self) -> dict[str, list[int]]:
        """The places of the whole lines by label. One that is cut goes with the whole label."""
        own = {int(k): self.lines[k].label for k in np.flatnonzero(self.is_whole)}
        usual = [label for label, _ in Counter(reversed(own.values())).most_common(_LISTED)]
        found: dict[str, list[int]] = {}
        for k, label in own.items():
            akin = (u for u in usual if u.endswith(label) or (u and label.endswith(u)))
            found.setdefault(next(akin, label), []).append(k)
        return found

    @cached_property
    def has_frames(self) -> bool:
        """Whether each line is a frame, so that one can be left out."""
        is_list = layout.is_row_list(np.array([line.values[:4] for line in self.lines[:999]]))
        is_long = len(self.columns) >= _SHORTEST
        rows = (
            max(self.labels.values(), key=len)[:999]
            if 1 < len(self.labels) <= _QUANTITIES
            else slice(999)
        )
        return is_long and not is_list and not layout.runs_down(self.values[rows])


def survey(blocks: Iterable[str]) -> Log | None:
    """None if no line has a run of numbers. The text comes in blocks of whole lines."""
    transcript = _transcribe(blocks)
    if not (lines := _of_usual_length(transcript.runs)):
        return None
    table = np.array([line.values for line in lines])
    names = split_names(transcript.heading, lines[0].separator)
    if np.array_equal(table[0], np.arange(table.shape[1])):  # as pandas heads a table
        names, lines, table = [*map(str, range(table.shape[1]))], lines[1:], table[1:]
        transcript.runs.pop(0)
    if not lines:
        return None
    columns = _value_columns(lines, np.clip(np.nan_to_num(table[:999]), -LARGEST, LARGEST))
    values = table[:, columns.start : columns.stop]
    is_whole = _are_whole(lines, columns, values, transcript.open_end)
    is_header = sum(map(bool, names)) >= len(columns) and GARBLED not in transcript.heading
    return Log(transcript, lines, columns, values, is_whole, names if is_header else None)


def read_log(log: Log, variable: str | None) -> Measurement:
    """`variable` is a word in the label of the lines to read."""
    kept = _chosen(log, None if log.names else variable)
    numbers = np.array([line.number for line in log.lines])
    taken, unchosen = set(numbers[kept].tolist()), numbers[log.is_whole & ~kept].tolist()
    damaged = sorted({line.number for line in log.transcript.runs} - taken - set(unchosen))
    is_doubtful = len(taken) == 1 and len(log.columns) not in _LENGTHS
    if not taken or (damaged and (is_doubtful or not log.has_frames)):
        raise InputError(
            f"It looks like a serial log, but {_listed(damaged)} cannot be told to hold a whole "
            "frame. Log one frame a line, and record for longer."
        )
    values, count = log.values if kept.all() else log.values[kept], len(log.lines[0].values)
    if log.names:
        names = [*filter(None, log.names)]
        stop = len(names) - (count - log.columns.stop) * (len(names) >= count)
        table = Table(tuple(names[stop - len(log.columns) : stop]), values, ())
        found = replace(read_delimited(table, variable), format=FORMAT)
    else:
        found = layout.of_array(values, FORMAT)
        line = log.lines[kept.argmax()]
        if unit := re.search(r"(?<![a-z])([muµμ])v(?![a-z])", f"{line.before} {line.after}"):
            found = replace(found, values=(1e-3 if unit[1] == "m" else 1e-6) * found.values)
            found = found._noting(f"The values are read in {unit[1]}V, as their lines say.")
    reasons = {
        "without a frame": log.transcript.others,
        "cut, damaged or of another length": damaged,
        "with another label": unchosen,
    }
    if left := [f"{_listed(some)} ({why})" for why, some in reasons.items() if some]:
        found = found._noting(f"Left out of the log: {'; '.join(left)}.")
    if log.transcript.open_end in taken and not log.lines[-1].after:
        found = found._noting("Nothing ends the last line, so its last number may lack a digit.")
    for extra, side in ((log.columns.start, "first"), (count - log.columns.stop, "last")):
        what = f"{extra} numbers of each line are" if extra > 1 else "number of each line is"
        found = found._noting(*[f"The {side} {what} no voltage, and not used."] * bool(extra))
    return found


def _transcribe(blocks: Iterable[str]) -> _Transcript:
    found, first, size, commas = _Transcript(), 1, 0, None
    for block in blocks:
        commas = has_decimal_commas(block) if commas is None else commas
        texts = block.split("\n")
        for number, text in enumerate(texts, start=first):
            if line := parse_line(number, text, commas):
                found.runs.append(line)
                check_size(len(found.runs), 1)
                check_size(1, size := size + len(line.values))
            elif text.strip(' \t,;|"'):
                found.others.append(number)
                if not is_remark(text) and re.search(r"[^\W\d_]{2}", text):
                    found.spoken.append(number)
                if not found.runs:
                    found.heading = max(found.heading, text, key=len)
        first += len(texts) - 1
        found.is_garbled |= GARBLED in block
        found.open_end = first if texts[-1][-1:].strip() else 0
    return found


def _of_usual_length(runs: list[LogLine]) -> list[LogLine]:
    """The first and the last line are the likeliest to be cut, and short lines report status."""
    longest = max((len(line.values) for line in runs), default=0)
    votes: dict[int, float] = {}
    for line in runs:
        count = len(line.values)
        weight = (0.4 if line in (runs[0], runs[-1]) else 1) * (1.5 if count in _LENGTHS else 1)
        votes[count] = votes.get(count, 0) + weight * min(4 * count / longest, 1) ** 2
    length = max(votes, key=lambda count: (votes[count], count), default=0)
    return [line for line in runs if len(line.values) == length]


def _value_columns(lines: list[LogLine], table: Floats) -> range:
    """Without the stamps and counters before the values, and the checksums after them."""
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
            if len(left) in _LENGTHS and all(map(is_unlike, unused)):
                return left
    while start < len(heads) and is_marked(start):
        start += 1
    return range(start, stop)


def _are_whole(lines: list[LogLine], columns: range, values: Floats, open_end: int) -> Booleans:
    """Lines of the right length can still be cut within their first or last number, or garbled."""
    sizes = np.minimum(np.abs(np.nan_to_num(values, posinf=0, neginf=0)), LARGEST)
    least = np.maximum(sizes.min(axis=0), np.quantile(sizes[:999], 0.95))
    is_whole = ~((sizes > _SPIKE * least) & (sizes % 1 == 0) & (least > 0)).any(axis=1)
    odd = [None if n.odd is None else [k for k in n.odd if k in columns] for n in lines]
    is_fixed = 2 * odd.count([]) >= len(lines)  # all values are printed with the same decimals
    opening = _usual(line.before.rstrip()[-1:] for line in reversed(lines))
    closing = _usual(_shape(line.after) for line in lines)
    for k, line in enumerate(lines):
        is_bad = len(re.findall(r"\d[\d.]*", f"{line.before} {line.after}")) > _STRAY
        is_bad |= is_fixed and bool(odd[k])
        if line.before.rstrip()[-1:] != opening or not (k or opening):
            is_bad |= not columns.start and _stands_out(values, k, 0)
        if columns.stop == len(line.values):
            is_other = _shape(line.after) != closing
            is_open = is_other or (line.number == open_end and not line.after)
            is_bad |= is_other and bool(re.match(r"\S*[\d.]|e[-+]?$", line.after))
            is_short = (
                line.lost_digits > 0 if is_open else line.lost_digits > _ROUND and values[k, -1]
            )
            is_bad |= not is_fixed and bool(is_short)
            is_bad |= is_open and _stands_out(values, k, -1)
        is_whole[k] &= not is_bad
    return is_whole


def _stands_out(values: Floats, row: int, column: int) -> bool:
    """Whether a value differs from that of the next frame far more than the others do."""
    pair = np.clip(
        np.nan_to_num(values[[row, row + 1 - 2 * (row + 1 == len(values))]]), -LARGEST, LARGEST
    )
    change = np.abs(pair[0] - pair[1])
    return bool(change[column] > max(_CUT * abs(pair[1, column]), 3 * np.quantile(change, 0.95)))


def _chosen(log: Log, variable: str | None) -> Booleans:
    """The lines with voltages, where a rig also prints phases or the like at the same length."""
    labels = log.labels
    if variable is not None:
        word = variable.strip().lower()
        chosen = [word] if word in labels else [label for label in labels if word in label]
    else:
        chosen = [label for label in labels if not _NO_VOLTAGES.search(label)]
        firsts = log.values[[labels[label][0] for label in chosen]]
        if log.has_frames and chosen and not layout.are_alike(firsts):
            chosen = [label for label in chosen if _VOLTAGES.search(label)]
            chosen = chosen if len(chosen) == 1 else []
    if labels and not chosen:
        raise InputError(
            f"The log's lines are labelled {', '.join(map(repr, labels)):.200}. Give --variable "
            "the label of those with voltages."
        )
    return np.isin(range(len(log.lines)), [k for label in chosen for k in labels[label]])


def _is_joined(line: LogLine) -> bool:
    """Whether the first or the last number shares a table's cell with something else."""
    space = " " if line.separator != " " else ""
    before, after = line.before.rstrip(space + "'"), line.after.lstrip(space + "'")
    ends = before[-1:], after[:1]
    return bool(line.apart) or any(end not in ("", line.separator) for end in ends)


def _is_introduced(line: LogLine) -> bool:
    """Whether a label or a bracket stands before the first number, and not the hour of 12:30."""
    is_minutes = re.search(r"\d:$", line.before) and float(line.values[0]).is_integer()
    return not is_minutes and line.before.rstrip().endswith(tuple(":=>[](){"))


def _shape(text: str) -> str:
    return re.sub(r"[\w.]+", "0", text)


def _usual[T: Hashable](items: Iterable[T]) -> T:
    """The commonest, and of those the first."""
    return Counter(items).most_common(1)[0][0]


def _listed(numbers: list[int]) -> str:
    """As in 'lines 1, 4-7 and 20 more'."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0])]
    shown = [f"{r[0]}-{r[-1]}" if r[2:] else ", ".join(map(str, r)) for r in runs[:_LISTED]]
    more = sum(map(len, runs[_LISTED:]))
    return f"line{'s' * (len(numbers) > 1)} {', '.join(shown)}" + f" and {more} more" * bool(more)
