"""What a terminal records of a rig: a frame a line, among banners, status lines and damage."""

import re
from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Numbers, join_parts
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.interpretation import layout
from eit_fenicsx.files.interpretation.phasors import apply_phases, complex_part_named
from eit_fenicsx.files.interpretation.stamps import apply_stamps, is_time
from eit_fenicsx.files.text.delimited import read_delimited
from eit_fenicsx.files.text.log_frames import (
    LENGTHS,
    LineStyle,
    find_value_columns,
    keep_usual_length,
    most_common,
)
from eit_fenicsx.files.text.log_line import LogLine, has_decimal_commas, parse_line
from eit_fenicsx.problem.acquisition.measurement import Measurement, add_notes, scale_values
from eit_fenicsx.problem.checks import LARGEST
from eit_fenicsx.storage.clock import unwrap_midnight
from eit_fenicsx.storage.memory import check_size
from eit_fenicsx.storage.reading import GARBLED
from eit_fenicsx.storage.table import Table, is_remark, split_names

FORMAT = "serial log"
_SHORTEST = 20  # values in a frame: 8 electrodes, without reciprocal readings
DRIVES = {5: 8, 13: 16, 16: 16, 29: 32, 61: 64}  # by the readings of one
_QUANTITIES = 4  # magnitude, phase, real and imaginary; more labels name single rows
_LISTED = 12  # ranges of lines in a note
_VOLTAGES = re.compile(r"mag|volt|ampl|\bre(al)?\b|\b(abs|amp|rms)\b")
_STAMP = re.compile(r"(?:([a-z_]+) ?[=:]? ?)?(\d{1,15}(?:\.\d+)?) ?([muµμ]?s\b)?")  # as in t=12 ms
NO_VOLTAGES = re.compile(r"phase|imag(?!e)|angle|\b(im|ph|phi|arg)\b")


class LogNote(str):
    """A note on the lines that are left out. A stream reports those one by one instead."""


@dataclass
class _Transcript:
    """A log's lines with a run of numbers, and the line numbers of the others that hold text."""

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
    style: LineStyle
    values: Floats
    is_whole: Booleans
    names: list[str] | None

    @property
    def columns(self) -> range:
        return self.style.columns

    @property
    def is_likely(self) -> bool:
        """Whether it has something that a table with a faulty row would not."""
        first, text = self.lines[0], self.transcript
        spoken = [n for n in text.spoken if not self.names or n > first.number]
        is_cut = first is not text.runs[0] or min(text.others, default=np.inf) < first.number
        is_cut = not self.names and (is_cut or not self.is_whole[0])
        is_labelled = not self.names and most_common(bool(line.before) for line in self.lines)
        if not self.has_frames:
            return bool(self.blocks and spoken)
        return bool(spoken or is_cut or is_labelled or text.is_garbled)

    @property
    def is_certain(self) -> bool:
        """Whether reading it as a table could lose a value, or take something else for one."""
        if not self.has_frames:  # as with a line for each drive
            return not self.names and most_common(map(_starts_with_label, self.lines))
        has_stamps = len(self.columns) < len(self.lines[0].values)
        if most_common(map(_shares_a_cell, self.lines)):
            return not (self.names and has_stamps)
        last = self.transcript.runs[-1]
        is_cut = last.number == self.transcript.open_end and last is not self.lines[-1]
        is_odd = has_stamps or is_cut or not self.is_whole.all() or len(self.labels) > 1
        return self.is_likely and is_odd and not self.names

    @cached_property
    def blocks(self) -> list[list[int]]:
        """The places of each frame's lines, where a line is a drive and other lines part frames."""
        drives = DRIVES.get(len(self.columns), 0)
        whole = [k for k in range(len(self.lines)) if self.is_whole[k]]
        runs = groupby(enumerate(whole), lambda pair: self.lines[pair[1]].number - pair[0])
        places = ([k for _, k in run] for _, run in runs)
        return [run for run in places if len(run) == drives and not self.names]

    @cached_property
    def labels(self) -> dict[str, list[int]]:
        """The places of the whole lines by label. One that is cut goes with the whole label."""
        own = {int(k): self.lines[k].label for k in np.flatnonzero(self.is_whole)}
        common = [label for label, _ in Counter(reversed(own.values())).most_common(_LISTED)]
        found: dict[str, list[int]] = {}
        for k, label in own.items():
            akin = (usual for usual in common if is_same_label(label, usual))
            found.setdefault(next(akin, label), []).append(k)
        return found

    @cached_property
    def has_frames(self) -> bool:
        """Whether each line is a frame, so that one can be left out."""
        is_list = layout.is_row_list(np.array([line.values[:4] for line in self.lines[:999]]))
        is_long = len(self.columns) >= _SHORTEST and not self.blocks
        rows = (
            max(self.labels.values(), key=len)[:999]
            if 1 < len(self.labels) <= _QUANTITIES
            else slice(999)
        )
        return is_long and not is_list and not layout.are_frames_columns(self.values[rows])


