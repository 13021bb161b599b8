"""Simulated targets like those of the Kuopio Tomography Challenge 2023, taken by a flawed rig.

Each has its own finer mesh with displaced electrodes, an uneven water level, wrong currents and
gains, a common-mode error, drift between the frames, and noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path
from scipy import ndimage

import eit_fenicsx as eit
from eit_fenicsx.problem.bodies.domain import pixel_centres

L, PIXELS, BACKGROUND = 32, 256, 8e-4
_EYE, _ODD = np.eye(L), range(0, L, 2)
_DRIVES = [_EYE[k] - _EYE[(k + 2) % L] for k in _ODD]
_DRIVES += [_EYE[k] - _EYE[sink] for sink in (0, 8, 16, 24) for k in _ODD if k != sink]
PROTOCOL = eit.Protocol(1.5e-3 * np.array(_DRIVES), _EYE[:-1] - _EYE[1:])
SETUP = replace(eit.Setup.load("ktc2023"), protocol=PROTOCOL)
WIDTH = np.pi * SETUP.domain.scale / L
_POINTS = pixel_centres(SETUP.domain, PIXELS).reshape(-1, 2) / SETUP.domain.scale
# The chances of a disk, ellipse, polygon, bar, cross, L, horseshoe and star.
_ANY = (0.25, 0.1, 0.25, 0.15, 0.09, 0.08, 0.08, 0)
_POLYGONS, _DISK = (0, 0, 0.35, 0.15, 0.1, 0.1, 0, 0.3), (1, 0, 0, 0, 0, 0, 0, 0)
_POINTED = (0, 0, 0.2, 0, 0.1, 0.1, 0, 0.6)

# Outlines in the unit disk, each with its σ over the background's.
type Objects = list[tuple[Path, float]]


class Target(NamedTuple):
    truth: np.ndarray
    data: np.ndarray
    reference: np.ndarray


def at_level(values: np.ndarray, protocol: eit.Protocol, level: int) -> np.ndarray:
    """Put NaN in place of every value that involves electrodes 1 to 2(level − 1)."""
    drive, reading = (
        p[:, : 2 * level - 2].any(axis=1) for p in (protocol.drives, protocol.measures)
    )
    return np.where(drive[protocol.pairs[:, 0]] | reading[protocol.pairs[:, 1]], np.nan, values)


def draw_outline(rng: np.random.Generator, chances: Sequence[float]) -> np.ndarray:
    """A disk, ellipse, polygon, bar, cross, L, horseshoe or star of area π, as complex corners."""
    t = np.linspace(0, 2 * np.pi, 96, endpoint=False)
    n, w = rng.integers(3, 7), rng.uniform(0.25, 0.45)
    arc = np.exp(1j * (t - np.pi) * rng.uniform(0.5, 0.8))
    corners = [
        np.exp(1j * t),
        np.cos(t) + 1j * rng.uniform(0.4, 0.8) * np.sin(t),
        np.exp(2j * np.pi * (np.arange(n) + rng.uniform(-0.2, 0.2, n)) / n),
        np.array([1, -1, -1, 1]) + 1j * rng.uniform(0.25, 1) * np.array([1, 1, -1, -1]),
        np.outer(1j ** np.arange(4), [1 - 1j * w, 1 + 1j * w, w + 1j * w]).ravel(),
        np.array([0, 1, 1 + 1j * w, w + 1j * w, w + 1j, 1j]),
        np.r_[arc, (0.85 - w) * arc[::-1]],
        np.exp(1j * np.pi * np.arange(2 * n) / n) * np.tile([1, w + 0.1], n),
    ][rng.choice(8, p=chances)]
    area = abs(np.sum(corners.conj() * np.roll(corners, -1)).imag) / 2
    return (corners - corners.mean()) * np.sqrt(np.pi / area) * np.exp(2j * np.pi * rng.random())


def place_object(
    rng: np.random.Generator,
    others: Objects,
    chances: Sequence[float],
    radii: tuple[float, float] = (0.13, 0.36),
) -> Path:
    """Draw an outline that keeps clear of the wall and of the other objects."""
    taken = np.linalg.norm(_POINTS, axis=1) > 0.93
    for path, _ in others:
        outside = ~path.contains_points(_POINTS).reshape(PIXELS, PIXELS)
        taken |= ndimage.distance_transform_edt(outside).ravel() < 8
    while True:
        shape = rng.uniform(*radii) * draw_outline(rng, chances)
        for centre in rng.uniform(-0.8, 0.8, (20, 2)):
            path = Path(np.c_[shape.real, shape.imag] + centre)
            is_inside = np.linalg.norm(path.vertices, axis=1).max() <= 0.93
            if is_inside and not (taken & path.contains_points(_POINTS)).any():
                return path


def draw_ratio(rng: np.random.Generator, is_metal: bool) -> float:
    """Draw the σ of metal or plastic over the background's."""
    return 10 ** rng.uniform(1.5, 3) if is_metal else 1e-4


