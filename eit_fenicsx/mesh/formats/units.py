"""The units of length that a file of geometry may be in."""

import logging

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.checks import choice
from eit_fenicsx.storage.atomic import PathLike

log = logging.getLogger(__name__)

UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "in": 0.0254}
# No tank or body is so many metres across, so a file in "m" was probably drawn in mm.
_HUGE = 10.0


def in_metres(points: Floats, unit: str | None, path: PathLike) -> Floats:
    if unit is None and points.size and (size := np.ptp(points, axis=0).max()) > _HUGE:
        log.warning(f'{path} is {size:.3g} m across. If it is in mm, set unit = "mm" in the setup.')
    return points * UNITS[choice("unit", unit or "m", UNITS)]
