"""How large cells may be, and where. Lengths here are in units of the domain's scale."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.problem.phantom import Phantom
from eit_fenicsx.problem.quality import Quality
from eit_fenicsx.problem.setup import Setup

MAX_CELLS = 10_000_000
# The least gap between a fitted outline and the wall or another outline.
MIN_GAP = 1e-5
# The turn of an outline along one cell edge, in radians.
_TURN = 0.25


class Source(NamedTuple):
    """Cells are `size` across at (n, 2) `points`, and larger by `growth` times the distance."""

    points: Floats
    size: float
    growth: float


@dataclass(frozen=True, eq=False)
class Plan:
    """All that Gmsh needs to know. It has no units, so similar tanks get the same mesh."""

    ends: Floats  # (L, 2): the angles at which each electrode begins and ends
    size: float
    order: int
    sources: list[Source]
    outlines: list[Floats]


def plan_mesh(
    setup: Setup, quality: Quality, size: float | None = None, phantom: Phantom | None = None
) -> Plan:
    """The plan for a setup, with cell edges along the outlines of `phantom` if there is one."""
    scale = setup.domain.scale
    interior = quality.size if size is None else positive("The cell size", size, "m") / scale
    cells = math.pi / (math.sqrt(3) / 4 * interior**2)
    if cells > MAX_CELLS:
        least = interior * scale * math.sqrt(cells / MAX_CELLS)
        raise InputError(
            f"A cell size of {size:g} m needs about {cells:.1e} cells, and the limit is "
            f"{MAX_CELLS:,}. Use a size of {least * 1.05:.2g} m or more."
        )
    width = setup.electrodes.width / scale
    ends = setup.electrodes.angles[:, None] + np.array([-width, width]) / 2
    sources = []
    if quality.end_size is not None:
        # The current density is nearly singular at the ends, and decides the accuracy.
        feature = min(width, 2 * math.pi / len(ends) - width, 0.2)
        points = np.column_stack([np.cos(ends.ravel()), np.sin(ends.ravel())])
        sources.append(Source(points, quality.end_size * feature, quality.growth))
    outlines = [shape.outline / scale for shape in phantom.shapes] if phantom else []
    if phantom:
        if obstacle := fitting_obstacle(setup, phantom):
            raise InputError(
                f"At quality '{quality.name}' the mesh follows each outline, but {obstacle}. "
                "Leave a gap, or use quality 'default'."
            )
        sources += _outline_sources(outlines)
    return Plan(ends, min(interior, 0.5), quality.order, sources, outlines)


def fitting_obstacle(setup: Setup, phantom: Phantom) -> str | None:
    """Why no mesh can follow the phantom's outlines, if none can."""
    least = MIN_GAP * setup.domain.scale
    for k, shape in enumerate(phantom.shapes, start=1):
        if shape._clearance(setup.domain) < least:
            return f"shape {k} touches the wall"
        if shape.area < (10 * least) ** 2:
            return f"shape {k} is too small"
        for j, other in enumerate(phantom.shapes[: k - 1], start=1):
            gap = other._beyond(shape.outline)
            if gap.min() < least and gap.max() > -least:
                return f"the outlines of shapes {j} and {k} touch or cross"
    return None


def _outline_sources(outlines: list[Floats]) -> list[Source]:
    """Cells small enough to follow each bend, and to fit through each narrow gap."""
    sources = []
    for k, outline in enumerate(outlines):
        chord = np.roll(outline, -1, axis=0) - outline
        tangent = chord[:, 0] + 1j * chord[:, 1]
        bend = np.abs(tangent) / (np.abs(np.angle(tangent / np.roll(tangent, 1))) + 1e-12)
        radius = np.abs(tangent).sum() / (2 * math.pi)
        gap = 1 - np.linalg.norm(outline, axis=1)
        for other in outlines[:k] + outlines[k + 1 :]:
            # Measured across the other outline, since its samples may be wider apart than the gap.
            nearest = KDTree(other).query(outline)[1]
            along = np.roll(other, -1, axis=0)[nearest] - np.roll(other, 1, axis=0)[nearest]
            offset = outline - other[nearest]
            across = offset[:, 0] * along[:, 1] - offset[:, 1] * along[:, 0]
            gap = np.minimum(gap, np.abs(across) / np.linalg.norm(along, axis=1))
        bend = np.minimum(bend, radius)
        # An edge of length h bulges by h²/8R, which must stay well within the gap.
        size = np.minimum(_TURN * bend, 0.4 * np.sqrt(np.maximum(gap, MIN_GAP) * bend))
        halvings = np.ceil(np.log2(_TURN * radius / size) - 0.1)
        for n in np.unique(halvings):
            sources.append(Source(outline[halvings == n][::2], _TURN * radius / 2**n, 0.4))
    return sources
