"""The domain with its regions and numbered electrodes; in 3D, a section through it."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from eit_fenicsx.arrays import Floats
from eit_fenicsx.plots.section import SlicePlane
from eit_fenicsx.problem.bodies.domain import Domain, patches, pixel_centres, wall_lines
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.region import Region, covers, depth_within, is_placed
from eit_fenicsx.setup.setup import Setup

# Behind a region's name, which may lie on any colour.
_LABEL = {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 1}
# An electrode that is drawn within this share of the scale from a section's wall lies on that.
_ON_WALL = 0.02
# More numbers than this would hide what a 3D body's section shows.
_MOST_NUMBERS = 32


def draw_tank(axes: Axes, setup: Setup, section: SlicePlane | None = None) -> None:
    """Draw the wall, the regions and the electrodes. By default a 3D body is cut at half height.

    Electrodes on the wall that is drawn are thick. Any other is a thin outline, which hides little.
    """
    domain = setup.domain
    style: dict[str, Any] = {"colors": "0.35", "linewidths": 1}
    section = section or SlicePlane(2, float(domain.bounds[:, -1].mean()))
    if domain.dim == 3:
        x, y, depth = section.sample(domain, domain.distance)
        if depth.min() < 0 < depth.max():
            axes.contour(x, y, depth, [0], **style)
        level = round(section.level, 2 - int(np.floor(np.log10(domain.scale)))) + 0.0
        axes.set_title(f"{'xyz'[section.normal]} = {level:.10g} m", fontsize="medium")
    else:
        axes.add_collection(LineCollection(list(wall_lines(domain)), **style))
    _draw_regions(axes, setup, section)

    rims = [patch[..., section.across] for patch in patches(domain, setup.electrodes)]
    is_thick = np.array([_is_on_wall(domain, section, rim) for rim in rims])
    thick: dict[str, Any] = {"colors": "black", "antialiaseds": False}
    thick["linewidths"] = 4 if section.normal == 2 else 2
    thin: dict[str, Any] = {"colors": "0.3" if domain.dim == 2 else "0.55", "linewidths": 0.5}
    for chosen, ink in ((is_thick, thick), (~is_thick, thin)):
        if chosen.any():
            lines = np.vstack([rims[k] for k in np.flatnonzero(chosen)])
            axes.add_collection(LineCollection(list(lines), **ink))
    is_plan = section.normal == 2
    if is_plan:
        _number_electrodes(axes, rims, is_thick, domain)
    margin = (0.22 if is_plan and is_thick.any() else 0.05) * domain.scale
    (low, high), names = domain.bounds[:, section.across], ["xyz"[k] for k in section.across]
    xlim, ylim = np.column_stack([low - margin, high + margin])
    axes.set(
        xlim=xlim, ylim=ylim, aspect="equal", xlabel=f"{names[0]} (m)", ylabel=f"{names[1]} (m)"
    )
    if domain.dim == 3:
        axes.locator_params(nbins=4)
    if np.ptp(ylim) > 2.5 * np.ptp(xlim):
        axes.set_xticks([float(f"{xlim.mean():.2g}") if abs(xlim.mean()) > margin else 0])


def draw_truth(axes: Axes, setup: Setup, truth: Any, section: SlicePlane) -> None:
    """Dash a phantom's outlines, or the line half-way between a field's extremes."""
    if truth is None or isinstance(truth, Phantom):
        for shape in truth.shapes if truth else ():
            label = f"truth: σ = {shape.sigma:.3g} S/m"
            axes.fill(*section.silhouette(shape), fill=False, ls="--", label=label)
        return
    grid = section.grid(setup.domain, 160)
    sigma = sample_real_part(truth, setup.domain, grid)
    x, y = np.moveaxis(grid[..., section.across], -1, 0)
    whole = sample_real_part(truth, setup.domain, pixel_centres(setup.domain, 24))
    if np.nanmin(sigma) < (level := (np.nanmin(whole) + np.nanmax(whole)) / 2) < np.nanmax(sigma):
        axes.contour(x, y, sigma, [level], colors="black", linestyles="--", linewidths=1)


def sample_real_part(field: Any, domain: Domain, points: Floats) -> Floats:
    """Sample the real part of a field's σ at (..., dim) points; NaN outside the body.

    Of a tensor it is the mean of the principal values.
    """
    flat = points.reshape(-1, domain.dim)
    is_inside, values = domain.distance(flat) >= 0, np.full(len(flat), np.nan)
    sigma = np.real(field.conductivity(flat[is_inside]))
    values[is_inside] = sigma if sigma.ndim == 1 else np.trace(sigma, 0, 1, 2) / domain.dim
    return values.reshape(points.shape[:-1])


def describe_region(region: Region, between: str = " ") -> str:
    """Give a region's name and conductivity; of a tensor, the range of its principal values."""
    values = [region.conductivity]
    if region.anisotropy:
        tensor = region.conductivity * np.array(region.anisotropy)
        values = np.linalg.eigvalsh(tensor.real)[[0, -1]].tolist()
    return f"{region.name}{between}{' to '.join(f'{value:.3g}' for value in values)} S/m"


