"""The protocol and the published figures of Pombo and Sarmento's experiments.

Where the protocol departs from the printed one:

- The step's width 0.01, the start (0.1, 0, 0, 1.4, 0.7) and the damping of 10 mV² are not printed.
  They are those of the authors' public code.
- The printed stopping rule is ½‖residual‖²/‖data‖² < 0.001, which an empty tank meets for many
  anomalies. We take their code's: ‖residual‖/‖data‖ < 0.001, or a minimum, within 20 iterations.
- Their line search is on the simulator, and ours on the linearised model, as one
  Levenberg-Marquardt loop serves the project. A step that raises the misfit is damped more.
- Lengths are logarithmic and shapes stay inside the disk, so that no iterate is unphysical.
- Gmsh gives 6052 and 5482 cells for their h of 0.035 and 0.037, where they have 5815 and 5210.
- The radius is 1, as in their experiments, though the text once says 10 cm.
- They solve by CG on a GPU. We solve to rounding error on one CPU core, by CG under a Cholesky
  factor in FEniCSx and directly in JAX.
"""

from typing import NamedTuple

import numpy as np

from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import Circle

# The paper's names for the two Jacobians.
LABELS = {"jax": "AD", "fenicsx": "AN"}
DATA_SIZE = 0.035  # the inversion is on the mesh of quality `paper`
KNOWN = {"sigma": 1.4, "background": 0.7}
# The paper prints no start, and a stopping rule that an empty tank meets. These are its code's.
START = Phantom(0.7, [Circle(0.1, 0.0, 0.0, 1.4)])
MAX_ITERATIONS, TOLERANCE = 20, 1e-3
DAMPING = 10e-6  # 10 mV²


class Statistics(NamedTuple):
    mean: float
    variance: float
    max: float
    min: float


PUBLISHED = {
    "fixed": {
        "truth, AD": Statistics(0.0456, 0.0059, 0.4177, 0.0020),
        "truth, AN": Statistics(0.0455, 0.0057, 0.4007, 0.0020),
        "AD, AN": Statistics(0.002, 2.64e-4, 0.2702, 1.51e-5),
    },
    "general": {
        "truth, AD": Statistics(0.2264, 0.0292, 0.9698, 0.0042),
        "truth, AN": Statistics(0.2215, 0.0273, 0.9706, 0.0042),
        "AD, AN": Statistics(0.039, 0.0134, 0.8838, 4.4e-6),
    },
    "jacobian": {"AD, AN": Statistics(0.0271, 7.94e-5, 0.0552, 0.0146)},
}
# Past about this many cells, the paper's AD no longer fitted in this many bytes of a GPU.
MEMORY_LIMIT = (15_000, 8e9)


def anomaly(seed: int, case: int, *, is_general: bool) -> Phantom:
    """Draw a circle with its centre uniform over the disk, and its radius from 0.1 to the wall."""
    rng = np.random.default_rng([seed, case])
    centre = 0.9 * np.sqrt(rng.uniform()) * np.exp(2j * np.pi * rng.uniform())
    # A hair short of the wall, so that a mesh can pass between.
    r = min(rng.uniform(0.1, 1 - abs(centre)), 0.9999 - abs(centre))
    sigma, background = (rng.uniform(1, 1.6), rng.uniform(0.6, 1)) if is_general else KNOWN.values()
    return Phantom(background, [Circle(r, centre.real, centre.imag, sigma)])
