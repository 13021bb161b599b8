"""Simulated PEEP trials of randomly drawn chests, for `titration.py`.

Each piece of lung closes below a pressure that grows towards the back, and stiffens as it fills.
Both vary smoothly and between the sides. In every other subject the air raises the lung's
resistivity in proportion, and in the rest it raises its logarithm.
"""

import numpy as np
from scipy.special import expit

import eit_fenicsx as eit
from eit_fenicsx.anatomy import subjects
from eit_fenicsx.anatomy.extrusion import Extrusion, readout
from eit_fenicsx.anatomy.organs import TISSUE, organs_of
from eit_fenicsx.anatomy.random_source import RandomSource
from eit_fenicsx.anatomy.section import Section

PEEP = np.arange(24.0, 3, -2)


def simulate_subject(model: eit.Model, seed: int) -> dict[str, np.ndarray]:
    """Solve the two ends of a breath at each step in 3D. Also return the belt plane's truth."""
    rng = np.random.default_rng([seed, 22])
    section, random = Section.of(model.setup, 0.16), RandomSource(rng)
    build = subjects.draw_build(section, random)
    at, depths = (a[section.mesh.cells].mean(axis=1) for a in (build.slipped, section.depths))
    population = subjects.Population(section, organs_of(section, str(model.setup.anatomy), ()))
    log_sigma, lungs, heart, _ = population.draw_tissues(at, depths, random, is_sick=False)

    front, back = np.quantile(at[lungs[:, 0] > 0.5, 1], [0.99, 0.01])
    depth = ((front - at[:, 1]) / (front - back)).clip(0, 1)
    closing = rng.uniform(-2, 6) + rng.uniform(8, 16) * depth + random.field(1.5, at)
    closing += rng.normal(0, 1.5) * np.sign(at[:, 0])
    bend = rng.uniform(12, 20) + rng.uniform(4, 10) * depth + random.field(1.0, at)
    driving, widths = rng.uniform(8, 15), rng.uniform([1.5, 5], [3, 9])
    pressures = PEEP[:, None, None] + np.array([0, driving])[:, None]
    is_open = expit((PEEP[:, None, None] - closing) / widths[0])
    air = is_open * expit((pressures - bend) / widths[1])  # (steps, 2, triangles), at most 1
    change = -np.log1p(rng.uniform(1.5, 3) * air) if seed % 2 else -rng.uniform(0.8, 1.4) * air
    change -= change[len(PEEP) // 2, 0] @ lungs[:, 0] / lungs[:, 0].sum()

    body = Extrusion(section, build.points, model.backend)
    states = [x[:, None] * lungs for x in change.reshape(-1, len(at))]
    states.append(states[len(PEEP) - 1] - 0.06 * heart + 0.006 * lungs)
    transfers = np.array([body.solve(np.exp(log_sigma + x)).transfer for x in states])
    volts = transfers @ readout(section, model.setup.protocol).T / TISSUE / section.radius
    volts *= rng.lognormal(0, 0.03, volts.shape[1])
    return {
        "frames": volts[:-1].reshape(len(PEEP), 2, -1),
        "pulse": np.log(volts[-1] / volts[len(PEEP) - 1]),
        "driving_pressure": np.array(driving),
        "tidal": (change[:, 0] - change[:, 1]) * lungs[:, 0] * section.mesh.areas,
        "air": (air[:, 1] - air[:, 0]) * lungs[:, 0] * section.mesh.areas,
        "points": section.origin + section.radius * at,
    }
