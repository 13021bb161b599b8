"""Simulated PEEP trials of randomly drawn chests, for demonstrations and benchmarks.

Each piece of lung closes below a pressure that grows towards the back, and stiffens as it fills.
Both vary smoothly and between the sides. In every other subject the air raises the lung's
resistivity in proportion, and in the rest it raises its logarithm.
"""

import numpy as np
from scipy.special import expit

from eit_fenicsx.anatomy import subjects
from eit_fenicsx.anatomy.extrusion import Extrusion, readout
from eit_fenicsx.anatomy.organs import TISSUE, organs_of
from eit_fenicsx.anatomy.random_source import RandomSource
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats
from eit_fenicsx.model.model import Model

PEEP = np.arange(24.0, 3, -2)  # cmH2O
FRAME_RATE = 20.0  # Hz


def simulate_subject(model: Model, seed: int) -> dict[str, Floats]:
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


def record_trial(
    subject: dict[str, Floats], seed: int, noise: float = 3e-4
) -> tuple[Floats, Floats]:
    """Return the frames and the airway pressure of a trial under pressure control, with noise.

    `noise` is relative to each reading. Two thirds as much of the median reading is added to it.
    """
    rng = np.random.default_rng(seed)
    period, settling, beats = rng.uniform([2.4, 0.5, 1.1], [4, 2.5, 1.9])
    seconds = period * rng.integers(6, 10)
    t = np.arange(int(seconds * len(PEEP) * FRAME_RATE)) / FRAME_RATE
    step, phase, tau = (t // seconds).astype(int), t % period, period / 12
    air = (1 - np.exp(-np.minimum(phase, period / 3) / tau)) * np.exp(
        -(phase - period / 3).clip(0) / tau
    )
    empty, full = np.log(np.abs(subject["frames"])).transpose(1, 0, 2)
    logs = empty[step] + air[:, None] * (full - empty)[step]
    logs += np.exp(-(t % seconds) / settling)[:, None] * (empty[(step - 1).clip(0)] - empty[step])
    frames = np.exp(logs + np.outer(np.sin(np.pi * beats * t) ** 2, subject["pulse"]))
    frames += rng.normal(0, noise * (frames + 2 / 3 * np.median(frames)))
    pressure = PEEP[step] + subject["driving_pressure"] * (phase < period / 3)
    return frames * np.sign(subject["frames"][0, 0]), pressure + rng.normal(0, 0.2, len(t))
