"""Parts of a body whose conductivity is known."""

import typing
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Number
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.bodies.domain import BodyWithElectrodes, Domain, is_endless
from eit_fenicsx.problem.bodies.facets import distance_within, join_points, signed_distance
from eit_fenicsx.problem.bodies.planar import Polygon
from eit_fenicsx.problem.checks import number_array, passive, whole
from eit_fenicsx.problem.electrodes import inner_electrodes
from eit_fenicsx.problem.interior.layer import Layer
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.shapes import Shape, check_dimension, with_values
from eit_fenicsx.problem.interior.tensors import check_tensors, split_tensors

MAX_REGIONS = 100
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Region:
    """A part of a setup's domain with a known `conductivity` in S/m, real or complex.

    Its `outline` is (n, 2) points in m; a shape, whose own sigma is not used; or a `Layer`. What
    lies beyond the wall is cut off. Or it is a `group` of a given mesh's cells: the name or tag of
    a Gmsh physical group, or a place in EIDORS' `mat_idx`, from 1. With neither, it is the group
    `name`.

    The conductivity may be a symmetric tensor (dim, dim). It is then kept as two factors: in
    `conductivity` the geometric mean of its principal values, and in `anisotropy` the rest.

    The anisotropy has determinant 1, and every scalar within the region is a factor on it: a cell's
    σ, a shape's, a field's, and so an image. The tensor [[0.4, 0], [0, 0.1]] has the `conductivity`
    0.2, and a cell of 0.4 S/m in that region has twice the tensor.
    """

    name: str
    conductivity: Number
    outline: Shape | Layer | Sequence[Sequence[float]] | None = None
    _: KW_ONLY
    group: str | int | None = None
    anisotropy: Sequence[Sequence[Number]] | None = None
    # The facets round a group, (n, dim, dim), which outlast its mesh in a saved result.
    _boundary: Floats | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        name, outline, group = self.name, self.outline, self.group
        is_text = isinstance(name, str) and name.strip() and name.isprintable()
        if not is_text or '"' in name or "\\" in name:
            raise InputError(
                f"A region's name must be a line of text without \" or \\, not {name!r:.40}."
            )
        sigma, anisotropy = _check_material(name, self.conductivity, self.anisotropy)
        object.__setattr__(self, "anisotropy", anisotropy)
        if outline is None:
            group = name if group is None else group
            if not isinstance(group, str):
                group = whole(f"The group of the region '{name}'", group, 1, 2**31)
        elif group is not None:
            raise InputError(f"The region '{name}' has an outline and a group. Remove one.")
        elif isinstance(outline, Shape):
            outline = with_values(outline, {"sigma": 1.0})
        elif not isinstance(outline, Layer):
            try:
                outline = (outline if isinstance(outline, Polygon) else Polygon(outline)).points
            except InputError as error:
                raise InputError(f"In the region '{name}': {error}") from None
        for key, value in (("conductivity", sigma), ("outline", outline), ("group", group)):
            object.__setattr__(self, key, value)

    @cached_property
    def _area(self) -> Any:
        import shapely

        area = shapely.build_area(shapely.multilinestrings(boundary_of(self)))
        shapely.prepare(area)
        return area


def _check_material(name: str, conductivity: Any, anisotropy: Any) -> tuple[Number, Any]:
    """Check a region's conductivity, and split it into a number and a tensor of det 1 or None."""
    subject = f"The conductivity of the region '{name}'"
    if isinstance(conductivity, list | tuple) or np.ndim(conductivity) > 0:
        if anisotropy is not None:
            raise InputError(f"The region '{name}' has a tensor and an anisotropy. Remove one.")
        conductivity, anisotropy = 1.0, conductivity
    sigma = passive(subject, conductivity, "S/m")
    if anisotropy is None:
        return sigma, None
    tensor = number_array(subject, anisotropy)
    if tensor.shape not in ((2, 2), (3, 3)):
        raise InputError(
            f"{subject} must be a number or a tensor with a row for each axis, such as "
            f"[[0.4, 0], [0, 0.1]] in 2D, but has shape {tensor.shape}."
        )
    check_tensors(sigma * tensor, lambda _: subject)
    tensor = (tensor + tensor.T) / 2
    mean, unit = split_tensors(tensor)
    if abs(mean - 1) > _ROUNDING:  # or else it is split already, and stays exactly as it is
        sigma, tensor = sigma * mean.item(), unit
    return sigma, tuple(map(tuple, tensor.tolist()))


class Layout(BodyWithElectrodes, typing.Protocol):
    """All of a setup that a mesh depends on. Later regions lie on top."""

    @property
    def regions(self) -> Sequence[Region]: ...

    @property
    def protocol(self) -> Protocol: ...


