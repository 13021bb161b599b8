"""The reader of any other text, which is a table or a serial log."""

from pathlib import Path

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.files.text import serial_log
from eit_fenicsx.files.text.delimited import read_delimited
from eit_fenicsx.problem.acquisition.measurement import Measurement
from eit_fenicsx.storage.memory import MAX_FRAMES, check_size
from eit_fenicsx.storage.reading import size_of, text_blocks
from eit_fenicsx.storage.table import parse_table

_FEWEST_VALUES = 20  # in a frame; a shorter row may be a single reading


@register_reader(Evidence.NONE, lambda _: True, has_variables=True)
def read_table_or_log(source: DataFile) -> Measurement:
    """Read text as a table, in which a faulty row is an error, or as a log, which leaves it out.

    A name that ends in .log settles a doubt.
    """
    stream, variable, admittivity = source.stream, source.variable, source.admittivity
    is_log = ".log" in Path(str(source.path).lower()).suffixes

    def scan_whole_log() -> serial_log.Log | None:
        return serial_log.scan_log(text_blocks(stream, "It", garbled=True))

    _check_line_count(source)
    opening = serial_log.scan_log([source.first_lines])
    if opening and opening.is_certain and (log := scan_whole_log()):
        return serial_log.read_log(log, variable, admittivity)
    try:
        table = parse_table(text_blocks(stream, "It"))
    except InputError:
        log = scan_whole_log() if opening and (opening.has_frames or opening.blocks) else None
        if log and (log.is_likely or is_log):
            return serial_log.read_log(log, variable, admittivity)
        raise
    return read_delimited(table, variable, admittivity=admittivity)


def _check_line_count(source: DataFile) -> None:
    """Refuse too many frames by counting long lines, which is far quicker than parsing them."""
    if size_of(source.stream) < 2 * _FEWEST_VALUES * MAX_FRAMES:
        return
    usual = serial_log.scan_log([source.first_lines])
    if not usual or len(usual.columns) < _FEWEST_VALUES:
        return
    # A header and lines that were cut off are not frames.
    frames, open_line, shortest = -bool(usual.names), 0, 2 * len(usual.columns) - 1
    source.stream.seek(0)
    while piece := source.stream.read(1 << 22):
        ends = np.flatnonzero(np.frombuffer(piece, np.uint8) == ord("\n"))
        frames += int(np.sum(np.diff(ends, prepend=-1 - open_line) > shortest))
        open_line = len(piece) - 1 - ends[-1] if len(ends) else open_line + len(piece)
        check_size(frames, 1)