def draw_mixed(rng: np.random.Generator) -> Objects:
    """One to four objects of any form, each of metal or plastic."""
    placed: Objects = []
    for _ in range(rng.choice([1, 2, 3, 4], p=[0.1, 0.35, 0.35, 0.2])):
        placed.append((place_object(rng, placed, _ANY), draw_ratio(rng, rng.random() < 0.45)))
    return placed


def draw_polygons(rng: np.random.Generator) -> Objects:
    """One to three polygons, some with hollows or points, all of metal or all of plastic."""
    placed: Objects = []
    is_metal = rng.random() < 0.45
    for _ in range(rng.choice([1, 2, 3], p=[0.2, 0.45, 0.35])):
        placed.append((place_object(rng, placed, _POLYGONS), draw_ratio(rng, is_metal)))
    return placed


def draw_polygons_and_disk(rng: np.random.Generator) -> Objects:
    """Polygons of one class, and a disk of the other with 0.07 to 0.13 of the tank's radius."""
    placed = draw_polygons(rng)
    disk = place_object(rng, placed, _DISK, (0.07, 0.13))
    return [*placed, (disk, draw_ratio(rng, placed[0][1] < 1))]


def draw_pointed(rng: np.random.Generator) -> Objects:
    """One to three large polygons of one class, most of them stars."""
    placed: Objects = []
    is_metal = rng.random() < 0.35
    for _ in range(rng.choice([1, 2, 3], p=[0.2, 0.6, 0.2])):
        path = place_object(rng, placed, _POINTED, (0.18, 0.38))
        placed.append((path, draw_ratio(rng, is_metal)))
    return placed


KINDS = {
    "mixed": draw_mixed,
    "pointed": draw_pointed,
    "polygons": draw_polygons,
    "small": draw_polygons_and_disk,
}


def simulate(seed: int, kind: str = "mixed") -> Target:
    """Draw objects of one of the `KINDS` and a rig, and measure with and without the objects."""
    rng = np.random.default_rng(seed)
    placed, mesh = KINDS[kind](rng), _warp_mesh(rng)
    whole = replace(SETUP, protocol=eit.Protocol(_EYE - 1 / L, _EYE))
    model, points = eit.Model(whole, mesh=mesh), mesh.centroids / SETUP.domain.scale

    def field(size: float) -> np.ndarray:
        waves = np.cos(points @ rng.normal(0, 3, (2, 20)) + rng.uniform(0, 7, 20))
        return np.exp(size * waves.sum(axis=1) / np.sqrt(10))

    empty = BACKGROUND * field(0.02)
    sigma, truth = empty * field(1e-3) * rng.lognormal(0, 0.04), np.zeros(len(_POINTS), np.uint8)
    for path, ratio in placed:
        sigma[path.contains_points(points)] *= ratio
        truth[path.contains_points(_POINTS)] = 1 + (ratio > 1)
    z = 0.01 * WIDTH / BACKGROUND * rng.lognormal(0, 0.7, L)
    drives, wired = PROTOCOL.drives, PROTOCOL.drives.any(axis=0)
    currents = drives * rng.normal(1, 0.01, L) * rng.normal(1, 0.015, drives.shape)
    currents += rng.normal(0, 2e-6, drives.shape) * wired
    gains, common = 1 + 0.006 * rng.standard_t(3, L), rng.normal(0, 2, (len(drives), 1))

    def frame(sigma: np.ndarray) -> np.ndarray:
        R = model.simulate(
            sigma, contact_impedance=z * rng.lognormal(0, 0.3) * rng.lognormal(0, 0.2, L)
        )
        U = (currents + rng.normal(0, 3e-7, drives.shape) * wired) @ R.reshape(L, L)
        U = (U + common + rng.normal(0, 0.2, common.shape)) * gains * rng.normal(1, 1e-4, L)
        return ((U + rng.normal(0, 4e-5, U.shape)) @ PROTOCOL.measures.T).ravel()

    return Target(truth.reshape(PIXELS, PIXELS), frame(sigma), frame(empty))


def _warp_mesh(rng: np.random.Generator) -> eit.Mesh:
    """A fine mesh in which the electrodes are wider than stated, and each is a little displaced."""
    wider = replace(SETUP.electrodes, width=1.15 * WIDTH)
    mesh = eit.Mesh.generate(replace(SETUP, electrodes=wider), size=0.016 * SETUP.domain.scale)
    orders = np.arange(1, L // 2 + 1)
    modes = rng.normal(0, 6e-4, (2, len(orders))).T @ [1, 1j]

    def turned(xy: np.ndarray) -> np.ndarray:
        w = xy @ [1, 1j]
        w *= np.exp(1j * ((w[..., None] / SETUP.domain.scale) ** orders @ modes).real)
        return np.stack([w.real, w.imag], axis=-1)

    return eit.Mesh(turned(mesh.points), mesh.cells, mesh.electrodes, turned(mesh.nodes))
