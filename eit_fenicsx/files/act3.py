"""Voltage files of Rensselaer's ACT3: an amplitude, then 31 patterns of 32 electrodes."""

import numpy as np

from eit_fenicsx.files.table import Table
from eit_fenicsx.problem.measurement import Measurement, PatternNote
from eit_fenicsx.problem.protocol import Protocol

_ELECTRODES = 32
_NOTES = (
    "It is read as an ACT3 file: an amplitude in mA, then voltages in mV.",
    PatternNote(
        "The patterns are taken as ACT3's cosines and sines. Give others with `patterns=`."
    ),
)


def is_act3(table: Table) -> bool:
    is_sized = table.values.shape == (1 + _ELECTRODES * (_ELECTRODES - 1), 1)
    return is_sized and table.names is None and 0 < table.values[0, 0] < 100


def read_act3(table: Table) -> Measurement:
    stored = 1e-3 * table.values[:, 0]
    ours = Protocol.standard(_ELECTRODES, "trigonometric", "electrodes", stored[0])
    # ACT3's waves have phase zero at the last electrode, and ours at the first.
    protocol = Protocol(np.roll(ours.drives, -1, axis=1), ours.measures)
    return Measurement(stored[1:], protocol, "ACT3", _NOTES)
