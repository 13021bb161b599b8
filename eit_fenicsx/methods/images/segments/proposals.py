"""Propose sets of inclusions: first from a smooth image, then by changing the best so far."""

from collections.abc import Hashable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.parameters.inclusions import Inclusion, LevelSetSpace
from eit_fenicsx.methods.images.segments import tuning
from eit_fenicsx.methods.images.segments.estimate import Segmentation


class Proposal(NamedTuple):
    """A set of inclusions from which to start a fit."""

    name: tuple[Hashable, ...]  # the move and what it acts on, so that none is tried twice
    inclusions: list[Inclusion]


def inclusions_at_peaks(space: LevelSetSpace, x: Floats) -> list[Inclusion]:
    """Fit an ellipsoid to the upper half of each peak and trough of x = log(σ/σ₀), (cells,)."""
    state, height = space.state, np.tanh(np.abs(x) / 2)
    near = KDTree(state.points).query(state.points, min(30, len(x)))[1]
    top = near[np.arange(len(x)), (np.sign(x)[:, None] * x[near]).argmax(axis=1)]
    while not np.array_equal(top, top[top]):
        top = top[top]
    tops = np.unique(top)
    regions = (top == tops[:, None]) & (height > height[tops, None] / 2)
    mass = regions @ (state.volumes * height)
    inner = np.where(state.depths[tops] > tuning.SHALLOWEST, height[tops], 0)
    chosen = np.flatnonzero(
        (inner > tuning.FAINTEST * inner.max()) & (mass > tuning.LIGHTEST * mass.max())
    )
    return [
        space.ellipsoid(int(np.sign(x[tops[k]])), regions[k], np.exp(-2 * abs(x[tops[k]])))
        for k in chosen[np.argsort(-mass[chosen])[: tuning.MOST_INCLUSIONS]]
    ]


def propose_changes(estimate: Segmentation) -> Iterator[Proposal]:
    """Propose to drop, add, merge and split inclusions, the most promising move first."""
    inclusions = estimate.inclusions
    sizes = estimate.sizes
    has_room = len(estimate.inclusions) < tuning.MOST_INCLUSIONS
    order = np.argsort(sizes)
    doubtful = [
        k for k in order if sizes[k] < tuning.DOUBTFUL or inclusions[k].ratio > tuning.LEAKY
    ]
    is_vague = estimate.outline_uncertainties > tuning.VAGUE
    small = [k for k in order if sizes[k] < tuning.CERTAIN or is_vague[k]]
    if 1 < len(small) < len(inclusions):  # spurious ones can cancel each other's signal
        yield _propose_replacement(estimate, "drop", small, [])
    yield from (_propose_replacement(estimate, "drop", [k], []) for k in doubtful)
    additions = _propose_additions(estimate) if has_room else []
    yield from (proposal for gain, proposal in additions if gain > tuning.PROMISING)
    yield from _propose_mergers(estimate)
    yield from _propose_splits(estimate) if has_room else ()
    yield from (_propose_replacement(estimate, "drop", [k], []) for k in small)


def _propose_replacement(
    estimate: Segmentation, kind: str, old: list[int], new: list[Inclusion]
) -> Proposal:
    """Propose new inclusions in place of those with the indices `old`."""
    kept = [one for k, one in enumerate(estimate.inclusions) if k not in old]
    return Proposal((kind, *(estimate.inclusions[k].name for k in old)), kept + new)


def _propose_mergers(estimate: Segmentation) -> Iterator[Proposal]:
    """Propose one ellipsoid in place of two inclusions of one class that nearly touch."""
    points, inclusions, insides = estimate.space.state.points, estimate.inclusions, estimate.insides
    for j, k in combinations([k for k, cells in enumerate(insides) if cells.any()], 2):
        gap = KDTree(points[insides[j]]).query(points[insides[k]])[0].min()
        if inclusions[j].sign == inclusions[k].sign and gap < tuning.NEAR:
            ratio = max(inclusions[j].ratio, inclusions[k].ratio)
            both = estimate.space.ellipsoid(inclusions[k].sign, insides[j] | insides[k], ratio)
            yield _propose_replacement(estimate, "merge", [j, k], [both])


def _propose_splits(estimate: Segmentation) -> Iterator[Proposal]:
    """Propose an ellipsoid for each end of an oblong inclusion that is no ellipsoid itself."""
    points, space = estimate.space.state.points, estimate.space
    for k in np.argsort(-estimate.sizes):
        one, cells = estimate.inclusions[k], estimate.insides[k]
        if cells.sum() > 20 and estimate.variances[one.name, 2] > tuning.BENT**2:
            centre = points[cells].mean(axis=0)
            _, extents, axes = np.linalg.svd(points[cells] - centre, full_matrices=False)
            side = (points - centre) @ axes[0] > 0
            if extents[0] > tuning.OBLONG * extents[-1]:
                ends = [space.ellipsoid(one.sign, cells & s, one.ratio) for s in (side, ~side)]
                yield _propose_replacement(estimate, "split", [k], ends)


def _propose_additions(estimate: Segmentation) -> list[tuple[float, Proposal]]:
    """Propose a ball of each class, where a basis function best matches the unexplained data.

    Each proposal comes with its expected gain in log likelihood, the larger first.
    """
    field, x = estimate.field, estimate.x
    state, space, (bumps, basis) = field.state, field.space, field.state.radial_basis
    J = state.readings.jacobian(field.conductivity(x), state.z)
    columns = estimate.linear.whiten(J @ basis)
    match = estimate.linear.whiten(estimate.point.linear_data) @ columns
    heights = match / (np.sum(columns**2, axis=0) + tuning.HEIGHT**-2)
    volumes = state.volumes @ basis
    gains = np.where(volumes > 0.85 * volumes.max(), match * heights / 2, 0.0)  # not in the wall
    additions = []
    for sign in (1, -1):
        k = np.argmax(gains * (sign * match > 0))
        radius = float(np.clip(space.radius(abs(heights[k]) * volumes[k] / 2), *tuning.NEW_RADII))
        ball, place = space.ball(sign, bumps.centres[k], radius), np.round(bumps.centres[k] / 0.3)
        additions.append((gains[k], Proposal(("add", sign, *place), [*estimate.inclusions, ball])))
    return sorted(additions, key=lambda addition: -addition[0])
