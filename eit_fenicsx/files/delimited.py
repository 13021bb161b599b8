"""Voltages in CSV and other text tables, among them the files that we write."""

import re

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.table import Table, parse_table
from eit_fenicsx.problem.measurement import Measurement
from eit_fenicsx.problem.protocol import Protocol
from eit_fenicsx.storage.atomic import PathLike, replacing

_VERSION = 1
_LABELS = ("drive", "reading", "source", "sink", "plus", "minus", "current")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}


def write_csv(path: PathLike, protocol: Protocol, voltages: Floats) -> None:
    """One row a value. Seventeen digits give every float back exactly."""
    labels = protocol._labels
    table = np.column_stack([np.full(len(voltages), _VERSION), *labels.values(), voltages])
    header = ",".join(["version", *labels, "voltage"])
    with replacing(path) as scratch:
        formats = len(labels) * ["%d"] + ["%.12g", "%.16e"]
        np.savetxt(scratch, table, formats, delimiter=",", header=header, comments="")


def read_delimited(text: str) -> Measurement:
    table = parse_table(text)
    columns = _columns(table)
    if (version := columns.pop("version", np.ones(1))).max() > _VERSION:
        raise InputError(f"It is of format version {version.max():g}. Upgrade eit-fenicsx.")
    if "voltage" in columns:
        labels = {name: columns.pop(name) for name in _LABELS if name in columns}
        voltages = columns.pop("voltage")
        notes = table.notes + tuple(f"The column {name!r} is not used." for name in columns if name)
        return Measurement(voltages, format="text table", notes=notes, _labels=labels)
    if min(table.values.shape) > 1:
        raise InputError(
            f"Expected one column of voltages, found {table.values.shape[1]}. Remove any extra "
            "column, or name the right one 'voltage' in a header."
        )
    values = next(iter(columns.values())) if len(columns) == 1 else table.values.ravel()
    return Measurement(values, format="text table", notes=table.notes)


def _columns(table: Table) -> dict[str, Floats]:
    """The named columns, in V and A where a name gives a unit, as in 'voltage (mV)'."""
    columns: dict[str, Floats] = {}
    for title, values in zip(table.names or (), table.values.T, strict=False):
        name, factor = title, 1.0
        if match := re.fullmatch(r"(.*?)\s*(?:[(\[_/]|\bin |\s)\s*([mµμun]?)[va][)\]]?", title):
            name, factor = match[1], _PREFIXES[match[2]]
        name = {"voltages": "voltage", "volts": "voltage"}.get(name, name)
        if name in columns and name in (*_LABELS, "voltage"):
            raise InputError(f"Two columns are named '{name}'. Remove or rename one.")
        columns[name] = factor * values
    return columns
