"""A Gmsh model of our own, its cell sizes, and its mesh as arrays."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.mesh.generation.plan import Source
from eit_fenicsx.signals import preserving_signal_handlers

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
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MinimumCirclePoints": 3,
    "Mesh.LcIntegrationPrecision": 1e-4,
    "Mesh.RandomFactor": 1e-11,
}
# Beyond any mesh, in units of the domain's scale.
_FAR = 256.0
_one_at_a_time = threading.Lock()


@contextmanager
def gmsh_model(options: Mapping[str, float]) -> Iterator[Any]:
    """Open an empty model under these options. A caller who uses Gmsh too gets its state back."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"Gmsh cannot be loaded: {error}. On Debian or Ubuntu run: sudo apt-get install "
            "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from error
    with _one_at_a_time:
        options, borrowed = {**_OPTIONS, **options}, gmsh.isInitialized()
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
        except Exception as error:  # Gmsh raises nothing more specific
            if isinstance(error, InputError | SolverError | MemoryError):
                raise
            raise SolverError(f"Gmsh failed: {error}. Try another size or quality.") from error
        finally:
            if borrowed:
                gmsh.model.remove()
                gmsh.model.setCurrent(current)
                for name, value in previous.items():
                    gmsh.option.setNumber(name, value)
            else:
                with preserving_signal_handlers():
                    gmsh.finalize()


def set_sizes(
    model: Any, sources: Sequence[Source], box: tuple[Floats, float, float] | None = None
) -> None:
    """Make cells no larger than any source allows.

    A `box` is a pair of corners, the size of the cells within it, and their growth beyond it.
    """
    markers = [[model.geo.addPoint(*[*x, 0][:3]) for x in source.points] for source in sources]
    model.geo.synchronize()
    field, sizes = model.mesh.field, []

    def add_size(kind: str, numbers: Mapping[str, float]) -> None:
        sizes.append(field.add(kind))
        for name, value in numbers.items():
            field.setNumber(sizes[-1], name, value)

    for source, points in zip(sources, markers, strict=True):
        field.setNumbers(distance := field.add("Distance"), "PointsList", points)
        ramp = {"DistMin": 0, "SizeMin": source.size, "DistMax": _FAR, "InField": distance}
        add_size("Threshold", ramp | {"SizeMax": source.size + _FAR * source.growth})
    if box:
        corners, size, growth = box
        names = [f"{axis}{end}" for end in ("Min", "Max") for axis in "XYZ"]
        ramp = {"VIn": size, "VOut": size + _FAR * growth, "Thickness": _FAR}
        add_size("Box", dict(zip(names, corners.ravel(), strict=True)) | ramp)
    if sizes:
        field.setNumbers(smallest := field.add("Min"), "FieldsList", sizes)
        field.setAsBackgroundMesh(smallest)


def add_triangles(model: Any, points: Floats, triangles: Integers) -> int:
    """Add a surface that is already meshed, and return its tag."""
    tag, nodes = model.addDiscreteEntity(2), model.mesh.getMaxNodeTag() + 1 + np.arange(len(points))
    model.mesh.addNodes(2, tag, nodes, points.ravel())
    model.mesh.addElementsByType(tag, 2, [], nodes[triangles].ravel())
    return int(tag)


def read_nodes(model: Any) -> Floats:
    """Read the coordinates (n, 3) of the mesh's nodes, by their tags."""
    tags, coordinates, _ = model.mesh.getNodes()
    x = np.zeros((int(tags.max()) + 1, 3))
    x[tags] = coordinates.reshape(-1, 3)
    return x


def read_elements(model: Any, dim: int, tags: Sequence[int] = (-1,)) -> Integers:
    """Read the node tags (n, nodes) of the elements of these entities; by default, of all."""
    parts = []
    for tag in tags:
        _, (elements,), (nodes,) = model.mesh.getElements(dim, tag)
        parts.append(nodes.astype(np.int64).reshape(len(elements), -1))
    return np.vstack(parts)
