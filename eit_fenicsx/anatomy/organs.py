"""The mean anatomies, and their organs in any outline."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.anatomies import (
    ANATOMIES,
    BORROWED_ORGANS,
    ESTIMATED,
    FITTED,
    curve,
)
from eit_fenicsx.problem.bodies.planar import Polygon, wall_of
from eit_fenicsx.problem.checks import choice, positive
from eit_fenicsx.setup.regions import outlines_of
from eit_fenicsx.setup.setup import Setup

# Of muscle and the other soft tissue between the organs at about 100 kHz, in S/m.
TISSUE = 0.35
# Relative to that tissue: lungs after breathing out, a heart full of blood, and bone with marrow.
_CONDUCTIVITIES = {"lung": 0.36, "heart": 1.6, "spine": 0.25}
_ORGAN_POINTS = 48


class Organ(NamedTuple):
    """A region of the belt's plane. Where two overlap, the later one holds.

    `outline` is (n, 2) in m, and `conductivity` relative to the tissue around the organs. A `name`
    with "lung" or "heart" in it says where breaths and the pulse are expected. If no name says so,
    they are expected in the regions that conduct less, and more, than the tissue.
    """

    outline: Floats
    conductivity: float
    name: str = ""


def organs_of(section: Section, anatomy: str, regions: Sequence[Organ] = ()) -> list[Organ]:
    """Return the user's regions, or else the anatomy's organs, in the section's coordinates."""
    anatomy = choice("anatomy", anatomy, ANATOMIES)
    if not regions:
        return _map_organs_into(
            BORROWED_ORGANS.get(anatomy, anatomy), wall_of(section.wall).ring[:-1]
        )
    named = " ".join(region.name.lower() for region in regions)
    organs = []
    for k, (points, conductivity, name) in enumerate(regions, start=1):
        conductivity = positive(f"The conductivity of region {k}", conductivity)
        ring = section.from_metres(wall_of(Polygon(np.asarray(points).tolist())).ring[:-1])
        if section.wall.distance(np.vstack([ring, ring.mean(axis=0)])).max() <= 0:
            raise InputError(f"Region {k} lies outside the body. Check its place and its unit (m).")
        guess = "lung" if conductivity < 1 else "heart" if conductivity > 1 else ""
        kind = next((kind for kind in ("lung", "heart") if kind in name.lower()), None)
        organs.append(Organ(ring, conductivity, kind or ("" if guess in named else guess)))
    return organs


def _map_organs_into(anatomy: str, wall: Floats) -> list[Organ]:
    """Map an anatomy's organs into another wall (n, 2), whose front is at +y.

    With both walls stretched over the same square, each point keeps its direction from the middle
    and its share of the way to the wall.
    """
    curves = FITTED[anatomy] | ESTIMATED[anatomy]
    own = curve(curves.pop("wall"), 256)
    organs = []
    for name, series in curves.items():
        z = _stretch_to_square(curve(series, _ORGAN_POINTS), own)
        z *= _distance_to_wall(wall, np.angle(z)) / _distance_to_wall(own, np.angle(z))
        points = wall.min(axis=0) + np.ptp(wall, axis=0) * (_to_points(z) + 1) / 2
        conductivity = next(value for kind, value in _CONDUCTIVITIES.items() if kind in name)
        organs.append(Organ(points, conductivity, name))
    return organs


def _to_points(z: np.ndarray) -> Floats:
    return np.column_stack([z.real, z.imag])


def _stretch_to_square(points: Floats, wall: Floats) -> np.ndarray:
    """Map points (n, 2) to x + iy, such that the wall's bounding box is −1 − i to 1 + i."""
    return (2 * (points - wall.min(axis=0)) / np.ptp(wall, axis=0) - 1) @ np.array([1, 1j])


def _distance_to_wall(wall: Floats, angles: Floats) -> Floats:
    """Return how far the wall, stretched to a square, is from its middle at angles in radians."""
    z = _stretch_to_square(wall, wall)
    return np.interp(angles, np.angle(z), np.abs(z), period=2 * np.pi)


def own_organs(setup: Setup) -> list[Organ]:
    """Return the setup's own regions as organs, which replace those of its anatomy."""
    tissue = abs(setup.background or TISSUE)
    return [Organ(points, abs(sigma) / tissue, name) for name, sigma, points in outlines_of(setup)]