def list_regions(setup: Setup) -> str:
    """Write the caption that names a 3D body's regions, for which its sections have no room."""
    if setup.domain.dim == 2 or not setup.regions:
        return ""
    more = f"; and {len(setup.regions) - 5} more" if len(setup.regions) > 5 else ""
    return "Dotted: " + "; ".join(map(describe_region, setup.regions[:5])) + more


def has_background(setup: Setup) -> bool:
    """Whether any of the body lies outside the regions, and so has the background's value."""
    domain, regions = setup.domain, [region for region in setup.regions if is_placed(region)]
    if not regions:
        return True
    points = np.random.default_rng(0).uniform(
        domain.bounds[0], domain.bounds[1], (2000, domain.dim)
    )
    points = points[domain.distance(points) > 1e-3 * domain.scale]
    return not np.any([covers(region, points) for region in regions], axis=0).all()


def spread_labels(choices: Iterable[Floats], room: Floats) -> dict[int, Floats]:
    """Give each label, by its index, the first of its (n, 2) places that is still free.

    A label takes the width and height `room`. One with no free place is left out.
    """
    taken: dict[int, Floats] = {}
    for k, places in enumerate(choices):
        others = np.reshape([*taken.values()], (-1, 2))
        is_free = (np.abs(places[:, None] - others) > room).any(axis=2).all(axis=1)
        if is_free.any():
            taken[k] = places[is_free.argmax()]
    return taken


def _is_on_wall(domain: Domain, section: SlicePlane, rim: Floats) -> bool:
    """Whether an electrode's (n, 2, 2) segments are drawn along the section's own wall."""
    points = section.points(rim[:: 1 + len(rim) // 8, 0], domain.dim)
    near = min(_ON_WALL * domain.scale, np.ptp(domain.bounds, axis=0).min() / 4)
    if domain.dim == 3:  # just under a lid, every point is near the wall
        low, high = domain.bounds[:, section.normal]
        points[:, section.normal] = np.clip(section.level, low + 2 * near, high - 2 * near)
    return bool(np.abs(domain.distance(points)).max() < near)


def _draw_regions(axes: Axes, setup: Setup, section: SlicePlane) -> None:
    """Draw what shows of each outline and, in 2D, its name where there is most room."""
    regions, domain = [region for region in setup.regions if is_placed(region)], setup.domain
    if not regions:
        return
    x, y, room = section.sample(domain, domain.distance)
    is_free = np.ones(x.shape, dtype=bool)
    for region in regions[::-1]:
        depth = section.sample(domain, partial(depth_within, region))[2]
        own, shown = np.minimum(depth, room), np.ma.masked_where(room < 0, depth)
        if own.max() > 0 > shown.min():
            axes.contour(x, y, shown, [0], colors="0.3", linewidths=0.8, linestyles="dotted")
        if domain.dim == 2 and (own := own * is_free).max() > 0:
            # Towards the top, since objects and their numbers tend to lie in the middle.
            is_roomy = own > min(0.5 * own.max(), 0.09 * domain.scale)
            at = np.where(is_roomy, y + own, -np.inf).argmax()
            label = describe_region(region, "\n")
            style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7, "color": "0.2"}
            axes.text(x.flat[at], y.flat[at], label, parse_math=False, bbox=_LABEL, **style)
            is_free &= np.hypot((x - x.flat[at]) / 2.5, y - y.flat[at]) > 0.16 * domain.scale
        room = np.minimum(room, -depth)


def _number_electrodes(
    axes: Axes, rims: list[Floats], is_thick: np.ndarray, domain: Domain
) -> None:
    """Write each number outside the wall, or else beside its electrode, unless there is no room."""
    centres, scale = np.array([rim.mean(axis=(0, 1)) for rim in rims]), domain.scale
    away = centres - domain.bounds[:, :2].mean(axis=0)
    lengths = np.linalg.norm(away, axis=1, keepdims=True)
    beside = np.array([rim.max(axis=(0, 1)) for rim in rims]) + np.array([0.035, 0.015]) * scale
    places = np.where(is_thick[:, None], centres + 0.11 * scale * away / (lengths + 1e-300), beside)
    is_band = is_thick & (np.array([np.ptp(rim, axis=(0, 1)).min() for rim in rims]) > 1.5 * scale)
    is_shown = np.where(is_thick, ~is_band, domain.dim == 2 or (~is_thick).sum() <= _MOST_NUMBERS)
    choices = (places[k : k + int(shown)] for k, shown in enumerate(is_shown))
    for k, (x, y) in spread_labels(choices, np.array([0.12, 0.08]) * scale).items():
        size, colour = (8, "black") if is_thick[k] else (6 + (domain.dim == 2), "0.2")
        axes.text(x, y, str(k + 1), ha="center", va="center", fontsize=size, color=colour)
