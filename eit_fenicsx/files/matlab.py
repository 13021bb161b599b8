"""MATLAB files, and the KIT4 archive's layout in them."""

import io
import warnings
from typing import Any

import numpy as np
from scipy.io import loadmat

from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.problem.measurement import Measurement
from eit_fenicsx.problem.protocol import Protocol

_KIT4 = ("CurrentPattern", "MeasPattern", "Uel")


def is_matlab(content: bytes) -> bool:
    return content[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or content.startswith(
        b"MATLAB 5.0 MAT"
    )


def read_matlab(content: bytes) -> Measurement:
    variables = _variables(content)
    for end in ("", "ref"):
        if {f"Inj{end}", "Mpat", f"Uel{end}"} <= set(variables):
            protocol = Protocol(1e-3 * variables[f"Inj{end}"].T, variables["Mpat"].T)
            return Measurement(np.ravel(variables[f"Uel{end}"]), protocol, "KTC2023")
    if missing := [name for name in _KIT4 if name not in variables]:
        raise InputError(
            f"A KIT4 file holds {', '.join(_KIT4)}, but {missing[0]} is not among this one's "
            f"variables ({', '.join(variables):.200}). Check that it is the right file, and whole."
        )
    currents, measures, voltages = (real_array(name, variables[name]) for name in _KIT4)
    protocol = Protocol(1e-3 * currents.T, measures.T)  # stored in mA
    if voltages.shape != (expected := (len(protocol.measures), len(protocol.drives))):
        raise InputError(
            f"Uel must be readings × drives: expected {expected}, found {voltages.shape}."
        )
    return Measurement(np.ravel(voltages.T), protocol, "KIT4")


def _variables(content: bytes) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content))
    except Exception as error:  # whatever the parser trips over first
        raise InputError(
            f"The MATLAB file is truncated or damaged ({error!s:.80}). Copy or save it again."
        ) from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}
