"""How one chest differs from the next, and how it moves. Lengths are in radii of the section."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.ndimage import map_coordinates
from scipy.special import expit

from eit_fenicsx.anatomy.diseases import draw_disease, draw_filling
from eit_fenicsx.anatomy.extrusion import HEIGHTS, LEVELS
from eit_fenicsx.anatomy.organs import Organ
from eit_fenicsx.anatomy.random_source import RandomSource
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.topology import signed_volumes
from eit_fenicsx.problem.bodies.facets import distance_within
from eit_fenicsx.problem.bodies.planar import electrode_ends, wall_of

# Standard deviations between subjects. They are judgements of how patients vary, not measurements.
_ASPECT = 0.08  # of the log of the width, with the depth changing the other way
_BULGE = 0.015  # of each of the wall's harmonics 2 to 4
_SLIP = 0.06  # of the whole belt along the wall: 9 mm on an adult
# The coordinates of an outline and its belt: the slip, the aspect and the bulges.
OUTLINE_DEVIATIONS = np.array([_SLIP, _ASPECT, *6 * [_BULGE]])
_MISPLACEMENT = 0.07  # of each electrode, relative to their spacing
_ORGAN_SIZE = 0.06  # of the log of all organs' size, as with the belt's height or a thick wall
_ORGAN_SHIFT = 0.03  # of all organs together
_ORGAN_WARP = 0.05  # of a smooth displacement, which changes their shapes
_MEDIASTINUM, _MEDIASTINUM_WIDTH = 0.08, 0.5  # of the shift of what lies between the lungs
_GROWTH = {"lung": 0.03, "heart": 0.07, "": 0.02}  # of each organ's edge, outwards
_HEART_SHIFT = 0.07
_GAP = (-0.15, 0.12)  # the range of half the width between the lungs; below 0 they may touch
_CONTRAST = 0.3  # of the log of each kind of organ's conductivity
_PATCHINESS = {"lung": 0.25, "tissue": 0.15}  # of a smooth field of log σ
_TILT, _BELT_HEIGHT = 0.12, 0.1  # of the belt's slope each way, and of its height on the organs
# Ranges, with the mean body in the middle.
_FAT_DEPTH = (0.0, 0.1)
_FAT_CONDUCTIVITY = (0.2, 0.8)  # with the skin, and the muscle that it is mixed with
_LUNG_REACH = (0.45, 1.15)  # from the belt's plane
_HEART_REACH = (0.25, 0.5)
# Organs narrow by this much towards their ends, and their edges are blurred over about a cell.
_TAPER, _EDGE = 0.1, 0.015
# The spacing of the grid on which the distances from the organs' outlines are kept.
_GRID = 0.04


class Build(NamedTuple):
    """A subject's outline and belt, as places (points, 2) for the section's points."""

    slipped: Floats  # in the mean outline, with the electrodes where the belt really lies
    points: Floats  # and then in the subject's own outline


class Tissues(NamedTuple):
    """A subject's tissues above and below n points of the section, each as (n, layers)."""

    log_conductivity: Floats  # relative to the tissue
    lungs: Floats  # their share of each layer, with any part that gets no air
    heart: Floats
    ventilation: Floats  # the lungs' relative filling: about 1, and 0 where no air enters


def shape_build(section: Section, outline: Floats, misplacement: Floats | float = 0.0) -> Build:
    """Give the section an outline, in the coordinates that `OUTLINE_DEVIATIONS` lists.

    The `misplacement` moves each point of the wall further along it.
    """
    wall, (slip, aspect), bulges = wall_of(section.wall), outline[:2], outline[2:].reshape(2, 3)
    along = wall.at(section.places + slip + misplacement) - wall.at(section.places)
    slipped = section.mesh.points + section.extension @ along
    z = slipped @ np.array([1, 1j])
    harmonics = np.exp(1j * np.outer(np.angle(z), [2, 3, 4])) @ (bulges[0] + 1j * bulges[1])
    swelling = 1 + np.abs(z) * harmonics.real
    return Build(slipped, slipped * swelling[:, None] * np.exp([aspect, -aspect]))


def is_folded(section: Section, build: Build) -> bool:
    """Tell whether a build turns a triangle over, or nearly so, as it can at a sharp corner."""
    mesh = section.mesh
    return bool((signed_volumes(build.points[mesh.cells]) / signed_volumes(mesh.nodes)).min() < 0.2)


def draw_build(section: Section, random: RandomSource) -> Build:
    """Draw a subject's outline, and where its belt and electrodes really lie."""
    wall, count = section.wall, section.setup.electrodes.count
    gaps = np.diff(np.sort(electrode_ends(wall, section.setup.electrodes).ravel())).clip(0)[1::2]
    jitter = min(_MISPLACEMENT * wall_of(wall).perimeter / count, gaps.min() / 6)
    slide = section.electrode_weights @ random.normal(jitter, count)
    outline = OUTLINE_DEVIATIONS * random.normal(1.0, len(OUTLINE_DEVIATIONS))
    builds = (shape_build(section, s * outline, s * slide) for s in (1, 0.5, 0.25, 0.1, 0))
    return next(build for build in builds if not is_folded(section, build))


