"""The lines along which a generated 2D mesh follows the regions."""

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.bodies.facets import join_points
from eit_fenicsx.problem.bodies.planar import wall_of
from eit_fenicsx.problem.electrodes import inner_electrodes
from eit_fenicsx.problem.interior.region import Layout, area_of
from eit_fenicsx.problem.interior.shapes import Shape

# In units of the scale: a curve any closer to another outline is followed by straight pieces, and
# their ends any closer together are merged.
_CLEAR, _MERGED = 1e-3, 1e-6


def region_lines(setup: Layout, margin: float, tolerance: float) -> tuple[list[Floats], Floats]:
    """Trace each smooth outline that meets nothing by points, and the rest by (n, 2, 2) segments.

    The segments meet only at their ends, stray up to `tolerance` from the outlines, and stop
    `margin` short of the wall and of electrodes on the face. All lengths are in m.
    """
    if not setup.regions:
        return [], np.empty((0, 2, 2))
    import shapely

    scale, areas = setup.domain.scale, [area_of(region) for region in setup.regions]
    room = shapely.Polygon(wall_of(setup.domain).ring).buffer(-margin)
    _, centres, radii = inner_electrodes(setup.electrodes, 2)
    if len(radii):
        room -= shapely.union_all(shapely.buffer(shapely.points(centres), 1.01 * radii + margin))
    rings, curves, pieces = shapely.boundary(areas), [], []
    for k, region in enumerate(setup.regions):
        is_alone = shapely.dwithin(rings[k], rings, _CLEAR * scale).sum() == 1
        if isinstance(region.outline, Shape) and is_alone and room.contains(rings[k]):
            curves.append(region.outline.outline)
        else:
            pieces.append((rings[k] & room) - shapely.union_all(areas[k + 1 :]))
    lines = shapely.line_merge(shapely.union_all(pieces, grid_size=_MERGED * scale))
    lines = shapely.union_all([shapely.simplify(lines, tolerance)], grid_size=_MERGED * scale)
    segments = [join_points(shapely.get_coordinates(line)) for line in shapely.get_parts(lines)]
    return curves, np.vstack([np.empty((0, 2, 2)), *segments])
