"""Which kind of text a file is: a device's own, a table or a serial log."""

from pathlib import Path
from typing import BinaryIO

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices import act3, lct, sciospec
from eit_fenicsx.files.text import serial_log
from eit_fenicsx.files.text.delimited import read_delimited
from eit_fenicsx.problem.acquisition.measurement import Measurement
from eit_fenicsx.storage.reading import text_blocks
from eit_fenicsx.storage.table import parse_table


def read_text(
    stream: BinaryIO, variable: str | None, path: Path | None = None, admittivity: bool = False
) -> Measurement:
    """A table's faulty row is an error, and a log's is left out. A name in .log settles a doubt."""
    is_log = ".log" in Path(str(path).lower()).suffixes
    start = next(text_blocks(stream, "It", garbled=True))
    if sciospec.is_sciospec(start):
        return sciospec.read_sciospec(
            [("It", "".join(text_blocks(stream, "It")))], 1, variable, admittivity
        )
    if variable is None and lct.is_lct(start[:4096]):
        return lct.read_lct(start[:4096], parse_table(text_blocks(stream, "It")))

    def whole_log() -> serial_log.Log | None:
        return serial_log.scan_log(text_blocks(stream, "It", garbled=True))

    opening = serial_log.scan_log([start])
    if opening and opening.is_certain and (log := whole_log()):
        return serial_log.read_log(log, variable, admittivity)
    try:
        table = parse_table(text_blocks(stream, "It"))
    except InputError:
        log = whole_log() if opening and (opening.has_frames or opening.blocks) else None
        if log and (log.is_likely or is_log):
            return serial_log.read_log(log, variable, admittivity)
        raise
    if variable is None and act3.is_act3(table):
        return act3.read_act3(table, path, admittivity)
    return read_delimited(table, variable, admittivity=admittivity)
