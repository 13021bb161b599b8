"""What keeps air out of a sick lung, and what that does to its conductivity.

Points are in radii, with the midline at x = 0 and the front at +y. How often each disease comes and
how far it reaches are judgements, not measurements.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from eit_fenicsx.anatomy.random_source import RandomSource
from eit_fenicsx.arrays import Booleans, Floats


class Lesion(NamedTuple):
    """A part of the lungs that gets no air."""

    share: Floats  # (n,): from 0 to 1
    conductivity: float | None  # relative to soft tissue; None if it stays that of lung


class Disease(NamedTuple):
    """A disease that fills a lung from one side."""

    frequency: float
    direction: float  # in which it lies when the subject is supine, in radians from +x
    on_both_sides: float  # the probability that it is in both lungs
    extent: tuple[float, float]  # the range of the share of a lung that it takes
    conductivity: tuple[float, float] | None  # its range, relative to soft tissue


_BACK, _FRONT = -np.pi / 2, np.pi / 2
_DISEASES = {
    "collapse": Disease(0.3, _BACK, 0.65, (0.1, 0.65), (0.6, 1.3)),
    "effusion": Disease(0.17, _BACK, 0.25, (0.1, 0.6), (2.0, 4.5)),
    "pneumothorax": Disease(0.17, _FRONT, 0.05, (0.15, 0.7), (0.02, 0.15)),
    "overdistension": Disease(0.07, _FRONT, 0.8, (0.1, 0.4), (0.15, 0.35)),
    "collapse of a whole lung": Disease(0.07, _BACK, 0.0, (0.8, 1.0), (0.6, 1.3)),
    "blocked bronchus": Disease(0.07, _BACK, 0.0, (1.0, 1.0), None),
}
# The share of subjects who do not lie on their backs, and the deviation of the others' direction.
_NOT_SUPINE, _LEAN = 0.15, 0.3
# A round lesion anywhere, from a bulla to a consolidation: how often, its radius and conductivity.
_FOCAL, _FOCAL_RADIUS, _FOCAL_CONDUCTIVITY = 0.2, (0.15, 0.45), (0.1, 1.5)
# The width of a lesion's edge, and the deviation of its course from a straight line.
_EDGE, _RAGGED = (0.015, 0.06), 0.05
# Deviations of the log of the filling: between the sides, per radius towards the back, and patches.
_SIDES, _GRADIENT, _PATCHES = 0.25, 0.4, 0.15


def draw_disease(points: Floats, is_lung: Booleans, random: RandomSource) -> Iterator[Lesion]:
    """Draw the lesions of one subject at points (n, 2). There may be none, or several."""
    turn = random.within((-np.pi, np.pi)) if random.happens(_NOT_SUPINE) else 0.0
    sides = expit(np.outer([-1, 1], points[:, 0]) / _EDGE[0])
    for disease in _DISEASES.values():
        if not random.happens(disease.frequency):
            continue
        angle = disease.direction + turn + random.normal(_LEAN)
        along = points @ [np.cos(angle), np.sin(angle)] + random.field(_RAGGED, points)
        extent, edge = random.within(disease.extent), random.within(_EDGE)
        conductivity = disease.conductivity and _draw_conductivity(disease.conductivity, random)
        is_on_both = random.happens(disease.on_both_sides)
        for side in sides if is_on_both else sides[[int(random.happens(0.5))]]:
            if (within := along[is_lung & (side > 0.5)]).size:
                own = extent * float(np.exp(random.normal(0.2 * is_on_both)))
                front = np.quantile(within, 1 - own) if own < 1 else -np.inf
                yield Lesion(side * expit((along - front) / edge), conductivity)
    if random.happens(_FOCAL):
        away = np.linalg.norm(points - random.rng.choice(points[is_lung]), axis=1)
        share = expit((random.within(_FOCAL_RADIUS) - away) / random.within(_EDGE))
        yield Lesion(share, _draw_conductivity(_FOCAL_CONDUCTIVITY, random))


def draw_filling(points: Floats, random: RandomSource) -> Floats:
    """Draw how unevenly the open parts of the lungs fill, as a factor near 1 at points (n, 2)."""
    x, y = points.T
    logs = random.normal(_SIDES) * np.tanh(x / 0.1) + random.normal(_GRADIENT) * y
    return np.exp(logs + random.field(_PATCHES, points, 0.4))


def _draw_conductivity(bounds: tuple[float, float], random: RandomSource) -> float:
    return float(np.exp(random.within((np.log(bounds[0]), np.log(bounds[1])))))
