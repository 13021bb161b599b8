"""A mesh from a file: with the electrodes that it tags, or else with a setup's."""

import logging
from collections.abc import Callable

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.foreign import read_content
from eit_fenicsx.mesh.msh import is_simplicial, tagged_electrodes, tagged_mesh
from eit_fenicsx.mesh.nodes import number_sets
from eit_fenicsx.mesh.point_electrodes import wall_facets
from eit_fenicsx.mesh.simplices import Body, body_of
from eit_fenicsx.mesh.topology import from_elements
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import naming

log = logging.getLogger(__name__)


def read_mesh[T](
    path: PathLike, make: Callable[..., T], electrodes: Electrodes | None, unit: str | None
) -> T:
    """Pass the file's arrays to `make`, and name the file in any refusal."""
    content = read_content(path, unit)
    with naming(path):
        body = body_of(content)
        if electrodes is not None and not tags_electrodes(body, electrodes.count):
            if len(body.tags):
                log.warning("The mesh's tags are not electrodes, so the setup's are placed on it.")
            from eit_fenicsx.mesh.placement import with_electrodes

            (points, cells, parents), facets = with_electrodes(body, electrodes)
            groups = {k: np.flatnonzero(np.isin(parents, own)) for k, own in body.groups.items()}
            return make(*from_elements(points, cells, facets), groups=groups)
        if not len(body.tags):
            raise InputError(
                "Nothing has physical tag 1, so the mesh has no electrodes. Give the boundary of "
                "electrode k the tag k, or state count and width in the setup's [electrodes]."
            )
        if is_simplicial(content):  # Gmsh's own cells keep their curves
            return tagged_mesh(content, make)
        facets = tagged_electrodes(body.facets, body.tags)
        return make(*from_elements(body.points, body.cells, facets), groups=body.groups)


def tags_electrodes(body: Body, count: int) -> bool:
    """Tools also tag a body's whole wall, or each of its sides.

    One tag more than electrodes is probably theirs and the bare wall's, which is an error to name.
    """
    if not (tags := len(np.unique(body.tags))):
        return False
    wall = wall_facets(body.cells)
    labels = number_sets(np.vstack([wall, body.facets]))
    is_covered = np.isin(labels[: len(wall)], labels[len(wall) :]).all()
    return tags == count + 1 if is_covered else tags > 1
