"""Text files of Manchester's LCT system."""

import re
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import join_parts
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.interpretation.sweeps import parse_frequency
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.problem.acquisition.conventions import Conventions
from eit_fenicsx.problem.acquisition.measurement import Measurement, add_notes, declare_conventions
from eit_fenicsx.storage.reading import text_blocks
from eit_fenicsx.storage.table import parse_table

_START = re.compile(r"\s*#meas\s.*#vector\W+vr\s+vi\s+i\s", re.IGNORECASE | re.DOTALL)
_HEADER = 4096  # characters


def is_lct(source: DataFile) -> bool:
    return source.variable is None and bool(_START.match(source.first_lines[:_HEADER]))


@register_reader(Evidence.TEXT_HEADER, is_lct)
def read_lct(source: DataFile) -> Measurement:
    """Read the header, and the rows of real volts, imaginary volts and current."""
    start, table = source.first_lines[:_HEADER], parse_table(text_blocks(source.stream, "It"))
    rows, stated = table.values, re.search(r"#length\W+(\d{1,9})", start, re.IGNORECASE)
    length = int(stated[1]) if stated else len(rows)
    if rows.shape[1] != 3 or not 0 < length <= len(rows):
        raise InputError(
            f"The LCT file is truncated or damaged: expected {length} rows of 3 numbers, found "
            f"{len(rows)} of {rows.shape[1]}. Copy it again."
        )
    frames, extra = divmod(len(rows), length)
    whole = rows[: frames * length]
    if not (rows[len(whole) :] == whole[-1]).all():
        raise InputError(
            f"The LCT file's header gives {length} rows a frame, but it has {len(rows)}. Check "
            "that it is whole."
        )
    values = join_parts(whole[:, 0], whole[:, 1]).reshape(frames, length)
    stated = re.search(r"(?i)#operating_frequency\W+([\d.]+)\W*([km]?hz)", start)
    hertz = parse_frequency(stated[1] + stated[2]) if stated else None
    found = Measurement(values if frames > 1 else values[0], None, "LCT")
    found = replace(found, frequencies=np.array([hertz])) if hertz else found
    found = add_notes(found, *(["The last row is repeated, and is used once."] if extra else []))
    name = "adjacent" if re.search(r"#strategy\W+adjacent", start, re.IGNORECASE) else None
    if re.search(r"#normalised voltages\W+yes", start, re.IGNORECASE):
        return declare_conventions(replace(found, unknown=("unit",)), Conventions(name, name))
    # The recorded currents scatter far more than the voltages do, so dividing would add noise.
    with np.errstate(all="ignore"):
        conventions = Conventions.checked(name, name, float(whole[:, 2].mean()))
    return add_notes(
        declare_conventions(found, conventions), "The current is the mean of its column."
    )