def is_same_label(label: str, usual: str) -> bool:
    """Whether a label is the `usual` one, perhaps with its start cut off or after noise."""
    return usual.endswith(label) or bool(usual and label.endswith(usual))


def scan_log(
    blocks: Iterable[str], lengths: Container[int | None] = LENGTHS, most_spikes: float = np.inf
) -> Log | None:
    """Take text in blocks of whole lines apart as a log. Without runs of numbers, return None.

    `lengths` are those that a frame is likely to have. `most_spikes` is as for `LineStyle`.
    """
    transcript = _transcribe(blocks)
    if not (lines := keep_usual_length(transcript.runs)):
        return None
    table = np.array([line.values for line in lines])
    names = split_names(transcript.heading, lines[0].separator)
    if np.array_equal(table[0], np.arange(table.shape[1])):  # as pandas heads a table
        names, lines, table = [*map(str, range(table.shape[1]))], lines[1:], table[1:]
        transcript.runs.pop(0)
    if not lines:
        return None
    sample = np.clip(np.nan_to_num(table[:999]), -LARGEST, LARGEST)
    columns = find_value_columns(lines, sample, lengths)
    if not (columns.start or lines[0].before) and len(names) > len(columns) and is_time(names[0]):
        columns = columns[1:]  # a last column is empty, and the times only make up the length
    values = table[:, columns.start : columns.stop]
    style = LineStyle.of(lines, columns, values, most_spikes)
    is_whole = style.are_whole(lines, values, transcript.open_end)
    is_header = sum(map(bool, names)) >= len(columns) and GARBLED not in transcript.heading
    log = Log(transcript, lines, style, values, is_whole, None)
    return replace(log, names=names) if is_header and not _is_of_drives(log) else log


def _is_of_drives(log: Log) -> bool:
    """Whether a log surely has a line for each drive, so that words above it are only a banner."""
    if not log.blocks or layout.is_row_list(np.array([n.values[:4] for n in log.lines[:999]])):
        return False
    is_parted = len(log.blocks) > 1 or max(log.transcript.spoken, default=0) > log.lines[0].number
    return is_parted or most_common(map(_starts_with_label, log.lines))


