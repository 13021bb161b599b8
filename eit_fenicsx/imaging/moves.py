"""Sets of objects that are worth trying: first from an image, then by changing one."""

from collections.abc import Hashable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.scene import Scene
from eit_fenicsx.imaging.shapes import Shape, Space

MAX_OBJECTS = 8
# A peak of the first image must reach this share of the highest.
_FAINTEST = 0.3
# In units of the scale: the radius of an object that may be spurious, the gap between two that may
# be one, and the range of radii for a new one.
_DOUBTFUL, _NEAR, _NEW_RADII = 0.1, 0.1, (0.08, 0.2)
_OBLONG = 1.3  # the ratio of the axes of an object that may be two
_HEIGHT = 5.0  # of a blob in log σ that looks like an object


class Move(NamedTuple):
    name: tuple[Hashable, ...]  # by which it is not tried twice
    shapes: list[Shape]


def peaks(space: Space, x: Floats) -> list[Shape]:
    """An ellipsoid for the upper half of each hill and hollow of an image of log(σ/σ₀)."""
    rig, height = space.rig, np.tanh(np.abs(x) / 2)
    near = KDTree(rig.points).query(rig.points, min(30, len(x)))[1]
    top = near[np.arange(len(x)), (np.sign(x)[:, None] * x[near]).argmax(axis=1)]
    while not np.array_equal(top, top[top]):
        top = top[top]
    tops = np.unique(top)
    regions = (top == tops[:, None]) & (height > height[tops, None] / 2)
    mass = regions @ (rig.volumes * height)
    inner = np.where(rig.depths[tops] > 0.05, height[tops], 0)
    chosen = np.flatnonzero((inner > _FAINTEST * inner.max()) & (mass > 0.08 * mass.max()))
    return [
        space.ellipsoid(int(np.sign(x[tops[k]])), regions[k], np.exp(-2 * abs(x[tops[k]])))
        for k in chosen[np.argsort(-mass[chosen])[:MAX_OBJECTS]]
    ]


def moves(scene: Scene) -> Iterator[Move]:
    """The most promising first."""
    shapes, sizes, has_room = scene.shapes, scene.sizes, len(scene.shapes) < MAX_OBJECTS
    order = np.argsort(sizes)
    doubtful = [k for k in order if sizes[k] < _DOUBTFUL or shapes[k].ratio > 0.1]
    yield from (_replacing(scene, "drop", [k], []) for k in doubtful)
    additions = _additions(scene) if has_room else []
    yield from (move for gain, move in additions if gain > 3)
    yield from _mergers(scene)
    yield from _splits(scene) if has_room else ()
    yield from (move for _, move in additions)
    yield from (_replacing(scene, "drop", [k], []) for k in order[:2])


def _replacing(scene: Scene, kind: str, old: list[int], new: list[Shape]) -> Move:
    kept = [shape for k, shape in enumerate(scene.shapes) if k not in old]
    return Move((kind, *(scene.shapes[k].name for k in old)), kept + new)


def _mergers(scene: Scene) -> Iterator[Move]:
    """One ellipsoid for two like objects that nearly touch."""
    points, shapes, insides = scene.rig.points, scene.shapes, scene.insides
    for j, k in combinations([k for k, cells in enumerate(insides) if cells.any()], 2):
        gap = KDTree(points[insides[j]]).query(points[insides[k]])[0].min()
        if shapes[j].sign == shapes[k].sign and gap < _NEAR:
            ratio = max(shapes[j].ratio, shapes[k].ratio)
            both = scene.field.space.ellipsoid(shapes[k].sign, insides[j] | insides[k], ratio)
            yield _replacing(scene, "merge", [j, k], [both])


def _splits(scene: Scene) -> Iterator[Move]:
    """An ellipsoid for each end of an oblong object."""
    points, space = scene.rig.points, scene.field.space
    for k in np.argsort(-scene.sizes):
        shape, cells = scene.shapes[k], scene.insides[k]
        if cells.sum() > 20:
            centre = points[cells].mean(axis=0)
            _, extents, axes = np.linalg.svd(points[cells] - centre, full_matrices=False)
            side = (points - centre) @ axes[0] > 0
            if extents[0] > _OBLONG * extents[-1]:
                ends = [space.ellipsoid(shape.sign, cells & s, shape.ratio) for s in (side, ~side)]
                yield _replacing(scene, "split", [k], ends)


def _additions(scene: Scene) -> list[tuple[float, Move]]:
    """For each sign, a ball where a blob best matches what is unexplained, and the likely gain."""
    rig, space = scene.rig, scene.field.space
    blobs, basis = rig.blobs
    J = rig.readings.jacobian(*scene.field.state(scene.x))
    columns = linalg.solve_triangular(scene.factor, J @ basis, lower=True)
    match = linalg.solve_triangular(scene.factor, scene.linearised, lower=True) @ columns
    heights, volumes = match / (np.sum(columns**2, axis=0) + _HEIGHT**-2), rig.volumes @ basis
    gains = np.where(volumes > 0.85 * volumes.max(), match * heights / 2, 0.0)  # not in the wall
    additions = []
    for sign in (1, -1):
        k = np.argmax(gains * (sign * match > 0))
        radius = float(np.clip(space.radius(abs(heights[k]) * volumes[k] / 2), *_NEW_RADII))
        ball, place = space.ball(sign, blobs.centres[k], radius), np.round(blobs.centres[k] / 0.3)
        additions.append((gains[k], Move(("add", sign, *place), [*scene.shapes, ball])))
    return sorted(additions, key=lambda addition: -addition[0])
