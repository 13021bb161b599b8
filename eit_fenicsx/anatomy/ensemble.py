"""The sensitivities of many drawn subjects. They are computed once for a geometry, and cached."""

import hashlib
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eit_fenicsx.anatomy import subjects
from eit_fenicsx.anatomy.extrusion import HEIGHTS, Extrusion
from eit_fenicsx.anatomy.organs import Organ
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.storage.cache import load_or_make_arrays

log = logging.getLogger(__name__)

# Part of each entry's name. Raise it when the layout, the subjects or their solution change.
_VERSION = 1
# A change outside the lungs fades over this distance from the belt's plane, in radii.
_REACH = 0.6


class Sampling(NamedTuple):
    """The number of subjects to draw, and the size of their mesh.

    Subjects of one build (an outline and a belt) share a mesh, which costs more than a solve.
    """

    builds: int = 24
    each: int = 4  # subjects of each build
    size: float = 0.095  # of the triangles, in radii
    seed: int = 0


FULL, QUICK = Sampling(), Sampling(builds=4, each=3, size=0.16)


class Ensemble(NamedTuple):
    """The transfer resistances R of K drawn subjects, and their derivatives.

    The first subject is the mean body. R is symmetric, so only its m upper entries are kept.
    """

    transfer: Floats  # (K, m)
    by_lungs: Floats  # (K, knots, m): ∂R/∂log σ of the lungs round each knot
    by_chest: Floats  # (K, 5, m): ∂R for each of the chest's movements
    lungs: Floats  # (K, points): their share of the belt's plane
    heart: Floats  # (K, points)
    firsts: Integers  # (B,): the first subject of each build
    by_tissue: Floats  # (B, knots, m): their ∂R/∂log σ of all that is round each knot
    by_electrodes: Floats  # (2L, m): the mean body's ∂R for each electrode's movements
    by_triangle: Floats  # (triangles, m): the mean body's ∂R/∂log σ


def cached_ensemble(
    section: Section, organs: Sequence[Organ], sampling: Sampling, backend: str
) -> Ensemble:
    """Load the ensemble from the cache, or compute it if its entry is missing or damaged.

    The backends share entries.
    """
    mesh = section.mesh
    digest = hashlib.sha256(repr((tuple(sampling), [organ.name for organ in organs])).encode())
    for part in (mesh.points, mesh.cells, *mesh.electrodes, *(x for o in organs for x in o[:2])):
        digest.update(repr(np.shape(part)).encode() + (np.round(part, 5) + 0.0).tobytes())
    entry = load_or_make_arrays(
        "bodies",
        f"v{_VERSION}-{digest.hexdigest()[:24]}",
        lambda: _solve_subjects(section, organs, sampling, backend)._asdict(),
    )
    return Ensemble(**entry)


def _solve_subjects(
    section: Section, organs: Sequence[Organ], sampling: Sampling, backend: str
) -> Ensemble:
    """Draw the subjects, and solve each in 3D for its transfer resistances and derivatives."""
    counts, rng = [1] + [sampling.each] * sampling.builds, np.random.default_rng(sampling.seed)
    profile = np.exp(-((HEIGHTS[None] / _REACH) ** 2) / 2)
    rows: list[tuple[np.ndarray, ...]] = []
    firsts, by_tissue = np.cumsum([0, *counts[:-1]]), []
    _report_progress(0, sum(counts))
    for count in counts:
        random = subjects.RandomSource(rng if rows else None)
        build = subjects.draw_build(section, random)
        body = Extrusion(section, build.points, backend)
        blend = section.blend(build.slipped[section.mesh.cells].mean(axis=1)).T
        strains = body.gradients(subjects.chest_movements(build.points))
        for _ in range(count):
            tissues = subjects.draw_tissues(section, build, organs, random)
            solution = body.solve(tissues.conductivity)
            if len(rows) in firsts:
                by_tissue.append((blend @ solution.sensitivity(profile)).astype(np.float32))
            if not rows:
                shifts = body.gradients(subjects.electrode_movements(section))
                of_mean_body = solution.strain_sensitivity(shifts), solution.sensitivity(profile)
            derivatives = (
                blend @ solution.sensitivity(tissues.lungs),
                solution.strain_sensitivity(strains),
            )
            masks = tissues.lungs_in_plane, tissues.heart_in_plane
            rows.append((solution.transfer, *(a.astype(np.float32) for a in derivatives + masks)))
            _report_progress(len(rows), sum(counts))
    of_subjects = map(np.array, zip(*rows, strict=True))
    return Ensemble._make([*of_subjects, firsts, np.array(by_tissue), *of_mean_body])


def _report_progress(done: int, total: int) -> None:
    log.info("Solving 3D chests, once for this geometry", extra={"progress": (done, total)})
