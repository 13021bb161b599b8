"""Write trial.csv: a simulated adult's PEEP trial, with a time and an airway pressure per frame.

The back of the lungs closes as the PEEP falls, and the front is overstretched while it is high.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

import eit_fenicsx as eit

PEEP, DRIVING_PRESSURE = [24, 20, 16, 12, 8, 4], 12  # cmH2O
FRAME_RATE, STEP, BREATH = 20, 32, 4  # Hz, s, s

# The chest's outline as a long body, in which the current spreads in 3D.
adult = eit.Setup.load("adult")
assert isinstance(adult.domain, eit.Polygon)
trunk = eit.Polygon(adult.domain.points, height=math.inf)
model = eit.Model(replace(adult, domain=trunk, anatomy=None))
low, high = adult.domain.bounds
x, y = (2 * (model.mesh.centroids - low) / (high - low) - 1).T  # from −1 to 1, the front at y = 1
is_lung = ((abs(x) - 0.42) / 0.3) ** 2 + ((y + 0.05) / 0.62) ** 2 < 1


def find_air(peep: float, pressure: float) -> np.ndarray:
    """Return how full of air each cell is, from 0 to 1."""
    is_open = expit((peep - (4 - 13 * y)) / 2)
    return is_lung * is_open * expit((pressure - (19 - 5 * y)) / 7)


time = np.arange(STEP * FRAME_RATE) / FRAME_RATE
phase = time % BREATH
is_inspiration = phase < 1.5
filling = np.where(is_inspiration, 1 - np.exp(-phase / 0.3), np.exp(-(phase - 1.5) / 0.4))
steps = []
for peep in PEEP:
    empty, full = (
        model.simulate(np.where(is_lung, 0.25, 0.4) * np.exp(-find_air(peep, pressure)))
        for pressure in (peep, peep + DRIVING_PRESSURE)
    )
    voltages = empty + filling[:, None] * (full - empty)
    steps.append(np.c_[peep + DRIVING_PRESSURE * is_inspiration, voltages])

table = np.vstack(steps)
table[:, 1:] *= np.random.default_rng(0).normal(1, 1e-3, table[:, 1:].shape)
header = ",".join(["time", "pressure", *(f"v{k}" for k in range(1, 209))])
times = np.arange(len(table)) / FRAME_RATE
np.savetxt("trial.csv", np.c_[times, table], "%.6g", ",", header=header, comments="")

# The true collapse less the true overdistension, which is zero at the best PEEP.
tidal = np.array([find_air(p, p + DRIVING_PRESSURE) - find_air(p, p) for p in PEEP])
side = np.sign(np.arange(len(PEEP))[:, None] - tidal.argmax(axis=0))  # 1 below a cell's best PEEP
excess = (side * (tidal.max(axis=0) - tidal)) @ model.mesh.areas
print(f"Wrote trial.csv. The true best PEEP is {np.interp(0, excess, PEEP):.1f} cmH2O.")
