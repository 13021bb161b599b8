"""A body as `drawing/section.js` takes it: the mesh, its wall, the electrodes and the regions."""

import base64
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

import eit_fenicsx as eit

# Matplotlib's colours for each kind of picture, as in the figures of `eit.plot`.
_PALETTES = {"change": "RdBu_r", "level": "viridis", "error": "magma_r"}
_CLASS_COLOURS = (247, 247, 247), (67, 147, 195), (214, 96, 77)


def pack(values: ArrayLike, kind: str = "<f4") -> str:
    """Write an array's bytes in base64, for `drawing/arrays.js`."""
    return base64.b64encode(np.ascontiguousarray(values, dtype=kind).tobytes()).decode()


def describe_body(
    setup: "eit.Setup", mesh: "eit.Mesh", *, with_cells: bool = True
) -> dict[str, Any]:
    """Describe a setup on its mesh. A picture of pixels or of shapes needs no cells."""
    from matplotlib import colormaps

    titles = ["x (m)", "y (m)", "z (m)"]
    if setup.anatomy:
        titles[:2] = "right  ←  x (m)  →  left", "back  ←  y (m)  →  front"
    return {
        "bounds": setup.domain.bounds.tolist(),
        "points": pack(mesh.points),
        "cells": pack(mesh.cells if with_cells else [], "<i4"),
        "wall": pack(_find_boundary(mesh.cells), "<i4"),
        "electrodes": [_describe_electrode(mesh, own) for own in mesh.electrodes],
        "regions": [part for own in setup.regions for part in _describe_region(own, setup, mesh)],
        "axisTitles": titles,
        "palettes": {
            kind: pack(colormaps[name](np.linspace(0, 1, 255), bytes=True)[:, :3], "u1")
            for kind, name in _PALETTES.items()
        }
        | {"classes": pack(_CLASS_COLOURS, "u1")},
    }


def describe_rig(setup: "eit.Setup | str") -> dict[str, Any] | None:
    """Describe a setup or its file, without cells. One whose imported mesh is gone gives None."""
    setup = eit.Setup.load(setup) if isinstance(setup, str) else setup
    try:
        return describe_body(setup, eit.Mesh.generate(setup), with_cells=False)
    except eit.InputError:
        return None


def describe_surface(outline: ArrayLike) -> dict[str, str]:
    """Join an outline's points (n, dim): in order in 2D, and in 3D as their convex hull."""
    points = np.asarray(outline)
    if points.shape[1] == 3:
        return _pack_surface(points, scipy.spatial.ConvexHull(points).simplices)
    numbers = np.arange(len(points))
    return _pack_surface(points, np.column_stack([numbers, np.roll(numbers, -1)]))


def _pack_surface(points: ArrayLike, facets: ArrayLike) -> dict[str, str]:
    return {"points": pack(points), "facets": pack(facets, "<i4")}


def _find_boundary(cells: NDArray[Any]) -> NDArray[Any]:
    """List the facets that belong to only one of these cells."""
    ordered = np.sort(cells, axis=1)
    facets = np.vstack([np.delete(ordered, k, axis=1) for k in range(cells.shape[1])])
    facets = facets[np.lexsort(facets.T)]
    is_repeated = (facets[1:] == facets[:-1]).all(axis=1)
    return facets[~(np.append(is_repeated, False) | np.append(False, is_repeated))]


def _describe_electrode(mesh: "eit.Mesh", own: NDArray[Any]) -> dict[str, Any]:
    """Give an electrode's facets and middle. One on the face of a sheet is drawn by its rim."""
    corners = mesh.points[own].reshape(-1, mesh.dim)
    return {
        "facets": pack(own if own.shape[1] == mesh.dim else _find_boundary(own), "<i4"),
        "centre": ((corners.min(axis=0) + corners.max(axis=0)) / 2).tolist(),
    }


def _describe_region(
    region: "eit.Region", setup: "eit.Setup", mesh: "eit.Mesh"
) -> list[dict[str, str]]:
    """List the surfaces round a region. A saved mesh may have lost its groups, and give none."""
    outline, (low, high) = region.outline, setup.domain.bounds
    if outline is None:
        cells = mesh.groups.get(region.name if region.group is None else region.group)
        if cells is None:
            return []
        used, facets = np.unique(_find_boundary(mesh.cells[cells]), return_inverse=True)
        return [_pack_surface(mesh.points[used], facets)]
    if isinstance(outline, eit.Shape):
        return [describe_surface(outline.outline)]
    if isinstance(outline, eit.Layer):
        corners = [low[:2], high[:2], [low[0], high[1]], [high[0], low[1]]]
        halves = [[0, 1, 2], [0, 1, 3]]
        levels = [level for level in (outline.bottom, outline.top) if level is not None]
        return [_pack_surface(np.insert(corners, 2, z, axis=1), halves) for z in levels]
    return [describe_surface(outline)] if len(outline[0]) == mesh.dim else []
