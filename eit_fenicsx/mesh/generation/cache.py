"""Generated meshes, kept between runs."""

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.mesh.generation.generate import run_gmsh
from eit_fenicsx.mesh.generation.sizing import plan_mesh
from eit_fenicsx.mesh.topology import MeshArrays, split_electrodes, stack_electrodes
from eit_fenicsx.problem.interior.region import Layout
from eit_fenicsx.problem.quality import Quality
from eit_fenicsx.storage.cache import load_or_make_arrays

# Part of each entry's name. Raise it when the layout, or the mesh made from a plan, changes.
_VERSION = 4


def cached_mesh(setup: Layout, quality: Quality, size: float | None) -> MeshArrays:
    """Load the setup's mesh from the cache, or generate it if it is missing or damaged."""
    plan = plan_mesh(setup, quality, size)
    name = f"v{_VERSION}-{plan.digest()}"
    entry = load_or_make_arrays("meshes", name, lambda: _pack(run_gmsh(plan)))
    electrodes = split_electrodes(entry["facets"], entry["splits"])
    return plan.to_metres(MeshArrays(entry["points"], entry["cells"], electrodes, entry["nodes"]))


def _pack(mesh: MeshArrays) -> dict[str, ArrayLike]:
    return {
        "points": mesh.points,
        "cells": mesh.cells,
        "nodes": mesh.nodes,
        "facets": stack_electrodes(mesh.electrodes),
        "splits": np.cumsum([len(facets) for facets in mesh.electrodes])[:-1],
    }
