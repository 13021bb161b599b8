"""The calls to Gmsh."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Integers
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.mesh.drawing import draw
from eit_fenicsx.mesh.sizing import MeshPlan, Slab
from eit_fenicsx.mesh.topology import MeshArrays, from_elements
from eit_fenicsx.signals import preserving_signal_handlers

log = logging.getLogger(__name__)

_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,  # the same mesh on every run
    "Mesh.Algorithm": 6,
    "Mesh.Algorithm3D": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.SecondOrderLinear": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MinimumCirclePoints": 3,
    "Mesh.LcIntegrationPrecision": 1e-4,
    "Mesh.RandomFactor": 1e-11,
}
# Under grading, the frontal algorithm's time grows faster than the square of the electrode count.
# Beyond so many Delaunay's takes over, with a tenth more cells.
_FRONTAL_ELECTRODES, _DELAUNAY = 32, {"Mesh.Algorithm": 5}
_one_at_a_time = threading.Lock()


def run_gmsh(plan: MeshPlan) -> MeshArrays:
    """The mesh in the plan's own coordinates."""
    log.info("Meshing")
    dim = len(plan.origin)
    options = _OPTIONS | {"Mesh.MeshSizeMax": plan.size}
    if isinstance(plan.body, Slab) and plan.sources and plan.body.owner.max() > _FRONTAL_ELECTRODES:
        options |= _DELAUNAY
    with _one_at_a_time, _model(options) as model:
        try:
            electrodes = draw(model, plan)
            model.mesh.generate(dim)
            model.mesh.setOrder(plan.order)
            tags, coordinates, _ = model.mesh.getNodes()
            cells = _elements(model, dim, -1)
        except Exception as error:  # Gmsh raises nothing more specific
            raise SolverError(f"Gmsh failed: {error}. Try another size or quality.") from error
        x = np.zeros((int(tags.max()) + 1, dim))
        x[tags] = coordinates.reshape(-1, 3)[:, :dim]
        facets = [np.vstack([_elements(model, dim - 1, t) for t in parts]) for parts in electrodes]
        return from_elements(x, cells, facets)


@contextmanager
def _model(options: dict[str, float]) -> Iterator[Any]:
    """A Gmsh model of our own. A caller who uses Gmsh too gets its state back."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"Gmsh cannot be loaded: {error}. On Debian or Ubuntu run: sudo apt-get install "
            "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from error
    borrowed = gmsh.isInitialized()
    if not borrowed:
        with preserving_signal_handlers():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
    current = gmsh.model.getCurrent()
    previous = {name: gmsh.option.getNumber(name) for name in options}
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("eit_fenicsx")
        yield gmsh.model
    finally:
        if borrowed:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in previous.items():
                gmsh.option.setNumber(name, value)
        else:
            with preserving_signal_handlers():
                gmsh.finalize()


def _elements(model: Any, dim: int, tag: int) -> Integers:
    _, (elements,), (nodes,) = model.mesh.getElements(dim, tag)
    return nodes.astype(np.int64).reshape(len(elements), -1)