def read_log(log: Log, variable: str | None, admittivity: bool) -> Measurement:
    """Read a log's whole frames, with notes on the lines that are left out.

    `variable` is a word in the label of the lines to read.
    """
    chosen, frames = choose_lines(log, variable), find_frames(log, variable)
    kept = np.isin(range(len(chosen)), frames)
    numbers = np.array([line.number for line in log.lines])
    taken, unchosen = set(numbers[kept].tolist()), numbers[log.is_whole & ~chosen].tolist()
    damaged = sorted({line.number for line in log.transcript.runs} - taken - set(unchosen))
    is_doubtful = len(taken) == 1 and len(log.columns) not in LENGTHS
    is_doubtful |= not (log.has_frames or log.blocks)
    is_unparted = len(log.columns) in DRIVES and not log.blocks  # it may begin with any drive
    if not taken or (damaged and is_doubtful) or is_unparted:
        raise InputError(
            f"It looks like a serial log, but {_describe_lines(damaged or sorted(taken))} "
            "cannot be told to hold a whole frame. Log one frame a line, and record for longer."
        )
    values, count = log.values if kept.all() else log.values[kept], len(log.lines[0].values)
    if log.blocks:
        values = values.reshape(-1, len(log.blocks[0]) * len(log.columns))
    if log.names:
        names = [*filter(None, log.names)]
        stop = len(names) - (count - log.columns.stop) * (len(names) >= count)
        table = Table(tuple(names[stop - len(log.columns) : stop]), values, ())
        found = replace(read_delimited(table, variable, admittivity=admittivity), format=FORMAT)
    else:
        notes: list[str] = []
        if admittivity and not log.blocks and (label := _find_other_part(log, kept)):
            values = _join_other_part(log, kept, label, notes)
            unchosen = sorted(set(unchosen) - set(numbers[log.labels[label]].tolist()))
        found = add_notes(layout.interpret_array(values, FORMAT), *notes)
        line = log.lines[kept.argmax()]
        if unit := re.search(r"(?<![a-z])([muµμ])v(?![a-z])", f"{line.before} {line.after}"):
            found = scale_values(found, 1e-3 if unit[1] == "m" else 1e-6)
            found = add_notes(found, f"The values are read in {unit[1]}V, as their lines say.")
    places = [frame[0] for frame in frames]
    found = found if found.times is not None else _apply_line_stamps(found, log, places)
    between = {log.lines[block[0]].number - 1 for block in log.blocks}  # they only part frames
    reasons = {
        "without a frame": sorted(set(log.transcript.others) - between),
        "cut, damaged or of another length": damaged,
        "with another label": unchosen,
    }
    if left := [f"{_describe_lines(some)} ({why})" for why, some in reasons.items() if some]:
        found = add_notes(found, LogNote(f"Left out of the log: {'; '.join(left)}."))
    if (length := found.values.shape[-1]) not in LENGTHS and not log.names:
        found = add_notes(found, f"No usual protocol has {length} values. Check for a time stamp.")
    if log.transcript.open_end in taken and not log.lines[-1].after:
        found = add_notes(found, "Nothing ends the last line, so its last number may lack a digit.")
    for extra, side in ((log.columns.start, "first"), (count - log.columns.stop, "last")):
        what = f"{extra} numbers of each line are" if extra > 1 else "number of each line is"
        found = add_notes(found, *[f"The {side} {what} no voltage, and not used."] * bool(extra))
    return found


def find_frames(log: Log, variable: str | None) -> list[list[int]]:
    """List the places, among the log's `lines`, of the one or more lines of each whole frame."""
    chosen = choose_lines(log, variable)
    if log.blocks:
        return [block for block in log.blocks if chosen[block].all()]
    return [[k] for k in np.flatnonzero(chosen).tolist()]


def _find_other_part(log: Log, kept: Booleans) -> str | None:
    """Find the label of the imaginary parts or the phases that go with the kept lines."""
    own = complex_part_named(log.lines[kept.argmax()].label)
    wanted = {"real": ["imaginary"], "magnitude": ["phase"], "": ["imaginary", "phase"]}.get(
        own, []
    )
    return next(
        (label for part in wanted for label in log.labels if complex_part_named(label) == part),
        None,
    )


def _join_other_part(log: Log, kept: Booleans, label: str, notes: list[str]) -> Numbers:
    """Make each kept line complex with the line of `label` at the usual distance from it.

    Where that line is absent, the values are missing.
    """
    theirs = {log.lines[k].number: k for k in log.labels[label]}
    own = [log.lines[k].number for k in np.flatnonzero(kept)]
    steps = [sign * step for sign in (1, -1) for step in range(1, _QUANTITIES)]
    step = max(steps, key=lambda step: sum(number + step in theirs for number in own))
    other = log.values[[theirs.get(number + step, 0) for number in own]]
    other[[number + step not in theirs for number in own]] = np.nan
    if complex_part_named(label) == "imaginary":
        return join_parts(log.values[kept], other)
    values, note = apply_phases(log.values[kept], other, label, True)
    notes.append(note)
    return values


