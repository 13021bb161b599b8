"""Text with one value a line, in which a line of words or an empty line comes before each frame."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.interpretation import layout
from eit_fenicsx.files.interpretation.units import convert_to_si
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.files.text.log_frames import LENGTHS, most_common
from eit_fenicsx.problem.acquisition.measurement import Measurement, add_notes
from eit_fenicsx.storage.reading import text_blocks
from eit_fenicsx.storage.table import is_remark, parse_table

_GAPS = ' \t,;|"'
_VALUE = re.compile(r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?|inf|nan)|#?n/a", re.I)
_SAMPLE = 8  # blocks of text, which hold a few frames of the largest rigs
_SHORTEST = 20  # values in a frame
_LONGEST_DRIVE = 64  # values; an empty line or a remark may also part the drives of one frame


class _Runs:
    """The lengths of the runs of values between marks, counted while the text passes through."""

    def __init__(self, at_empty_lines: bool) -> None:
        self.at_empty_lines = at_empty_lines
        self.lengths = [0]
        self.has_words = False  # between two values, other than in a remark
        self.is_column = True

    def pass_values(self, blocks: Iterable[str]) -> Iterator[str]:
        """Turn the marks into remarks, so that what is left is a table of one column."""
        for block in blocks:
            *lines, last = block.split("\n")
            # Nothing ends the file's last number, which is whole only if it is as long as others.
            if last and len(last.lstrip("+-")) >= min(map(len, lines[-9:]), default=0):
                lines.append(last)
            yield "".join([f"{self._count(line)}\n" for line in lines])

    def _count(self, line: str) -> str:
        cell = line.strip(_GAPS)
        if _VALUE.fullmatch(cell):
            self.lengths[-1] += 1
            return line
        self.is_column &= not re.fullmatch(rf"[-+\d.eEij{_GAPS}]*\d[ij]?", cell)
        if cell or self.at_empty_lines:
            self.has_words |= bool(cell and any(self.lengths[:1]) and not is_remark(line))
            self.lengths += [0] * bool(self.lengths[-1])
        return f"# {cell}" if cell else ""

    @property
    def frame_length(self) -> int:
        """The length that most runs have, or 0 if they do not look like frames."""
        runs = [length for length in self.lengths if length]
        length = most_common(sorted(runs, key=lambda n: (n not in LENGTHS, -n))) if runs else 0
        is_repeated = runs.count(length) > 1
        if not self.has_words:
            is_frame = is_repeated and length in LENGTHS and length > _LONGEST_DRIVE
            return length if is_frame and max(runs) == length else 0
        # One whole frame, between the cut ends of others, is told by its usual length alone.
        is_alone = length in LENGTHS and length == max(runs) > 2 * _LONGEST_DRIVE and len(runs) > 1
        return length if (is_repeated and length >= _SHORTEST) or is_alone else 0


def _find_runs(source: DataFile) -> _Runs | None:
    """Find which marks part the frames near the start of the file, if any do."""
    lines = source.first_lines.split("\n", 200)[:200]
    if 4 * sum(bool(_VALUE.fullmatch(line.strip(_GAPS))) for line in lines) < len(lines):
        return None
    for at_empty_lines in (False, True):
        runs = _Runs(at_empty_lines)
        list(runs.pass_values(islice(text_blocks(source.stream, "It", garbled=True), _SAMPLE)))
        if runs.frame_length and runs.is_column:
            return runs
    return None


@register_reader(Evidence.TEXT_LAYOUT, lambda source: _find_runs(source) is not None)
def read_value_stream(source: DataFile) -> Measurement:
    """Read the runs of the usual length as frames, and leave out the others."""
    opening = _find_runs(source)
    assert opening
    runs, length = _Runs(opening.at_empty_lines), opening.frame_length
    table = parse_table(runs.pass_values(text_blocks(source.stream, "It", garbled=True)))
    lengths = np.array([n for n in runs.lengths if n])
    if table.values.shape != (lengths.sum(), 1):
        raise InputError("Its lines do not each hold one number. Save it with one frame a row.")
    values = convert_to_si(table)[1][np.repeat(lengths == length, lengths), 0].reshape(-1, length)
    is_one_frame = layout.is_table_of_drives(values.shape)
    found = layout.interpret_array(values, "serial log", None if is_one_frame else length)
    if not is_one_frame:
        found = add_notes(found, f"Each run of {length} lines with one value is read as a frame.")
    if len(odd := np.flatnonzero(lengths != length) + 1):
        listed = ", ".join(map(str, odd[:12])) + ", ..." * (len(odd) > 12)
        found = add_notes(found, f"Runs that are cut or of another length are left out: {listed}.")
    return found
