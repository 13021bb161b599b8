"""The reader of any other text, which is a table or a serial log."""

from pathlib import Path

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.registry import Evidence, Source, register_reader
from eit_fenicsx.files.text import serial_log
from eit_fenicsx.files.text.delimited import read_delimited
from eit_fenicsx.problem.acquisition.measurement import Measurement
from eit_fenicsx.storage.reading import text_blocks
from eit_fenicsx.storage.table import parse_table


@register_reader(Evidence.NONE, lambda _: True, has_variables=True)
def read_table_or_log(source: Source) -> Measurement:
    """Read text as a table, in which a faulty row is an error, or as a log, which leaves it out.

    A name that ends in .log settles a doubt.
    """
    stream, variable, admittivity = source.stream, source.variable, source.admittivity
    is_log = ".log" in Path(str(source.path).lower()).suffixes

    def scan_whole_log() -> serial_log.Log | None:
        return serial_log.scan_log(text_blocks(stream, "It", garbled=True))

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
