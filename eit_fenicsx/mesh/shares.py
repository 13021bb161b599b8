"""How much of each cell the regions take."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.interpolation import in_each_cell, locate
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.mesh.topology import orient_cells, wall_facets
from eit_fenicsx.problem.interior.region import Region, covers, is_placed
from eit_fenicsx.problem.interior.tensors import split_tensors

# A cell is sampled on a lattice of so many steps a side: 66 points in 2D, and 56 in 3D.
_STEPS = {2: 10, 3: 5}
_BATCH = 4096  # cells


class AnyMesh(Protocol):
    """A mesh, with or without electrodes."""

    @property
    def points(self) -> Floats: ...

    @property
    def cells(self) -> Integers: ...

    @property
    def groups(self) -> Mapping[str | int, Integers]: ...


def with_boundary(region: Region, mesh: AnyMesh) -> Region:
    """Give a region that is a group the boundary that it has in the mesh, facing outward."""
    if (own := _cells(region, mesh)) is None:
        return region
    cells = orient_cells(mesh.points, mesh.cells[own])
    return replace(region, _boundary=mesh.points[wall_facets(cells)])


def mixture(mesh: Mesh, regions: Sequence[Region]) -> tuple[Floats, Numbers]:
    """Find each cell's (share, sigma): its mean conductivity is share × background + sigma."""
    sigmas = np.array([0, *(r.conductivity for r in regions)])
    parts = [
        (np.mean(top == 0, axis=1), sigmas[top].mean(axis=1))
        for top in _sample_cells(mesh, regions)
    ]
    share, sigma = map(np.concatenate, zip(*parts, strict=True))
    return share, sigma


def mean_anisotropy(mesh: Mesh, regions: Sequence[Region]) -> Numbers | None:
    """Average the regions' anisotropy over each cell, (cells, dim, dim). None if they have none."""
    if not any(region.anisotropy for region in regions):
        return None
    eye = np.eye(mesh.dim)
    tensors = np.array([eye, *(region.anisotropy or eye for region in regions)])
    means = [tensors[top].mean(axis=1) for top in _sample_cells(mesh, regions)]
    return split_tensors(np.concatenate(means))[1]


def _sample_cells(mesh: Mesh, regions: Sequence[Region]) -> Iterator[Integers]:
    """Yield the number of the region on top at points that fill some cells, (cells, points)."""
    local = _samples(mesh.dim)
    for cells in np.array_split(np.arange(len(mesh.cells)), 1 + len(mesh.cells) // _BATCH):
        points = in_each_cell(mesh.nodes[cells], local).reshape(-1, mesh.dim)
        yield _numbers(mesh, regions, points, cells.repeat(len(local))).reshape(len(cells), -1)


def region_numbers(mesh: Mesh, regions: Sequence[Region], points: Floats | None = None) -> Integers:
    """Number the region on top from 1, at (n, dim) points or else in each cell; 0 for none."""
    if points is None:
        return _numbers(mesh, regions, mesh.centroids, np.arange(len(mesh.cells)))
    return _numbers(mesh, regions, points, locate(mesh, points)[0])


def _numbers(mesh: Mesh, regions: Sequence[Region], points: Floats, cells: Integers) -> Integers:
    top = np.zeros(len(points), dtype=int)
    for k, region in enumerate(regions, start=1):
        own = _cells(region, mesh)
        top[covers(region, points) if own is None else np.isin(cells, own)] = k
    return top


def _cells(region: Region, mesh: AnyMesh) -> Integers | None:
    """Find a group's cells. On a mesh without groups, its boundary serves instead."""
    if region.group is None or (is_placed(region) and not mesh.groups):
        return None
    if region.group in mesh.groups:
        return mesh.groups[region.group]
    wanted = str(region.group).strip().lower()
    alike = [cells for key, cells in mesh.groups.items() if str(key).lower() == wanted]
    if len(alike) != 1:
        known = ", ".join(map(repr, mesh.groups))
        raise InputError(
            f"The mesh has no group {region.group!r} for the region '{region.name}'. "
            + (f"Choose from: {known}." if known else "It has none, so give the region an outline.")
        )
    return alike[0]


def _samples(dim: int) -> Floats:
    """Reference points that fill a cell evenly, clear of its sides."""
    steps = _STEPS[dim]
    grid = np.indices(dim * (steps + 1,)).reshape(dim, -1).T
    return (grid[grid.sum(axis=1) <= steps] + 0.5) / (steps + (dim + 1) / 2)