def used_electrodes(setup: Layout) -> Booleans:
    """Whether each electrode carries a current or is measured on, for any of the values."""
    protocol, (drives, measures) = setup.protocol, map(np.unique, setup.protocol.pairs.T)
    return protocol.drives[drives].any(axis=0) | protocol.measures[measures].any(axis=0)


def meets_inner_electrode(setup: Layout, shape: Shape, gap: float) -> bool:
    """Whether a shape's outline comes within `gap` of a probe, or of an electrode on the face."""
    _, centres, radii = inner_electrodes(setup.electrodes, setup.domain.dim)
    nearest = np.linalg.norm(shape.outline[:, None] - centres, axis=2).min(axis=0)
    return bool((np.minimum(nearest, abs(LevelSet(shape).beyond(centres))) < radii + gap).any())


def boundary_of(region: Region) -> Floats:
    """The (n, 2, 2) segments round a 2D region, or the (n, 3, 3) triangles round a 3D group."""
    if region.outline is None:
        if region._boundary is None:
            raise InputError(
                f"The region '{region.name}' has no outline, so it is the group {region.group!r} "
                "of a mesh. Give that mesh with `mesh=`, or give the region an outline."
            )
        return region._boundary
    if isinstance(region.outline, Layer):
        return np.empty((0, 3, 3))
    ring = region.outline.outline if isinstance(region.outline, Shape) else np.array(region.outline)
    return join_points(np.vstack([ring, ring[:1]]))


def is_placed(region: Region) -> bool:
    """Whether it is known where the region lies. A group needs its mesh for that."""
    return region.outline is not None or region._boundary is not None


def area_of(region: Region) -> Any:
    """A 2D region as a Shapely geometry."""
    return region._area


def depth_within(region: Region, points: Floats) -> Floats:
    """Estimate how far (n, dim) points lie inside the region's boundary, in m; negative outside."""
    if isinstance(region.outline, Shape):
        return -LevelSet(region.outline).beyond(points)
    if isinstance(region.outline, Layer):
        return region.outline._depth_within(points)
    if points.shape[1] == 3:
        return signed_distance(boundary_of(region), points)
    return distance_within(region._area, points)


def covers(region: Region, points: Floats) -> Booleans:
    """Whether each of (n, dim) points lies in it."""
    if isinstance(region.outline, Shape) or points.shape[1] == 3:
        return depth_within(region, points) > 0
    import shapely

    return shapely.contains_xy(region._area, *points.T)


def checked_regions(regions: object, domain: Domain) -> tuple[Region, ...]:
    if not isinstance(regions, Sequence) or not all(isinstance(r, Region) for r in regions):
        raise InputError("regions must be a list, such as [Region(name, conductivity, outline)].")
    whole("The number of regions", len(regions), 0, MAX_REGIONS)
    for k, region in enumerate(regions):
        if region.name in [other.name for other in regions[:k]]:
            raise InputError(f"Two regions are named '{region.name}'. Rename one.")
        if region.anisotropy and (rows := len(region.anisotropy)) != domain.dim:
            raise InputError(
                f"The conductivity of the region '{region.name}' is a {rows} × {rows} tensor, but "
                f"the domain is {domain.dim}D. Give it {domain.dim} rows of {domain.dim}."
            )
        if region.outline is not None:
            _check_outline(region, domain)
    return tuple(regions)


def _check_outline(region: Region, domain: Domain) -> None:
    if isinstance(region.outline, Layer):
        _check_layer(region.name, region.outline, domain)
        return
    if isinstance(region.outline, Shape):
        check_dimension(type(region.outline), domain.dim)
    elif domain.dim == 3:
        raise InputError(
            f"The region '{region.name}' is a polygon, but the domain is 3D. Use a sphere or "
            "another shape, a layer, or a group of a mesh."
        )
    start, end = np.moveaxis(boundary_of(region), 1, 0)
    steps = np.linspace(0, 1, 2 + 2000 // len(start))[:-1, None, None] if domain.dim == 2 else 0
    if (
        domain.distance((start + steps * (end - start)).reshape(-1, domain.dim)).max()
        < -1e-6 * domain.scale
    ):
        raise InputError(
            f"The outline of the region '{region.name}' lies wholly outside the domain. Give it in "
            "metres, in the domain's own coordinates."
        )


def _check_layer(name: str, layer: Layer, domain: Domain) -> None:
    if domain.dim == 2:
        raise InputError(f"The region '{name}' is a layer, but the domain is 2D. Give its points.")
    (low, high), (floor, lid) = layer._span, domain.bounds[:, 2]
    if low >= lid or (high <= floor and not is_endless(domain)):
        raise InputError(
            f"The layer '{name}' lies wholly outside the domain, whose top is at z = {lid:g} m. "
            "Give its bottom and top as values of z, in metres."
        )
