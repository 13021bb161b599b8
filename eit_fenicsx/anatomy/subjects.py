"""How one chest differs from the next, and how it moves. Lengths are in radii of the section."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.special import expit

from eit_fenicsx.anatomy.extrusion import HEIGHTS, LEVELS
from eit_fenicsx.anatomy.organs import Organ
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.topology import signed_volumes
from eit_fenicsx.problem.bodies.facets import distance_within
from eit_fenicsx.problem.bodies.planar import electrode_ends, wall_of

# Standard deviations between subjects. They are judgements of ordinary variation, not measurements.
_ASPECT = 0.06  # of the log of the width, with the depth changing the other way
_BULGE = 0.015  # of each of the wall's harmonics 2 to 4
_SLIP = 0.05  # of the whole belt along the wall: 7 mm on an adult
_MISPLACEMENT = 0.07  # of each electrode, relative to their spacing
_ORGAN_SIZE = 0.05  # of the log of all organs' size, as with the belt's height or a thick wall
_ORGAN_SHIFT = 0.025  # of all organs together
_ORGAN_WARP = 0.035  # of a smooth displacement, which changes their shapes
_CONTRAST = 0.3  # of the log of each kind of organ's conductivity
_PATCHINESS = {"lung": 0.3, "tissue": 0.15}  # of a smooth field of log σ
# Ranges, with the mean body in the middle.
_FAT_DEPTH = (0.0, 0.1)
_FAT_CONDUCTIVITY = (0.2, 0.8)  # with the skin, and the muscle that it is mixed with
_LUNG_REACH = (0.45, 1.15)  # from the belt's plane
_HEART_REACH = (0.25, 0.5)
# Organs narrow by this much towards their ends, and their edges are blurred over about a cell.
_TAPER, _EDGE = 0.1, 0.015


class Build(NamedTuple):
    """A subject's outline and belt, as places (points, 2) for the section's points."""

    slipped: Floats  # in the mean outline, with the electrodes where the belt really lies
    points: Floats  # and then in the subject's own outline


class Tissues(NamedTuple):
    """The conductivity within a subject, and where its lungs and heart are."""

    conductivity: Floats  # (triangles, layers), relative to the tissue
    lungs: Floats  # (triangles, layers): their share of each prism
    heart: Floats
    lungs_in_plane: Floats  # (points,), at the points of the unmoved section
    heart_in_plane: Floats


class RandomSource:
    """A source of random numbers. Without a generator it gives their means, for the mean body."""

    def __init__(self, rng: np.random.Generator | None) -> None:
        self._rng = rng

    def normal(self, deviation: float, *shape: int) -> Floats:
        return np.zeros(shape) if self._rng is None else self._rng.normal(0, deviation, shape)

    def within(self, bounds: tuple[float, float]) -> float:
        return sum(bounds) / 2 if self._rng is None else self._rng.uniform(*bounds)

    def field(self, deviation: float, points: Floats, length: float = 0.5) -> Floats:
        """Draw a smooth Gaussian field at (..., 2) points, as a sum of random waves."""
        waves = 24
        phases = points @ self.normal(1 / length, 2, waves)
        a, b = self.normal(deviation / np.sqrt(waves), 2, waves)
        return np.cos(phases) @ a + np.sin(phases) @ b


def draw_build(section: Section, random: RandomSource) -> Build:
    """Draw a subject's outline, and where its belt and electrodes really lie."""
    wall, mesh, count = section.wall, section.mesh, section.setup.electrodes.count
    gaps = np.diff(np.sort(electrode_ends(wall, section.setup.electrodes).ravel())).clip(0)[1::2]
    jitter = min(_MISPLACEMENT * wall_of(wall).perimeter / count, gaps.min() / 6)
    slide = random.normal(_SLIP) + section.electrode_weights @ random.normal(jitter, count)
    aspect, bulges = random.normal(_ASPECT), random.normal(_BULGE, 2, 3)
    before = signed_volumes(mesh.nodes)
    for share in (1, 0.5, 0.25, 0.1, 0):  # less, where a sharp corner would fold a triangle
        along = wall_of(wall).at(section.places + share * slide) - wall_of(wall).at(section.places)
        slipped = mesh.points + section.extension @ along
        z = slipped @ np.array([1, 1j])
        harmonics = np.exp(1j * np.outer(np.angle(z), [2, 3, 4])) @ (bulges[0] + 1j * bulges[1])
        swelling = 1 + share * np.abs(z) * harmonics.real
        points = slipped * swelling[:, None] * np.exp([aspect, -aspect])
        if (signed_volumes(points[mesh.cells]) / before).min() > 0.2:
            break
    return Build(slipped, points)


def draw_tissues(
    section: Section, build: Build, organs: Sequence[Organ], random: RandomSource
) -> Tissues:
    """Draw a subject's fat, organs and conductivities, in the section's coordinates."""
    mesh = section.mesh
    centroids = build.slipped[mesh.cells].mean(axis=1)
    # The same organs are sampled twice: in the subject's triangles, and where the image is.
    at = np.vstack([centroids, mesh.points])
    warp = np.column_stack([random.field(_ORGAN_WARP, at) for _ in "xy"])
    source = at * np.exp(random.normal(_ORGAN_SIZE)) + random.normal(_ORGAN_SHIFT, 2) + warp
    depth = np.r_[section.depths[mesh.cells].mean(axis=1), section.depths][:, None]

    log_sigma = np.tile(random.field(_PATCHINESS["tissue"], at)[:, None], len(HEIGHTS))
    fat = random.within(_FAT_DEPTH) * np.exp(random.field(0.3, at, 0.8))[:, None]
    log_sigma += np.log(random.within(_FAT_CONDUCTIVITY)) * expit((fat - depth) / _EDGE)
    reach = {"lung": random.within(_LUNG_REACH), "heart": random.within(_HEART_REACH), "": 9.0}
    contrast = {kind: random.normal(_CONTRAST) for kind in reach}
    contrast["lung"] = contrast["lung"] + random.field(_PATCHINESS["lung"], at)[:, None]
    masks = {kind: np.zeros_like(log_sigma) for kind in reach}
    for outline, conductivity, name in organs:
        kind = next(kind for kind in reach if kind in name)
        inside = distance_within(shapely.Polygon(outline), source)[:, None]
        inside = np.minimum(inside, depth - 0.04) - _TAPER * (HEIGHTS / reach[kind]) ** 2
        share = expit(inside / _EDGE) * ((reach[kind] - LEVELS[:-1]) / np.diff(LEVELS)).clip(0, 1)
        log_sigma += share * (np.log(conductivity) + contrast[kind] - log_sigma)
        masks = {k: mask + share * ((k == kind) - mask) for k, mask in masks.items()}
    n, lungs, heart = len(centroids), masks["lung"], masks["heart"]
    return Tissues(np.exp(log_sigma[:n]), lungs[:n], heart[:n], lungs[n:, 0], heart[n:, 0])


def chest_movements(points: Floats) -> Floats:
    """Return five displacements (5, points, 2): the chest's expansion, then changes of shape."""
    x, y = points.T
    modes = [(x, y), (-x / 2, y / 2), (y / 4, x / 4), (x * y / 3, 0 * y), (0 * x, x * x / 4)]
    return np.transpose(modes, (0, 2, 1))


def electrode_movements(section: Section) -> Floats:
    """Return the displacements (2L, points, 2) that move each electrode alone, along x and y."""
    each = (section.extension @ section.electrode_weights).T
    return np.concatenate([each[:, :, None] * axis for axis in np.eye(2)])
