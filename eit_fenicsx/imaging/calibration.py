"""The uniform body that comes closest to a frame: its background and contact impedances."""

import logging
import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.imaging.flaws import FLOOR
from eit_fenicsx.imaging.posterior import Estimate
from eit_fenicsx.imaging.readings import Readings
from eit_fenicsx.imaging.rig import Rig
from eit_fenicsx.imaging.step import Block
from eit_fenicsx.imaging.variances import Cause, Spread
from eit_fenicsx.inversion.levenberg_marquardt import Settings
from eit_fenicsx.model import Model

log = logging.getLogger(__name__)

# Where the search for contact impedances starts, in units of electrode width / σ.
_CONTACT = 0.05
_SPREADS = {
    "background": Spread(1.0, math.inf),
    "contact": Spread(2.0, math.inf),
    "each contact": Spread(0.3, 4.0, most=1.5),
}


@dataclass(frozen=True, eq=False)
class _Uniform:
    """The logarithms of σ, of all contact impedances, and of each, relative to the rig's."""

    rig: Rig

    def state(self, x: Floats) -> tuple[Floats, Floats]:
        x = x.clip(-8, 8)
        return self.rig.uniform * np.exp(x[0]), self.rig.z * np.exp(x[1] + x[2:])

    def penalties(self, x: Floats) -> dict[Hashable, float]:
        return {n: float(p @ p) for n, p in zip(_SPREADS, np.split(x, [1, 2]), strict=True)}

    def blocks(self, x: Floats) -> dict[Hashable, Block]:
        sigma, z = self.state(x)
        Jz = z * self.rig.readings.contact_jacobian(sigma, z)
        by_all = Jz.sum(axis=1, keepdims=True)
        # Multiplying σ and dividing z by one factor divides the voltages by it.
        columns = by_all - self.rig.readings.simulate(sigma, z)[:, None], by_all, Jz
        parts = zip(_SPREADS.items(), columns, np.split(x, [1, 2]), strict=True)
        return {name: Block.independent(c, part, spread) for (name, spread), c, part in parts}

    @property
    def omissions(self) -> dict[Hashable, Cause]:
        return {"clutter": self.rig.clutter}


def calibrate(model: Model, frame: Floats, floor: float = FLOOR) -> tuple[float, Floats, Floats]:
    """The background, the contact impedances, and the frame (N,) that they give."""
    log.info("Calibrating")
    readings, electrodes = Readings.of(model, frame[None]), model.setup.electrodes
    # With σ·z held constant, voltages are exactly proportional to 1/σ.
    z = np.full(electrodes.count, _CONTACT * electrodes._typical_width)
    unit = readings.expansion @ Rig(readings, 1.0, z, False).empty
    measured = frame[readings.used]
    if unit @ measured < -0.5 * np.linalg.norm(unit) * np.linalg.norm(measured):
        raise InputError(
            "The voltages have the opposite sign to the model's. Current that enters the body is "
            "positive: negate the data, or correct the protocol."
        )
    background = float(np.linalg.norm(unit) / np.linalg.norm(measured))
    rig = Rig(readings, background, z / background, False)
    change = readings.reduce(frame) - rig.empty
    start = Estimate.of(rig, change[None], _Uniform(rig), np.zeros(len(z) + 2), floor)
    fitted = start.settled(3, Settings(max_iterations=3, precision=1e-2))
    sigma, z = fitted.field.state(fitted.x)
    return float(sigma[0]), z, readings.expand(fitted.predicted)