def _apply_line_stamps(found: Measurement, log: Log, places: list[int]) -> Measurement:
    """Set the times from the lines at these places. The rig's own stamps beat the terminal's."""
    lines = [log.lines[k] for k in places]
    labelled = [_STAMP.findall(line.before) for line in lines]
    candidates = [
        (np.array([float(own[k][1]) for own in labelled]), f"{name} {unit}".strip())
        for k, (name, _, unit) in enumerate(labelled[0] if len({*map(len, labelled)}) == 1 else ())
        if not name or is_time(name)
    ]
    for k in range(log.columns.start):
        is_named = log.names and len(log.names) >= len(lines[0].values)
        name = log.names[k] if log.names and is_named else lines[0].label * (k == 0)
        candidates.append((np.array([line.values[k] for line in lines]), name * is_time(name)))
    candidates.append((unwrap_midnight(np.array([line.clock for line in lines])), "s"))
    stamped = (apply_stamps(found, stamps, name) for stamps, name in candidates)
    return next((one for one in stamped if one.times is not None), found)


def _transcribe(blocks: Iterable[str]) -> _Transcript:
    """Sort the lines into those with a run of numbers and the others."""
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
                if not is_remark(text) and has_words(text):
                    found.spoken.append(number)
                if not found.runs:
                    found.heading = max(found.heading, text, key=len)
        first += len(texts) - 1
        found.is_garbled |= GARBLED in block
        found.open_end = first if texts[-1][-1:].strip() else 0
    return found


def has_words(text: str) -> bool:
    return bool(re.search(r"[^\W\d_]{2}", text))


def choose_lines(log: Log, variable: str | None) -> Booleans:
    """Mark the lines with voltages, where a rig also prints phases or the like at that length."""
    labels = log.labels
    if variable is not None and not log.names:
        word = variable.strip().lower()
        chosen = [word] if word in labels else [label for label in labels if word in label]
    else:
        chosen = [label for label in labels if not NO_VOLTAGES.search(label)]
        firsts = log.values[[labels[label][0] for label in chosen]]
        if log.has_frames and chosen and not layout.are_alike(firsts):
            chosen = [label for label in chosen if _VOLTAGES.search(label)]
            chosen = chosen if len(chosen) == 1 else []
    if labels and not chosen:
        raise InputError(
            f"The log's lines are labelled {', '.join(map(repr, labels)):.200}. Give `variable=` "
            "the label of those with voltages."
        )
    return np.isin(range(len(log.lines)), [k for label in chosen for k in labels[label]])


def _shares_a_cell(line: LogLine) -> bool:
    """Whether the first or the last number shares a table's cell with something else."""
    space = " " if line.separator != " " else ""
    before, after = line.before.rstrip(space + "'"), line.after.lstrip(space + "'")
    ends = before[-1:], after[:1]
    return bool(line.apart) or any(end not in ("", line.separator) for end in ends)


def _starts_with_label(line: LogLine) -> bool:
    """Whether a label or a bracket stands before the first number, and not the hour of 12:30."""
    is_minutes = re.search(r"\d:$", line.before) and float(line.values[0]).is_integer()
    return not is_minutes and line.before.rstrip().endswith(tuple(":=>[](){"))


def _describe_lines(numbers: list[int]) -> str:
    """Write line numbers for a note, as in 'lines 1, 4-7 and 20 more'."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0])]
    shown = [f"{r[0]}-{r[-1]}" if r[2:] else ", ".join(map(str, r)) for r in runs[:_LISTED]]
    more = sum(map(len, runs[_LISTED:]))
    return f"line{'s' * (len(numbers) > 1)} {', '.join(shown)}" + f" and {more} more" * bool(more)
