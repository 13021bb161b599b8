"""Generated meshes, kept between runs."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.mesh.generate import run_gmsh
from eit_fenicsx.mesh.sizing import plan_mesh
from eit_fenicsx.mesh.topology import MeshArrays
from eit_fenicsx.problem.interior.region import Layout
from eit_fenicsx.problem.quality import Quality
from eit_fenicsx.storage.cache import load_or_make_arrays

# Part of each entry's name. Raise it when the layout, or the mesh made from a plan, changes.
_VERSION = 2


def cached_mesh(setup: Layout, quality: Quality, size: float | None) -> MeshArrays:
    """Load the setup's mesh from the cache, or generate it if it is missing or damaged."""
    plan = plan_mesh(setup, quality, size)
    parts: list[ArrayLike] = [
        *plan.body,
        plan.size,
        plan.order,
        *(x for s in plan.sources for x in s),
        *plan.outlines,
        plan.segments,
    ]
    numbers = np.concatenate([np.ravel(part) for part in parts])
    key = hashlib.sha256((numbers.round(11) + 0.0).tobytes()).hexdigest()[:24]
    entry = load_or_make_arrays("meshes", f"v{_VERSION}-{key}", lambda: _pack(run_gmsh(plan)))
    electrodes = tuple(np.split(entry["facets"], entry["splits"]))
    return plan.placed(MeshArrays(entry["points"], entry["cells"], electrodes, entry["nodes"]))


def _pack(mesh: MeshArrays) -> dict[str, ArrayLike]:
    return {
        "points": mesh.points,
        "cells": mesh.cells,
        "nodes": mesh.nodes,
        "facets": np.vstack(mesh.electrodes),
        "splits": np.cumsum([len(facets) for facets in mesh.electrodes])[:-1],
    }
