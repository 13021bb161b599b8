"""The domain with its numbered electrodes; in 3D, a section through it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.bodies.domain import Domain, patches
from eit_fenicsx.problem.bodies.imported import Imported
from eit_fenicsx.problem.bodies.planar import Planar, wall_of
from eit_fenicsx.problem.interior.region import depth_within, is_placed
from eit_fenicsx.problem.interior.shapes import Shape, axes_of
from eit_fenicsx.setup.setup import Setup

# Behind a region's name, which may lie on any colour.
_LABEL = {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 1}


@dataclass(frozen=True)
class Section:
    """The plane on which the coordinate `normal` equals `level`. In 2D, the domain's own."""

    normal: int = 2
    level: float = 0.0

    @property
    def across(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.normal]

    def grid(self, domain: Domain, count: int, margin: float = 0.0) -> Floats:
        """(count, count, dim) points over the bounding box, from its lower left corner."""
        low, high = domain.bounds[:, self.across] + margin * domain.scale * np.array([[-1], [1]])
        return self.points(np.stack(np.meshgrid(*np.linspace(low, high, count).T), -1), domain.dim)

    def points(self, in_plane: Floats, dim: int) -> Floats:
        return in_plane if dim == 2 else np.insert(in_plane, self.normal, self.level, axis=-1)

    def silhouette(self, shape: Shape) -> Floats:
        """(2, n): the outline or, in 3D, the shape as seen along the normal."""
        points = shape.outline[:, self.across]
        return (
            points
            if len(axes_of(shape)) == 2
            else points[scipy.spatial.ConvexHull(points).vertices]
        ).T

    def sample(self, domain: Domain, function: Callable[[Floats], Floats]) -> list[Floats]:
        """The arguments of `contour`, for a function of (n, dim) points."""
        grid = self.grid(domain, 160, margin=0.02)
        values = function(grid.reshape(-1, domain.dim)).reshape(grid.shape[:2])
        return [*np.moveaxis(grid[..., self.across], -1, 0), values]


def sections_through(point: Floats) -> list[Section]:
    """From above, then from the front and from the side."""
    return [Section(axis, float(point[axis])) for axis in (2, 1, 0)]


def draw_tank(axes: Axes, setup: Setup, section: Section | None = None) -> None:
    """Without a `section`, a 3D domain is cut at half its height."""
    domain = setup.domain
    style: dict[str, Any] = {"colors": "0.35", "linewidths": 1}
    section = section or Section(2, float(domain.bounds[:, -1].mean()))
    pieces = [patch[..., section.across] for patch in patches(domain, setup.electrodes)]
    if domain.dim == 3:
        axes.contour(*section.sample(domain, domain.distance), [0], **style)
        axes.set_title(f"{'xyz'[section.normal]} = {section.level:.3g} m", fontsize="medium")
    elif isinstance(domain, Planar | Imported):
        wall = wall_of(domain).ring[None] if isinstance(domain, Planar) else domain.wall
        axes.add_collection(LineCollection(list(wall), **style))
    _draw_regions(axes, setup, section)
    is_plan = section.normal == 2
    ink = (
        {"colors": "black", "linewidths": 4, "antialiaseds": False}
        if is_plan
        else {"colors": "0.6", "linewidths": 0.5}
    )
    axes.add_collection(LineCollection(list(np.vstack(pieces)), **ink))  # type: ignore[arg-type]
    low, high = domain.bounds[:, section.across]
    if is_plan:
        _number(axes, np.array([patch.mean(axis=(0, 1)) for patch in pieces]), domain)
    margin, (x, y) = (0.22 if is_plan else 0.05) * domain.scale, ("xyz"[k] for k in section.across)
    xlim, ylim = np.column_stack([low - margin, high + margin])
    axes.set(xlim=xlim, ylim=ylim, aspect="equal", xlabel=f"{x} (m)", ylabel=f"{y} (m)")


def _draw_regions(axes: Axes, setup: Setup, section: Section) -> None:
    """What shows of each outline, and its name where there is most room."""
    regions, domain = [region for region in setup.regions if is_placed(region)], setup.domain
    if not regions:
        return
    x, y, room = section.sample(domain, domain.distance)
    for region in regions[::-1]:
        depth = section.sample(domain, partial(depth_within, region))[2]
        if (own := np.minimum(depth, room)).max() > 0:
            shown = np.ma.masked_where(room < 0, depth)
            axes.contour(x, y, shown, [0], colors="0.3", linewidths=0.8, linestyles="dotted")
            # Towards the top, since objects and their numbers tend to lie in the middle.
            at = np.where(
                own > min(0.5 * own.max(), 0.09 * domain.scale), y + own, -np.inf
            ).argmax()
            label = f"{region.name}\n{region.conductivity:.3g} S/m"
            style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7, "color": "0.2"}
            axes.text(x.flat[at], y.flat[at], label, parse_math=False, bbox=_LABEL, **style)
        room = np.minimum(room, -depth)


def _number(axes: Axes, centres: Floats, domain: Domain) -> None:
    """Each number lies outside its electrode, unless an earlier one has taken that place."""
    away = centres - domain.bounds[:, :2].mean(axis=0)
    away /= np.linalg.norm(away, axis=1, keepdims=True) + 1e-300
    taken = np.empty((0, 2))
    for k, place in enumerate(centres + 0.11 * domain.scale * away, start=1):
        if (np.linalg.norm(taken - place, axis=1) > 0.13 * domain.scale).all():
            taken = np.vstack([taken, place])
            axes.text(place[0], place[1], str(k), ha="center", va="center", fontsize=8)
