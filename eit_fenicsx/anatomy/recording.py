"""A simulated recording of a randomly drawn subject, for demonstrations and tests."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from eit_fenicsx.anatomy import subjects
from eit_fenicsx.anatomy.ensemble import FULL
from eit_fenicsx.anatomy.extrusion import Extrusion, readout
from eit_fenicsx.anatomy.organs import TISSUE, Organ, organs_of
from eit_fenicsx.anatomy.random_source import RandomSource
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.checks import not_negative, positive, whole

# Changes of log σ. The heart empties into the lungs' vessels as it beats.
BREATH, _BEAT_IN_HEART, _BEAT_IN_LUNGS = -0.2, -0.06, 0.006
# The chest's strain in a breath: its mean expansion, and the deviation of each movement.
_EXPANSION, _MOVEMENT = 0.005, 0.002
_GAINS = 0.03  # the deviation of each channel's log gain
_UNEVENNESS = 0.05  # the deviation of the log of each breath's depth and length
# The shares of a breath and of a beat that filling the lungs and emptying the heart take.
_INSPIRATION, _SYSTOLE = 0.4, 0.35


class Recording(NamedTuple):
    """A simulated recording, with the truth behind it."""

    frames: Floats  # (F, N), in V
    times: Floats  # (F,), in s
    filling: Floats  # (F,): 0 after breathing out, and about 1 after breathing in
    beat: Floats  # (F,): 0 with the heart full, and 1 with it empty
    tidal: Floats  # (cells,): the true log(σ/σ_ref) at a filling of 1
    pulse: Floats  # (cells,): the same at a beat of 1
    resting: Floats  # (cells,): the true σ_ref, in S/m
    lungs: Floats  # (cells,): their share of each, with any part that gets no air


def simulate_recording(
    model: Model,
    anatomy: str,
    *,
    seconds: float = 30.0,
    frame_rate: float = 20.0,
    breaths_per_minute: float = 15.0,
    heart_rate: float = 70.0,
    ventilation: Callable[[Floats], Floats] | None = None,
    noise: float = 1e-3,
    regions: Sequence[Organ] = (),
    size: float = FULL.size,
    seed: int = 0,
    is_sick: bool = False,
) -> Recording:
    """Simulate a chest's frames under the model's protocol, with the truth on its cells.

    A `heart_rate` of 0 leaves the pulse out. A subject who `is_sick` fills unevenly, and may have
    any of the `diseases`.

    `ventilation` gives the lungs' relative filling at (n, 2) points in m; by default it is even.
    `noise` is relative to the median reading, and `size` is that of the 3D model's triangles. The
    ends of a breath and of a beat are solved in 3D, and frames between them are interpolated.
    """
    rate = positive("frame_rate", frame_rate, "Hz")
    count = whole("The number of frames", round(positive("seconds", seconds, "s") * rate), 1, 10**6)
    breaths = positive("breaths_per_minute", breaths_per_minute) / 60
    beats, noise = not_negative("heart_rate", heart_rate) / 60, not_negative("noise", noise)
    # The second number keeps these subjects apart from those that the images' statistics rest on.
    rng = np.random.default_rng([whole("The seed", seed, 0, 2**53), 1])
    section, random = Section.of(model.setup, size), RandomSource(rng)
    build, cells = subjects.draw_build(section, random), section.mesh.cells
    at, depths = place_samples(section, build, model.mesh)
    population = subjects.Population(section, organs_of(section, anatomy, regions))
    tissues = population.draw_tissues(at, depths, random, is_sick)
    breath = BREATH * tissues.ventilation
    if ventilation:
        breath *= ventilation(section.origin + section.radius * at)[:, None]
    pulse = _BEAT_IN_HEART * tissues.heart + _BEAT_IN_LUNGS * tissues.lungs

    body, n = Extrusion(section, build.points, model.backend), len(cells)
    rest, full, empty = (
        body.solve(np.exp(tissues.log_conductivity + x)[:n]) for x in (0, breath, pulse)
    )
    strains = body.gradients(subjects.chest_movements(build.points))
    amounts = draw_movement(rng, len(strains))
    inhaled = full.transfer + amounts @ rest.strain_sensitivity(strains) - rest.transfer
    states = np.array([rest.transfer, inhaled, empty.transfer - rest.transfer])
    states = states @ readout(section, model.setup.protocol).T / TISSUE / section.radius
    states *= rng.lognormal(0, _GAINS, states.shape[1])

    times = np.arange(count) / rate
    lengths, depths = rng.lognormal(0, _UNEVENNESS, (2, int(2 * times[-1] * breaths) + 2))
    phase = np.interp(times * breaths, np.r_[0, np.cumsum(lengths)], np.arange(len(lengths) + 1))
    filling = depths[phase.astype(int)] * _rise_and_fall(phase, _INSPIRATION)
    beat = _rise_and_fall(times * beats, _SYSTOLE)
    frames = np.column_stack([np.ones(count), filling, beat]) @ states
    frames += rng.normal(0, noise * np.median(np.abs(states[0])), frames.shape)

    resting = TISSUE * np.exp(tissues.log_conductivity[n:, 0])
    lungs = tissues.lungs[n:, 0]
    return Recording(frames, times, filling, beat, breath[n:, 0], pulse[n:, 0], resting, lungs)


def place_samples(section: Section, build: subjects.Build, mesh: Mesh) -> tuple[Floats, Floats]:
    """Return the points (n, 2) at which a subject's tissues are drawn, and their depths (n,).

    The same subject is sampled twice: in its own triangles, and then on the cells of the `mesh`.
    """
    cells, on_cells = section.mesh.cells, section.from_metres(mesh.centroids)
    at = np.vstack([build.slipped[cells].mean(axis=1), on_cells])
    return at, np.r_[section.depths[cells].mean(axis=1), section.wall.distance(on_cells)]


def draw_movement(rng: np.random.Generator, count: int) -> Floats:
    """Draw how much of each of the `count` chest's movements a breath has."""
    amounts = rng.normal(0, _MOVEMENT, count)
    amounts[0] += _EXPANSION
    return amounts


def _rise_and_fall(phase: Floats, rising: float) -> Floats:
    """Return a wave from 0 up to 1 and back in each unit of `phase`, with its peak at `rising`."""
    return np.sin(np.interp(phase % 1, [0, rising, 1], [0, np.pi / 2, np.pi])) ** 2
