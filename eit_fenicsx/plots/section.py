"""The planes on which a 3D body is shown, and how they are chosen."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh, areas_in_view, cell_spacing, neighbours
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.checks import choice, finite, real_array, whole
from eit_fenicsx.problem.interior.shapes import Shape, axes_of

# As in {"z": [0.1, 0.2], "x": 0}, "z=0.1" or ["z=0.1", "x=0"].
type Slices = Mapping[str, float | Sequence[float]] | str | Sequence[str]

_MOST_SLICES = 12


@dataclass(frozen=True)
class SlicePlane:
    """The plane on which the coordinate `normal` equals `level`. In 2D, the domain's own."""

    normal: int = 2
    level: float = 0.0

    @property
    def across(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.normal]

    def width_share(self, domain: Domain) -> float:
        """The width that its panel needs, over that of a square one."""
        width, height = np.ptp(domain.bounds[:, self.across], axis=0)
        return 1.0 if domain.dim == 2 else float(np.clip(width / height, 0.5, 1.3))

    def grid(self, domain: Domain, count: int, margin: float = 0.0) -> Floats:
        """Lay (count, count, dim) points over the bounding box, from its lower left corner."""
        low, high = domain.bounds[:, self.across] + margin * domain.scale * np.array([[-1], [1]])
        return self.points(np.stack(np.meshgrid(*np.linspace(low, high, count).T), -1), domain.dim)

    def points(self, in_plane: Floats, dim: int) -> Floats:
        """Turn coordinates (..., 2) within the plane into the domain's."""
        return in_plane if dim == 2 else np.insert(in_plane, self.normal, self.level, axis=-1)

    def silhouette(self, shape: Shape) -> Floats:
        """Trace the outline as (2, n); in 3D, that of the shape as seen along the normal."""
        points = shape.outline[:, self.across]
        is_flat = len(axes_of(shape)) == 2
        return (points if is_flat else points[scipy.spatial.ConvexHull(points).vertices]).T

    def sample(self, domain: Domain, function: Callable[[Floats], Floats]) -> list[Floats]:
        """Sample a function of (n, dim) points, as the arguments of Matplotlib's `contour`."""
        grid = self.grid(domain, 160, margin=0.02)
        values = function(grid.reshape(-1, domain.dim)).reshape(grid.shape[:2])
        return [*np.moveaxis(grid[..., self.across], -1, 0), values]


def sections_through(point: Floats) -> list[SlicePlane]:
    """Cut through a point as seen from above, then from the front and from the side."""
    return [SlicePlane(axis, float(point[axis])) for axis in (2, 1, 0)]


def read_slices(slices: Slices | None, domain: Domain) -> list[SlicePlane] | None:
    """Check the planes that a user asks for."""
    if slices is None:
        return None
    if domain.dim == 2:
        raise InputError("Only a 3D body has slices. Leave out the slice.")
    sections = []
    for name, level in _name_levels(slices):
        axis = "xyz".index(choice("axis of a slice", name, "xyz"))
        low, high = domain.bounds[:, axis]
        if not low <= finite("A slice's level", level) <= high:
            raise InputError(
                f"The slice {name} = {level:g} misses the picture, which spans {low:.4g} to "
                f"{high:.4g} m. Give a level within that, in metres."
            )
        # On a flat face itself, rounding would decide which points are within the body.
        inset = 1e-4 * (high - low)
        sections.append(SlicePlane(axis, float(np.clip(level, low + inset, high - inset))))
    whole("The number of slices", len(sections), 1, _MOST_SLICES)
    return sections


def _name_levels(slices: Slices) -> list[tuple[str, float]]:
    if isinstance(slices, Mapping):
        return [(k, x) for k, v in slices.items() for x in real_array("A slice's level", v).ravel()]
    texts, levels = slices if isinstance(slices, list | tuple) else [slices], []
    for text in map(str, texts):
        match = re.fullmatch(r"\s*(\w)\s*=\s*([-+]?\d*\.?\d+(?:e[-+]?\d+)?)\s*m?\s*", text, re.I)
        if not match:
            raise InputError(
                f"A slice is an axis and its level in m, as in z=0.05, not {text!r:.40}. Write "
                "decimals with a point."
            )
        levels.append((match[1], float(match[2])))
    return levels


def find_strongest(mesh: Mesh, departure: Floats) -> Floats:
    """Find the middle (dim,) of the part of the body where one value a cell is largest in size."""
    areas = areas_in_view(mesh)
    # The tiny cells at electrodes show the model's error more than the body.
    trust = np.minimum(areas ** (1 / mesh.dim) / (0.3 * cell_spacing(mesh)), 1)
    peak = np.argmax(np.abs(departure) * trust)
    if not departure[peak]:
        return np.average(mesh.centroids, axis=0, weights=areas)
    shares = departure / departure[peak]
    pairs = np.array(neighbours(mesh))
    pairs = pairs[:, (shares[pairs] > 0.5).all(axis=0)]
    graph = scipy.sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(areas),) * 2)
    parts = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    weights = (parts == parts[peak]) * (shares.clip(None, 1) - 0.5) * areas
    return np.average(mesh.centroids, axis=0, weights=weights)
