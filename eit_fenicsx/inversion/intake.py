"""From a user's values to frames that a model understands."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inversion.observations import frame
from eit_fenicsx.model import Model
from eit_fenicsx.problem.measurement import Measurement, common_protocol


@dataclass(frozen=True, eq=False)
class Intake:
    """`frames` is (F, N) and `reference` (N,), in V, NaN where missing or left out.

    They follow the protocol of `model`. `notes` say what was detected or assumed. Unless
    `is_calibrated`, the current or the unit is unknown, and only relative changes mean anything.
    """

    model: Model
    frames: Floats
    reference: Floats | None
    is_recording: bool
    notes: tuple[str, ...]
    is_calibrated: bool


def interpret(model: Model, data: ArrayLike, reference: ArrayLike | None = None) -> Intake:
    """Arrays or measurements, checked against the model. Several reference frames are averaged."""
    model = model._with_protocol(common_protocol(data, reference))
    protocol = model.setup.protocol

    def rows(name: str, value: ArrayLike) -> Floats:
        if np.ndim(value) == 2 and np.shape(value)[1] == len(protocol):
            return np.asarray(value, dtype=float)
        return frame(name, value, protocol)[None]

    frames = rows("data", data)
    empty = None if reference is None else rows("reference", reference).mean(axis=0)
    notes = (n for m in (data, reference) if isinstance(m, Measurement) for n in m.notes)
    return Intake(model, frames, empty, len(frames) > 1, tuple(dict.fromkeys(notes)), True)
