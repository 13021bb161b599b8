"""A mesh from a file: with the electrodes that it tags, or else with a setup's."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.bisection import Refinement
from eit_fenicsx.mesh.formats.eidors import is_model_path, mesh_of, opened_model
from eit_fenicsx.mesh.formats.foreign import read_content
from eit_fenicsx.mesh.formats.msh import (
    is_simplicial,
    split_face_electrodes,
    tagged_electrodes,
    tagged_mesh,
)
from eit_fenicsx.mesh.formats.plain_arrays import read_plain_mesh
from eit_fenicsx.mesh.formats.simplices import TaggedCells, body_of, surface_triangles
from eit_fenicsx.mesh.generation.cache import cached_mesh
from eit_fenicsx.mesh.nodes import number_sets
from eit_fenicsx.mesh.topology import from_elements, wall_facets
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.bodies.domain import move_to_wall
from eit_fenicsx.problem.bodies.surface import Surface
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.problem.interior.region import Layout, Region, used_electrodes
from eit_fenicsx.problem.quality import quality_named
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import naming

log = logging.getLogger(__name__)


def read_mesh[T](
    path: PathLike,
    make: Callable[..., T],
    electrodes: Electrodes | None,
    unit: str | None,
    protocol: Protocol | None = None,
) -> T:
    """Pass a file's mesh to `make`, and name the file in any refusal.

    A 3D mesh is graded towards those of the placed electrodes that the protocol uses, or all.
    """
    found = read_mesh_or_surface(path, make, electrodes, unit)
    if not isinstance(found, Surface):
        return found
    assert electrodes is not None
    every = Protocol.standard(electrodes.count, include_driven=True)
    with naming(path):
        layout = _Bare(found, move_to_wall(found, electrodes), protocol or every)
        if found.mesh is None:
            return make(*cached_mesh(layout, quality_named("default", 3), None))
        return mesh_with_electrodes(layout, make)


def mesh_with_electrodes[T](setup: Layout, make: Callable[..., T]) -> T:
    """Place a setup's electrodes on the tetrahedra that its domain was given."""
    from eit_fenicsx.mesh.generation.placement import place_on_tetrahedra

    assert isinstance(setup.domain, Surface)
    placed = place_on_tetrahedra(setup.domain, setup.electrodes, used_electrodes(setup))
    return _make_refined(make, setup.domain.mesh, *placed)


class _Bare(NamedTuple):
    """A layout without regions."""

    domain: Surface
    electrodes: Electrodes
    protocol: Protocol
    regions: tuple[Region, ...] = ()


def read_mesh_or_surface[T](
    path: PathLike, make: Callable[..., T], electrodes: Electrodes | None, unit: str | None
) -> T | Surface:
    """Pass a file's mesh to `make`; or, in 3D, give the body on which electrodes are yet to go."""
    if is_model_path(Path(path)) and not read_plain_mesh(path):
        with opened_model(Path(path)) as model:
            return mesh_of(model, make, unit or "m")
    content = read_content(path, unit)
    with naming(path):
        triangles = surface_triangles(content)
        body = body_of(content) if triangles is None else None
        if electrodes is not None and not (body and tags_electrodes(body, electrodes.count)):
            from eit_fenicsx.mesh.formats.closed_surface import surface_from, surface_of
            from eit_fenicsx.mesh.generation.placement import place_on_triangles

            if body is None:
                assert triangles is not None
                return surface_from(content.points, triangles)
            if len(body.tags):
                log.warning("The mesh's tags are not electrodes, so the setup's are placed on it.")
            if body.points.shape[1] == 3:
                return surface_of(body)
            return _make_refined(make, body, *place_on_triangles(body, electrodes))
        if body is None or not (len(body.tags) or _has_face_electrodes(body)):
            raise InputError(
                "Nothing has physical tag 1, so the mesh has no electrodes. Give the boundary of "
                "electrode k the tag k, or state count and width in the setup's [electrodes]."
            )
        if is_simplicial(content):  # Gmsh's own cells keep their curves
            return tagged_mesh(content, make)
        facets = tagged_electrodes(body.facets, body.tags, {})
        return make(*from_elements(body.points, body.cells, facets), groups=body.groups)


def _make_refined[T](
    make: Callable[..., T], body: TaggedCells, refined: Refinement, facets: list[Integers]
) -> T:
    groups = {k: np.flatnonzero(np.isin(refined.parents, own)) for k, own in body.groups.items()}
    return make(*from_elements(refined.points, refined.cells, facets), groups=groups)


def tags_electrodes(body: TaggedCells, count: int) -> bool:
    """Whether a mesh's tags are electrodes. Tools also tag a whole wall, or each of its sides.

    One tag more than electrodes is probably theirs and the bare wall's, which is an error to name.
    """
    if _has_face_electrodes(body):
        return True
    if not (tags := len(np.unique(body.tags))):
        return False
    wall = wall_facets(body.cells)
    labels = number_sets(np.vstack([wall, body.facets]))
    is_covered = np.isin(labels[: len(wall)], labels[len(wall) :]).all()
    return tags == count + 1 if is_covered else tags > 1


def _has_face_electrodes(body: TaggedCells) -> bool:
    return body.points.shape[1] == 2 and bool(split_face_electrodes(body.groups)[0])