class Population:
    """Subjects whose organs vary about the given ones, which are in the section's coordinates."""

    def __init__(self, section: Section, organs: Sequence[Organ]) -> None:
        self._organs, self._midline = organs, section.midline
        self._corner, far = section.wall.bounds + np.array([[-0.3], [0.3]])
        grid = np.moveaxis(np.indices(np.ceil((far - self._corner) / _GRID).astype(int)), 0, -1)
        places = self._corner + _GRID * grid.reshape(-1, 2)
        self._distances = [
            distance_within(shapely.Polygon(organ.outline), places).reshape(grid.shape[:2])
            for organ in organs
        ]

    def draw_tissues(
        self, at: Floats, depths: Floats, random: RandomSource, is_sick: bool
    ) -> Tissues:
        """Draw a subject's fat, organs and breath at points (n, 2), which lie `depths` inside."""
        source, depth = self._displace(at, random), depths[:, None]
        log_sigma = np.tile(random.field(_PATCHINESS["tissue"], at)[:, None], len(HEIGHTS))
        fat = random.within(_FAT_DEPTH) * np.exp(random.field(0.3, at, 0.8))[:, None]
        log_sigma += np.log(random.within(_FAT_CONDUCTIVITY)) * expit((fat - depth) / _EDGE)
        reach = {"lung": random.within(_LUNG_REACH), "heart": random.within(_HEART_REACH), "": 9.0}
        contrast = {kind: random.normal(_CONTRAST) for kind in reach}
        contrast["lung"] = contrast["lung"] + random.field(_PATCHINESS["lung"], at)[:, None]
        # A tilted belt meets the organs at another height at each point.
        offset = (at @ random.normal(_TILT, 2) + random.normal(_BELT_HEIGHT))[:, None]
        beside_gap = np.abs(source[:, :1] - self._midline) - random.within(_GAP)
        masks = {kind: np.zeros_like(log_sigma) for kind in reach}
        for (_, conductivity, name), distances in zip(self._organs, self._distances, strict=True):
            kind = next(kind for kind in reach if kind in name)
            own = source + random.normal(_HEART_SHIFT * (kind == "heart"), 2)
            inside = map_coordinates(
                distances, ((own - self._corner) / _GRID).T, order=1, mode="nearest"
            )
            inside = np.minimum(inside[:, None] + random.normal(_GROWTH[kind]), depth - 0.04)
            inside = np.minimum(inside, beside_gap) if kind == "lung" else inside
            share = sum(_fill_layers(inside, reach[kind], s * offset) for s in (1, -1)) / 2
            log_sigma += share * (np.log(conductivity) + contrast[kind] - log_sigma)
            masks = {k: mask + share * ((k == kind) - mask) for k, mask in masks.items()}
        lungs, centred = masks["lung"], source - [self._midline, 0]
        filling = np.ones(len(at))
        if is_sick and lungs[:, 0].max() > 0.5:
            filling = draw_filling(centred, random)
            for share, changed in draw_disease(centred, lungs[:, 0] > 0.5, random):
                filling *= 1 - share
                if changed is not None:
                    log_sigma += lungs * share[:, None] * (np.log(changed) - log_sigma)
        return Tissues(log_sigma, lungs, masks["heart"], lungs * filling[:, None])

    def _displace(self, at: Floats, random: RandomSource) -> Floats:
        """Return the points of the mean anatomy that a subject has at points (n, 2)."""
        warp = np.column_stack([random.field(_ORGAN_WARP, at) for _ in "xy"])
        central = np.exp(-(((at[:, 0] - self._midline) / _MEDIASTINUM_WIDTH) ** 2) / 2)
        warp[:, 0] += random.normal(_MEDIASTINUM) * central
        return at * np.exp(random.normal(_ORGAN_SIZE)) + random.normal(_ORGAN_SHIFT, 2) + warp


def _fill_layers(inside: Floats, reach: float, offset: Floats) -> Floats:
    """Return an organ's share (n, layers) of the layers on one side of the belt.

    The points lie `inside` (n, 1) its outline, and the belt lies `offset` above its middle.
    """
    narrowed = inside - _TAPER * ((HEIGHTS + offset) / reach) ** 2
    return expit(narrowed / _EDGE) * ((reach - offset - LEVELS[:-1]) / np.diff(LEVELS)).clip(0, 1)


def chest_movements(points: Floats) -> Floats:
    """Return five displacements (5, points, 2): the chest's expansion, then changes of shape."""
    x, y = points.T
    modes = [(x, y), (-x / 2, y / 2), (y / 4, x / 4), (x * y / 3, 0 * y), (0 * x, x * x / 4)]
    return np.transpose(modes, (0, 2, 1))


def electrode_movements(section: Section) -> Floats:
    """Return the displacements (2L, points, 2) that move each electrode alone, along x and y."""
    each = (section.extension @ section.electrode_weights).T
    return np.concatenate([each[:, :, None] * axis for axis in np.eye(2)])
