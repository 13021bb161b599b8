"""Many drawn subjects, healthy and sick, and their mean body. They are cached for each geometry."""

import hashlib
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.anatomy import subjects
from eit_fenicsx.anatomy.body import SolvedChest
from eit_fenicsx.anatomy.extrusion import HEIGHTS
from eit_fenicsx.anatomy.organs import Organ
from eit_fenicsx.anatomy.random_source import RandomSource
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats
from eit_fenicsx.storage.cache import load_or_make_arrays

log = logging.getLogger(__name__)

# Part of each entry's name. Raise it when the layout, the subjects or their solution change.
_VERSION = 4
# The modes of the conductivity that are kept: more than 16 electrodes can tell apart.
_MODES = 120
_PROGRESS_STEPS = 20
_SMALL: Any = np.float32  # halves the memory and the time that the subjects take
# A change outside the lungs, in each layer. It fades over 0.6 radii from the belt's plane.
FADING = np.exp(-((HEIGHTS / 0.6) ** 2) / 2)


class Sampling(NamedTuple):
    """The number of subjects to draw, and the size of their mesh."""

    subjects: int = 3000
    size: float = 0.095  # of the triangles, in radii
    seed: int = 0


FULL, QUICK = Sampling(), Sampling(subjects=400, size=0.16)


class Ensemble(NamedTuple):
    """K subjects at the section's p points, and the transfer resistances R of their mean body.

    A subject's log σ is nearly `mean` + its `scores` times the `modes`. The scores are
    uncorrelated, with a variance of 1. R is symmetric, so only its m upper entries are kept.
    """

    mean: Floats  # (p, layers)
    modes: Floats  # (k, p, layers)
    scores: Floats  # (K, k)
    remainder: Floats  # (p,): the variance of log σ in the belt's plane that the modes leave
    heart: Floats  # (K, p): its share of the belt's plane
    ventilation: Floats  # (K, p), in the belt's plane
    profile: Floats  # (layers,): the mean ventilation, relative to that in the belt's plane
    off_plane: Floats  # (K, m): the ∂R that each one's departure from that profile causes
    transfer: Floats  # (m,)
    by_modes: Floats  # (k, m)
    by_outline: Floats  # (coordinates, m)
    by_electrodes: Floats  # (2L, m): for each electrode's movements
    by_lungs: Floats  # (p, m): for a change of log σ round each point, with the `profile`
    by_odd_change: Floats  # (p, m): for that above the belt, and its opposite below
    uniform_transfer: Floats  # (m,): of a body with no organs
    uniform_by_tissue: Floats  # (p, m): its ∂R for a `FADING` change of log σ round each point


def cached_ensemble(
    section: Section, organs: Sequence[Organ], sampling: Sampling, backend: str
) -> Ensemble:
    """Load the ensemble from the cache, or compute it if its entry is missing or damaged.

    The backends share entries.
    """
    mesh, planes = section.mesh, (section.heights, section.sites)
    digest = hashlib.sha256(repr((tuple(sampling), [organ.name for organ in organs])).encode())
    shapes = (x for organ in organs for x in organ[:2])
    for part in (mesh.points, mesh.cells, *mesh.electrodes, *planes, *shapes):
        digest.update(repr(np.shape(part)).encode() + (np.round(part, 5) + 0.0).tobytes())
    entry = load_or_make_arrays(
        "bodies",
        f"v{_VERSION}-{digest.hexdigest()[:24]}",
        lambda: _make_ensemble(section, organs, sampling, backend)._asdict(),
    )
    return Ensemble(**entry)


def _make_ensemble(
    section: Section, organs: Sequence[Organ], sampling: Sampling, backend: str
) -> Ensemble:
    """Draw the subjects, find the modes of their conductivity, and solve their mean body in 3D."""
    count, points = sampling.subjects, section.mesh.points
    random = RandomSource(np.random.default_rng(sampling.seed))
    population = subjects.Population(section, organs)
    logs, breaths = np.empty((2, count, len(points), len(HEIGHTS)), _SMALL)
    heart: Floats = np.empty((count, len(points)), _SMALL)
    for done, batch in enumerate(np.array_split(np.arange(count), _PROGRESS_STEPS)):
        _report_progress(done)
        for k in batch:
            drawn = population.draw_tissues(points, section.depths, random, is_sick=True)
            logs[k], breaths[k] = drawn.log_conductivity, drawn.ventilation
            heart[k] = drawn.heart[:, 0]
    _report_progress(_PROGRESS_STEPS)

    mean = logs.mean(axis=0, dtype=float)
    body = SolvedChest(section, 0 * subjects.OUTLINE_DEVIATIONS, mean, backend)
    uniform = SolvedChest(section, body.outline, 0 * mean, backend)
    by_tissue = body.by_tissue.reshape(mean.size, -1)
    logs -= mean
    # Each layer counts as much as it acts on the voltages.
    weights = np.sqrt(np.abs(body.by_tissue).sum(axis=(0, 2))).astype(_SMALL)
    scores = _find_principal_scores((logs * weights).reshape(count, -1), random.rng)
    modes = np.tensordot(scores.T / count, logs, 1)
    ventilation, totals = breaths[:, :, 0].copy(), breaths.sum(axis=(0, 1), dtype=float)
    profile = totals / totals[0] if totals[0] else np.ones(len(HEIGHTS))
    breaths -= ventilation[:, :, None] * profile.astype(_SMALL)
    return Ensemble(
        mean=mean,
        modes=modes,
        scores=scores,
        remainder=(logs[:, :, 0].var(axis=0) - np.sum(modes[:, :, 0] ** 2, axis=0)).clip(0),
        heart=heart,
        ventilation=ventilation,
        profile=profile,
        off_plane=breaths.reshape(count, -1) @ by_tissue.astype(_SMALL),
        transfer=body.solution.transfer,
        by_modes=modes.reshape(len(modes), -1) @ by_tissue,
        by_outline=body.by_outline,
        by_electrodes=body.by_movements(subjects.electrode_movements(section)),
        by_lungs=profile @ body.by_tissue,
        by_odd_change=body.by_odd_change(profile),
        uniform_transfer=uniform.solution.transfer,
        uniform_by_tissue=FADING @ uniform.by_tissue,
    )


def _find_principal_scores(rows: Floats, rng: np.random.Generator) -> Floats:
    """Return the leading principal components (K, k) of K centred rows, with a variance of 1.

    This is the randomised SVD of Halko, Martinsson and Tropp, SIAM Rev. 53 (2011) 217.
    """
    count = min(_MODES, len(rows) - 1)
    span = rows @ rng.standard_normal((rows.shape[1], count + 20), np.float32)
    span = np.linalg.qr(rows @ (rows.T @ np.linalg.qr(span)[0]))[0]
    small = span.T @ rows
    return span @ np.linalg.eigh(small @ small.T)[1][:, ::-1][:, :count] * len(rows) ** 0.5


def _report_progress(done: int) -> None:
    log.info("Drawing chests, once for this geometry", extra={"progress": (done, _PROGRESS_STEPS)})
