"""The figures of a body: its mesh with numbered electrodes, or one value for each of its cells."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import CenteredNorm, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, weighted_median
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh, areas_in_view, outward_wall
from eit_fenicsx.mesh.shares import region_numbers
from eit_fenicsx.plots.section import SlicePlane, find_strongest, sections_through
from eit_fenicsx.plots.tank import describe_region, draw_tank, list_regions, spread_labels
from eit_fenicsx.problem.bodies.domain import is_endless, is_long
from eit_fenicsx.problem.bodies.facets import measures, normals
from eit_fenicsx.problem.checks import number_array
from eit_fenicsx.problem.electrodes import electrode_heights, inner_electrodes, typical_width
from eit_fenicsx.result.images.raster import Raster
from eit_fenicsx.setup.setup import Setup

_BODY, _ELECTRODE, _PROBE = "#eef1f4", np.array([0.85, 0.45, 0.1]), "#7b3294"
# Towards the eye. Between them the two views show every face of a convex body.
_EYES = {
    "From the front (−y), above": (0.45, -0.77, 0.45),
    "From behind, below": (-0.45, 0.77, -0.45),
}

# A figure, and its panels that show a section.
type Drawn = tuple[Figure, list[tuple[Axes, SlicePlane]]]


def body_figure(setup: Setup, mesh: Mesh, sections: list[SlicePlane] | None) -> Drawn:
    """Show the mesh and the electrodes: in 3D from outside, and cut open if more lies within."""
    domain, numbers = setup.domain, region_numbers(mesh, setup.regions)
    tints: list[Any] = [_BODY, *(colormaps["Set3"](k % 12) for k in range(len(setup.regions)))]
    colours = ScalarMappable(Normalize(-0.5, len(tints) - 0.5), ListedColormap(tints))
    if mesh.dim == 2:
        figure = Figure((6.4, 6), layout="constrained")
        draw_tank(axes := figure.add_subplot(), setup)
        draw_cells(axes, setup, mesh, numbers, colours, SlicePlane())
        axes.triplot(triangulate(mesh), color="0.6", linewidth=0.2, zorder=0.5)
        cuts = [(axes, SlicePlane())]
    else:
        eyes = {"From above": (0.25, -0.6, 0.76)} if is_endless(domain) else _EYES
        middle = [SlicePlane(1, float(domain.bounds[:, 1].mean()))]
        sections = sections or middle * bool(setup.regions or setup.electrodes.placement != "wall")
        figure, panels = _make_panels(len(eyes) + len(sections), 5.0, 6.0)
        _draw_views(panels[: len(eyes)], eyes, setup, mesh)
        cuts = list(zip(panels[len(eyes) :], sections, strict=True))
        for axes, section in cuts:
            draw_tank(axes, setup, section)
            draw_cells(axes, setup, mesh, numbers, colours, section)
        if setup.regions:
            keys = [Patch(fc=tint, ec="0.5") for tint in tints[1:13]]
            names = [describe_region(region).replace("$", r"\$") for region in setup.regions[:12]]
            figure.legend(keys, names, loc="outside lower center", ncols=4, frameon=False)
    kind = "Long body; " if is_long(domain) else ""
    figure.suptitle(f"{kind}{len(mesh.electrodes)} electrodes, {len(mesh.cells):,} cells")
    return figure, cuts


def values_figure(
    setup: Setup, mesh: Mesh, values: ArrayLike, sections: list[SlicePlane] | None
) -> Drawn:
    """Show one value a cell; in 3D by default on three sections through where they stand out."""
    given = number_array("The values", values)
    if given.shape != (len(mesh.cells),) or np.iscomplexobj(given):
        raise InputError(
            f"`values` needs one real number for each of the {len(mesh.cells):,} cells of "
            f"model.mesh, not shape {given.shape}. Of complex values or tensors, give one part."
        )
    areas = areas_in_view(mesh) * np.isfinite(given)
    if not areas.any():
        raise InputError("None of the values is finite, so there is nothing to show.")
    known, weights = given[areas > 0], areas[areas > 0]
    if sections is None:
        usual = weighted_median(known, weights)
        departure = np.where(np.isfinite(given), given - usual, 0)
        sections = (
            [SlicePlane()] if mesh.dim == 2 else sections_through(find_strongest(mesh, departure))
        )
    colours = choose_colours(known)
    figure, panels = _make_panels(
        len(sections), *((6.4, 5.4) if len(sections) == 1 else (3.8, 3.8))
    )
    for axes, section in zip(panels, sections, strict=True):
        draw_tank(axes, setup, section)
        draw_cells(axes, setup, mesh, given, colours, section)
    figure.colorbar(colours, ax=panels, shrink=0.85)
    if caption := list_regions(setup):
        figure.supxlabel(caption, fontsize=9, parse_math=False)
    return figure, list(zip(panels, sections, strict=True))


def choose_colours(values: Floats) -> ScalarMappable:
    """Choose colours about zero for values of both signs, and logarithmic ones for a wide range."""
    low, high = float(values.min()), float(values.max())
    if low < 0 < high:
        return ScalarMappable(CenteredNorm(0, max(-low, high)), "RdBu_r")
    return span_colours(low, high)


def span_colours(low: float, high: float, *, may_be_log: bool = True) -> ScalarMappable:
    """Spread colours from `low` to `high`, logarithmically if they are over a factor 20 apart."""
    if may_be_log and high > 20 * low > 0:
        return ScalarMappable(LogNorm(low, high), "viridis")
    margin = 0.005 * max(abs(low), abs(high)) or 1.0
    return ScalarMappable(Normalize(low - margin, high + margin), "viridis")


def draw_cells(
    axes: Axes,
    setup: Setup,
    mesh: Mesh,
    values: Any,
    colours: ScalarMappable,
    section: SlicePlane,
    **style: Any,
) -> None:
    """Colour a section by one value a cell. The `style` goes to Matplotlib."""
    style |= {"cmap": colours.cmap, "norm": colours.norm}
    if mesh.dim == 2:
        axes.tripcolor(triangulate(mesh), facecolors=values, rasterized=True, zorder=0, **style)
        return
    raster = Raster.at(mesh, setup, section.grid(setup.domain, 240))
    draw_grid(axes, setup, section, np.where(raster.inside, values[raster.cells], np.nan), **style)


def draw_grid(axes: Axes, setup: Setup, section: SlicePlane, values: Any, **style: Any) -> None:
    """Colour a section by the values on its `grid`, under all else."""
    low, high = setup.domain.bounds[:, section.across]
    limits, extent = axes.axis(), (low[0], high[0], low[1], high[1])
    axes.imshow(values, extent=extent, origin="lower", interpolation="nearest", zorder=0, **style)
    axes.axis(limits)


def triangulate(mesh: Mesh) -> Triangulation:
    return Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells)


def _make_panels(count: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    columns = min(count, 4)
    rows = -(-count // columns)
    figure = Figure((width * columns + 0.6 * (count > 1), height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _draw_views(panels: list[Axes], eyes: dict[str, Any], setup: Setup, mesh: Mesh) -> None:
    """Draw the wall's triangles from each eye, and number each electrode where it shows best."""
    domain, wall = setup.domain, outward_wall(mesh)
    low, high = domain.bounds + np.array([[-0.3], [0.3]]) * domain.scale
    wall = wall[((low < (x := mesh.points[wall].mean(axis=1))) & (x < high)).all(axis=1)]
    corners, at_points = mesh.points[wall], np.zeros(len(mesh.points), dtype=int)
    for k, facets in enumerate(mesh.electrodes, start=1):
        at_points[facets] = k
    owner = np.where(np.ptp(at_points[wall], axis=1) == 0, at_points[wall[:, 0]], 0)
    ways = np.array([*eyes.values()]) / np.linalg.norm([*eyes.values()], axis=1, keepdims=True)
    facing, areas = normals(corners) @ ways.T, measures(corners)
    seen = np.array(
        [np.bincount(owner, areas * f.clip(0), len(mesh.electrodes) + 1) for f in facing.T]
    )
    radius = min(typical_width(setup.electrodes), electrode_heights(setup.electrodes).min()) / 2
    probes = inner_electrodes(setup.electrodes, 3)[0] + 1
    best = np.where(
        np.isin(np.arange(seen.shape[1]), probes),
        0,
        (seen.T * 0.9 ** np.arange(len(seen))).argmax(axis=1),
    )
    for view, (axes, title, way) in enumerate(zip(panels, eyes, ways, strict=True)):
        right = np.cross([0, 0, 1], way) / np.hypot(*way[:2])
        screen = np.column_stack([right, np.cross(way, right)])
        front = np.flatnonzero(facing[:, view] > 0)
        front = front[np.argsort(corners[front].mean(axis=1) @ way)]
        shade = 0.7 + 0.3 * facing[front, view, None]
        faces = shade * np.where(owner[front, None] > 0, _ELECTRODE, [0.93, 0.95, 0.98])
        triangles = list(corners[front] @ screen)
        axes.add_collection(
            PolyCollection(triangles, fc=faces, ec=0.8 * faces, lw=0.25, rasterized=True)
        )
        axes.autoscale_view()
        if is_endless(domain):
            x, y = domain.bounds.T[:2]
            ground = np.column_stack([x[[0, 1, 1, 0]], y[[0, 0, 1, 1]], np.zeros(4)]) @ screen
            axes.collections[0].set_clip_path(
                axes.fill(*ground.T, fill=False, ec="0.6", ls="--")[0]
            )
            axes.set(xlim=np.sort(ground[:, 0])[[0, -1]], ylim=np.sort(ground[:, 1])[[0, -1]])
        axes.set(aspect="equal", title=title)
        axes.set_axis_off()
        numbers = np.flatnonzero(best[1:] == view) + 1
        weights = (owner == numbers[:, None]) * areas * facing[:, view].clip(1e-9)
        centres = weights @ corners.mean(axis=1) @ screen / (weights.sum(axis=1)[:, None] + 1e-300)
        _mark_electrodes(axes, numbers, centres, np.isin(numbers, probes), radius)


def _mark_electrodes(
    axes: Axes, numbers: Any, centres: Floats, is_probe: Any, radius: float
) -> None:
    """Put a dot on each electrode, which may be too small to see, and its number close by."""
    axes.scatter(
        centres[:, 0],
        centres[:, 1],
        s=9,
        c=[_PROBE if own else tuple(_ELECTRODE) for own in is_probe],
    )
    room = max(np.ptp(axes.get_xlim()) / 5, np.ptp(axes.get_ylim()) / 5.5) * np.array([0.17, 0.12])
    ways = np.array([[0, 1], [0, -1], [1, 0], [-1, 0], [0, 2.1], [0, -2.1], [2, 0], [-2, 0]])
    for k, (x, y) in spread_labels(
        (x + (0.5 * room + np.clip(radius, 0.4 * room, 2 * room)) * ways for x in centres), room
    ).items():
        colour = _PROBE if is_probe[k] else "black"
        axes.text(x, y, str(numbers[k]), ha="center", va="center", fontsize=8, color=colour)
