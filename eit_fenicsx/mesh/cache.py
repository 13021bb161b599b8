"""Generated meshes, kept between runs."""

import hashlib
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.generate import run_gmsh
from eit_fenicsx.mesh.sizing import MeshPlan, plan_mesh
from eit_fenicsx.mesh.topology import MeshArrays
from eit_fenicsx.problem.interior.region import Layout
from eit_fenicsx.problem.quality import Quality
from eit_fenicsx.storage.atomic import replacing
from eit_fenicsx.storage.cache import cache_folder

# Part of each entry's name. Raise it when the layout, or the mesh made from a plan, changes.
_VERSION = 2


def cached_mesh(setup: Layout, quality: Quality, size: float | None) -> MeshArrays:
    """The mesh from the cache; a missing or damaged entry is generated again."""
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
    path = cache_folder("meshes") / f"v{_VERSION}-{key}.npz"
    return plan.placed(_load(path) or _generated(plan, path))


def _generated(plan: MeshPlan, path: Path) -> MeshArrays:
    from filelock import FileLock

    with FileLock(path.with_suffix(".lock")):
        if (unit := _load(path)) is None:  # unless another process has just made it
            unit = run_gmsh(plan)
            with suppress(InputError), replacing(path) as scratch:  # a full cache loses only time
                _store(scratch, unit)
    return unit


def _store(path: Path, mesh: MeshArrays) -> None:
    np.savez(
        path,
        points=mesh.points,
        cells=mesh.cells,
        nodes=mesh.nodes,
        facets=np.vstack(mesh.electrodes),
        splits=np.cumsum([len(facets) for facets in mesh.electrodes])[:-1],
    )


def _load(path: Path) -> MeshArrays | None:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as entry:
            electrodes = tuple(np.split(entry["facets"], entry["splits"]))
            return MeshArrays(entry["points"], entry["cells"], electrodes, entry["nodes"])
    except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None
