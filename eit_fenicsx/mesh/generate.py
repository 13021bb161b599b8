"""The calls to Gmsh."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Integers
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.mesh.sizing import Plan
from eit_fenicsx.mesh.topology import MeshArrays, from_elements

log = logging.getLogger(__name__)

_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,  # the same mesh on every run
    "Mesh.Algorithm": 6,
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
_one_at_a_time = threading.Lock()


def run_gmsh(plan: Plan, scale: float) -> MeshArrays:
    """Mesh the unit disk as planned, and enlarge it by `scale`."""
    log.info("Meshing")
    with _one_at_a_time, _model(_OPTIONS | {"Mesh.MeshSizeMax": plan.size}) as model:
        electrodes = _draw(model, plan)
        try:
            model.mesh.generate(2)
            model.mesh.setOrder(plan.order)
        except Exception as error:  # Gmsh raises nothing more specific
            raise SolverError(f"Gmsh failed: {error}. Try another size or quality.") from error
        tags, coordinates, _ = model.mesh.getNodes()
        xy = np.zeros((int(tags.max()) + 1, 2))
        xy[tags] = scale * coordinates.reshape(-1, 3)[:, :2]
        lines = [np.vstack([_elements(model, 1, arc) for arc in arcs]) for arcs in electrodes]
        return from_elements(xy, _elements(model, 2, -1), lines)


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
            gmsh.finalize()


def _draw(model: Any, plan: Plan) -> list[list[int]]:
    """Add the geometry and the size field. Returns the curves of each electrode."""
    geo = model.geo
    centre = geo.addPoint(0, 0, 0)
    order = np.argsort(plan.ends[:, 0])
    stops = np.append(plan.ends[order].ravel(), plan.ends[order[0], 0] + 2 * np.pi)
    # Electrodes and gaps alternate. Gmsh's arcs must be shorter than a half circle.
    pieces = np.ceil(np.diff(stops) / 2).astype(int)
    spans = zip(stops[:-1], stops[1:], pieces, strict=True)
    angles = np.concatenate([np.linspace(a, b, n, endpoint=False) for a, b, n in spans])
    corners = [geo.addPoint(np.cos(angle), np.sin(angle), 0) for angle in angles]
    arcs = [
        geo.addCircleArc(a, centre, b) for a, b in zip(corners, np.roll(corners, -1), strict=True)
    ]
    surface = geo.addPlaneSurface([geo.addCurveLoop(arcs)])
    splines = []
    for outline in plan.outlines:
        knots = [geo.addPoint(x, y, 0) for x, y in outline]
        splines.append(geo.addSpline([*knots, knots[0]]))
    markers = [[geo.addPoint(x, y, 0) for x, y in source.points] for source in plan.sources]
    geo.synchronize()
    if splines:
        model.mesh.embed(1, splines, 2, surface)

    field, sizes = model.mesh.field, []
    for source, points in zip(plan.sources, markers, strict=True):
        distance, size = field.add("Distance"), field.add("Threshold")
        field.setNumbers(distance, "PointsList", points)
        ramp = {"DistMin": 0, "SizeMin": source.size, "DistMax": 2}
        ramp |= {"SizeMax": source.size + 2 * source.growth, "InField": distance}
        for name, value in ramp.items():
            field.setNumber(size, name, value)
        sizes.append(size)
    if sizes:
        smallest = field.add("Min")
        field.setNumbers(smallest, "FieldsList", sizes)
        field.setAsBackgroundMesh(smallest)
    electrodes = np.split(np.array(arcs), np.cumsum(pieces)[:-1])[::2]
    return [electrodes[k].tolist() for k in np.argsort(order)]


def _elements(model: Any, dim: int, tag: int) -> Integers:
    _, (elements,), (nodes,) = model.mesh.getElements(dim, tag)
    return nodes.astype(np.int64).reshape(len(elements), -1)
