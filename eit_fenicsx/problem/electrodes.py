"""The electrodes on the wall."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.checks import choice, finite, positive, positive_array, whole

MAX_ELECTRODES = 256


@dataclass(frozen=True)
class Electrodes:
    """Equally spaced electrodes.

    `width` is in m along the wall. `contact_impedance` is in Ω·m², one value or one per electrode.
    `first_angle` is the centre of electrode 1, in degrees counterclockwise from +x.
    """

    count: int
    width: float
    contact_impedance: float | Sequence[float]
    first_angle: float = 0.0
    direction: str = "counterclockwise"

    def __post_init__(self) -> None:
        count = whole("The electrode count", self.count, 2, MAX_ELECTRODES)
        z = positive_array("The contact impedance", self.contact_impedance, count, "electrode")
        checked = {
            "count": count,
            "width": positive("The electrode width", self.width, "m"),
            "contact_impedance": tuple(z.tolist()) if np.ptp(z) else float(z[0]),
            "first_angle": finite("first_angle", self.first_angle),
            "direction": choice("direction", self.direction, ("counterclockwise", "clockwise")),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def impedances(self) -> Floats:
        """The contact impedance of each electrode, (L,), in Ω·m²."""
        return np.full(self.count, self.contact_impedance, dtype=float)

    @property
    def angles(self) -> Floats:
        """The centre of each electrode, (L,), in radians."""
        turn = 2 * np.pi if self.direction == "counterclockwise" else -2 * np.pi
        return np.radians(self.first_angle % 360) + turn * np.arange(self.count) / self.count
