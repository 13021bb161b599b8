"""Time constants, delays and pendelluft of the two subjects in `../shared/reference`.

Their lungs have four quadrants, each with its own time constant and lag. A quadrant's value is the
median of its timed pixels. The quadrants meet at the centre of ventilation.
"""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np

import eit_fenicsx as eit

FOLDER = Path(__file__).parents[3] / "shared" / "reference"
sys.path.append(str(FOLDER))
recordings, trials = import_module("recordings"), np.load(FOLDER / "peep_trials.npz")
CASES: dict[str, dict] = {
    "even, 0.25 s": {"time_constants": 0.25},
    "even, 0.4 s": {"time_constants": 0.4},
    "even, 0.9 s": {"time_constants": 0.9},
    "slow left": {"time_constants": [0.3, 0.8, 0.3, 0.8]},
    "slow back": {"time_constants": [0.3, 0.3, 0.8, 0.8]},
    "late left": {"time_constants": 0.4, "lags": [0, 0.4, 0, 0.4]},
    "late back": {"time_constants": 0.4, "lags": [0, 0, 0.4, 0.4]},
}

np.set_printoptions(precision=3, suppress=True)
rows, columns = np.indices((32, 32)) + 0.5
for subject, body in enumerate(trials["body"]):
    model = eit.Model(eit.Setup.load(body))
    for name, case in CASES.items():
        found = eit.ventilation(model, recordings.breathing(trials, subject, **case), frame_rate=20)
        is_back, is_left = rows > 32 * (found.centre_of_ventilation or 0), columns > 16
        quadrants = [(is_back == b) & (is_left == s) for b in (False, True) for s in (False, True)]
        tau, delay = (
            np.array([np.nanmedian(found.maps[kind][mask]) for mask in quadrants])
            for kind in ("time_constant", "delay")
        )
        ratios = tau / case["time_constants"] - 1
        print(
            f"{body}, {name}: τ off by {ratios}, delay {delay}, pendelluft {found.pendelluft:.3f}"
        )
