"""A polygon from a file: a table of its points, or the wall of a flat mesh."""

from pathlib import Path

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.formats.foreign import format_of, read_content
from eit_fenicsx.mesh.formats.simplices import body_of
from eit_fenicsx.mesh.topology import wall_facets
from eit_fenicsx.problem.bodies.planar import Polygon, outline_within
from eit_fenicsx.setup.point_table import read_points
from eit_fenicsx.storage.reading import naming


def read_outline(path: Path, depth: float, unit: str | None) -> Polygon:
    if format_of(path) not in (None, "tecplot"):  # a .dat file is more often a table
        return _outline_of_mesh(path, depth, unit)
    points = read_points(path, unit, 2)
    with naming(path):
        return Polygon(points.tolist(), depth)


def _outline_of_mesh(path: Path, depth: float, unit: str | None) -> Polygon:
    content = read_content(path, unit)
    with naming(path):
        body = body_of(content)
        if body.points.shape[1] == 2:
            outline, holes = outline_within(body.points[wall_facets(body.cells)], depth)
            if not holes:
                return outline
        raise InputError('A polygon is flat and has no holes. Set shape = "mesh" for this body.')
