"""Sets of objects that are worth trying: first from an image, then by changing one."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.objects import Shape, Space
from eit_fenicsx.imaging.scene import Scene

MAX_OBJECTS = 8
# A peak of the first image must reach this share of the highest.
_FAINTEST = 0.3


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


def moves(scene: Scene) -> Iterator[tuple[str, list[Shape]]]:
    shapes, space = scene.field.shapes(scene.x), scene.field.space
    rig = space.rig
    insides = [space.level(shape)[0] > 0 for shape in shapes]
    mass = [
        rig.volumes @ c * (1 - s.ratio) / (1 + s.ratio)
        for s, c in zip(shapes, insides, strict=True)
    ]
    order = np.argsort(mass)
    drops = [(f"drop {shapes[k].name}", shapes[:k] + shapes[k + 1 :]) for k in order]
    doubtful = [mass[k] < 0.03 or shapes[k].ratio > 0.1 for k in order]
    yield from (d for d, doubt in zip(drops, doubtful, strict=True) if doubt)
    news = list(_newcomers(scene)) if len(shapes) < MAX_OBJECTS else []
    for gain, shape in news:
        if gain > 3:
            yield f"add {shape.sign} {np.round(shape.body[1:3] * 2)}", [*shapes, shape]
    for k in order[::-1]:
        for j in order:
            if j < k and shapes[j].sign == shapes[k].sign and insides[j].any() and insides[k].any():
                gap = KDTree(rig.points[insides[j]]).query(rig.points[insides[k]])[0].min()
                if gap < 0.1:
                    rest = [s for i, s in enumerate(shapes) if i not in (j, k)]
                    yield (
                        f"merge {shapes[j].name} {shapes[k].name}",
                        [*rest, space.ellipsoid(shapes[k].sign, insides[j] | insides[k])],
                    )
    for k in order[::-1]:
        points = rig.points[insides[k]]
        if len(points) > 20 and len(shapes) < MAX_OBJECTS:
            centre = points.mean(axis=0)
            _, extents, axes = np.linalg.svd(points - centre, full_matrices=False)
            if extents[0] > 1.3 * extents[-1]:
                side = (rig.points - centre) @ axes[0] > 0
                halves = [
                    space.ellipsoid(shapes[k].sign, insides[k] & half) for half in (side, ~side)
                ]
                yield f"split {shapes[k].name}", shapes[:k] + shapes[k + 1 :] + halves
    for gain, shape in news:
        if gain <= 3:
            yield f"add {shape.sign} {np.round(shape.body[1:3] * 2)}", [*shapes, shape]
    yield from (d for d, doubt in zip(drops, doubtful, strict=True) if not doubt)


def _newcomers(scene: Scene) -> Iterator[tuple[float, Shape]]:
    """For each sign, a ball where a blob best matches what the scene leaves unexplained."""
    rig, space = scene.rig, scene.field.space
    blobs, basis = rig.blobs
    columns = linalg.solve_triangular(scene.factor, scene.jacobian @ basis, lower=True)
    rest = linalg.solve_triangular(scene.factor, scene.linearised, lower=True)
    match, power = rest @ columns, np.sum(columns**2, axis=0)
    prior = 5.0**2
    height = match / (power + 1 / prior)
    gain = match * height / 2
    volumes = rig.volumes @ basis
    gain[volumes < 0.85 * volumes.max()] = -np.inf
    best = [np.argmax(np.where(sign * match > 0, gain, -np.inf)) for sign in (1, -1)]
    for k in sorted(best, key=lambda k: -gain[k]):
        radius = np.clip(np.sqrt(abs(height[k]) * volumes[k] / 2 / np.pi), 0.08, 0.2)
        yield gain[k], space.ball(1 if match[k] > 0 else -1, blobs.centres[k], radius)
