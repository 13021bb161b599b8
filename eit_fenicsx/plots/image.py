"""The figure of an image: one frame, some frames of a recording, or the segments."""

from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.mesh import areas_in_view
from eit_fenicsx.plots.body import draw_cells, draw_grid, span_colours
from eit_fenicsx.plots.section import SlicePlane, find_strongest, sections_through
from eit_fenicsx.plots.style import CONDUCTIVE, RESISTIVE, format_status
from eit_fenicsx.plots.tank import draw_tank, draw_truth, has_background, list_regions
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.materials import VACUUM_PERMITTIVITY
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.images.cell_image import (
    background_of,
    is_segmented,
    sample_pixels,
    sample_probabilities,
    shown,
)
from eit_fenicsx.result.images.raster import Raster

_SEGMENTS = {"background": "#f7f7f7", "resistive": RESISTIVE, "conductive": CONDUCTIVE}
# Of a single panel. Finding them anew would double the time to draw it.
_MARGINS = {"left": 0.125, "right": 0.95, "bottom": 0.11, "top": 0.93}
_COLUMNS, _MOST_PANELS = 4, 12
# So that no outlier sets them, the colours miss these shares of the body and of the frames.
_OUTLIERS, _RARE = 1e-3, 0.15
# A faded change keeps this opacity up to one standard error, and is whole from two.
_FAINTEST = 0.12
_FADED = "Faded where the change is under two standard errors", "Faded where the class is in doubt"


class Scale(NamedTuple):
    """One range of colours for all frames. They show the real part of `factor` times the values."""

    colours: ScalarMappable
    factor: complex
    label: str

    @classmethod
    def of(cls, image: Image, *, permittivity: bool = False) -> Self:
        if is_segmented(image):
            norm: Normalize = BoundaryNorm(np.arange(4) - 0.5, 3)
            return cls(ScalarMappable(norm, ListedColormap(list(_SEGMENTS.values()))), 1.0, "")
        # Without a calibration, only ratios to the background are known.
        size = 1.0 if image.is_calibrated else 100 / abs(image.background)
        unit = "S/m" if image.is_calibrated else "% of the background"
        label, hertz = f"conductivity ({unit})", image.options.get("frequencies", ())
        if permittivity and image.is_calibrated and len(hertz) == 1:
            size, label = 1 / (2 * np.pi * hertz[0] * VACUUM_PERMITTIVITY), "relative permittivity"
        elif permittivity:
            label = f"permittivity, as ωε ({unit})"
        factor = -1j * size if permittivity else size
        low, high = _find_range(image, factor)
        if image.is_difference:
            # A fall ends at zero conductivity, while a rise has no end.
            most = max(-low, high, 1e-9 * size * abs(image.background))
            norm = TwoSlopeNorm(0.0, -min(most, size * np.max(np.abs(background_of(image)))), most)
            return cls(ScalarMappable(norm, colormaps["RdBu_r"]), factor, f"change of {label}")
        return cls(span_colours(low, high, may_be_log=not permittivity), factor, label)


def image_figure(
    image: Image,
    truth: Phantom | Field | None,
    fade: bool = False,
    sections: list[SlicePlane] | None = None,
) -> Figure:
    """Draw an image. A 3D frame gets all the sections, and each frame of a recording the first.

    Admittivities get all that twice: conductivity on the left, and permittivity on the right.
    """
    scales = [
        Scale.of(image, permittivity=bool(k)) for k in range(1 + np.iscomplexobj(image.background))
    ]
    count = min(len(image), _MOST_PANELS // len(scales))
    sections = sections or choose_sections(image)
    frames = np.linspace(0, len(image) - 1, count).round().astype(int)
    panels = [(k, s) for k in frames for s in (sections if len(image) == 1 else sections[:1])]
    figure, groups = blank_figure(image, scales, [section for _, section in panels], fade)
    for scale, group in zip(scales, groups, strict=True):
        for axes, (k, section) in zip(group, panels, strict=True):
            _draw_frame(axes, image[k], scale, section, fade)
            draw_truth(axes, image.setup, truth, section)
            if len(image) > 1:
                axes.set_title(frame_label(image, k), fontsize=10)
    return figure


def frame_label(image: Image, k: int) -> str:
    if len(hertz := image.options.get("frequencies", ())) == len(image) > 1:
        return f"{hertz[k]:g} Hz"
    return f"frame {k + 1}" + ("" if image.times is None else f", {image.times[k]:.2f} s")


def choose_sections(image: Image) -> list[SlicePlane]:
    """Cut a 3D image through its strongest change, in the strongest of a sample of frames."""
    if image.mesh.dim == 2:
        return [SlicePlane()]
    frames = (image[k].change for k in range(0, len(image), -(-len(image) // _MOST_PANELS)))
    changes = np.nan_to_num([np.abs(x) if np.iscomplexobj(x) else x for x in frames])
    strongest = changes[np.argmax(changes**2 @ areas_in_view(image.mesh))]
    return sections_through(find_strongest(image.mesh, strongest))


def blank_figure(
    image: Image, scales: list[Scale], sections: list[SlicePlane], fade: bool
) -> tuple[Figure, list[list[Axes]]]:
    """Draw all but the values: for each scale its colour bar and a tank for each section."""
    columns = min(len(sections), _COLUMNS // len(scales))
    rows = -(-len(sections) // columns)
    width, height = (6.4, 5.4) if rows * columns == 1 else (3.2 * columns + 1.2, 3.2 * rows + 0.5)
    shares = [section.width_share(image.setup.domain) for section in sections[:columns]]
    if rows == 1 and image.mesh.dim == 3:
        width, height = 3.6 * sum(shares) + 1.6, 4.2
    is_plain = rows * columns * len(scales) == 1 and image.mesh.dim == 2
    margins = _MARGINS if is_plain else {}
    figure = Figure((width * len(scales), height))
    if not is_plain:  # that layout leaves the first label of a panel with equal axes no room
        figure.set_layout_engine("constrained", rect=(0.015, 0.01, 0.98, 0.99))
    groups = []
    for scale, place in zip(scales, figure.add_gridspec(1, len(scales), **margins), strict=True):  # type: ignore[call-overload]
        grid = place.subgridspec(rows, columns, width_ratios=shares if rows == 1 else None)
        groups.append(panels := [figure.add_subplot(grid[k]) for k in range(len(sections))])
        for axes, section in zip(panels, sections, strict=True):
            draw_tank(axes, image.setup, section)
            if image.setup.anatomy and len(panels) == 1:
                axes.set(xlabel="right  ←  x (m)  →  left", ylabel="back  ←  y (m)  →  front")
            if len(panels) > 1 and len(image) > 1:
                axes.set_axis_off()
        _draw_bar(figure, panels, image, scale)
    is_uniform = np.ndim(background_of(image)) == 0 or bool(image.setup.regions)
    is_stated = image.is_calibrated and is_uniform and has_background(image.setup)
    background = f"; background {image.background:.4g} S/m" if is_stated else ""
    figure.suptitle(format_status(image.status) + background)
    if lines := [*filter(None, [list_regions(image.setup), fade * _FADED[is_segmented(image)]])]:
        figure.supxlabel("\n".join(lines), fontsize=9, parse_math=False)
    return figure, groups


def _draw_bar(figure: Figure, panels: list[Axes], image: Image, scale: Scale) -> None:
    bar = figure.colorbar(scale.colours, ax=panels, label=scale.label, shrink=0.85)
    if is_segmented(image):
        bar.set_ticks(range(len(_SEGMENTS)), labels=list(_SEGMENTS))
        bar.minorticks_off()
    elif image.is_difference:  # the two halves may differ in scale, so each gets its own ticks
        low, high = scale.colours.get_clim()
        ticks = np.unique(
            [
                t
                for end in (low, high)
                for t in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, end)
            ]
        )
        bar.set_ticks(ticks[(low <= ticks) & (ticks <= high)].tolist())


def opacity(image: Image, scale: Scale, raster: Raster | None = None) -> Floats:
    """Compute how opaque one faded frame is, on the raster or else in the cells."""
    if raster and is_segmented(image):
        certainty = 2 * sample_probabilities(image, raster).max(axis=0) - 1
    else:
        change, std = (np.abs((scale.factor * v).real) for v in (image.change, image.std))
        certainty = np.nan_to_num(change / std.clip(1e-300) - 1)[raster.cells if raster else ...]
    return _FAINTEST + (1 - _FAINTEST) * certainty.clip(0, 1)


def _draw_frame(axes: Axes, image: Image, scale: Scale, section: SlicePlane, fade: bool) -> None:
    if not is_segmented(image) and image.mesh.dim == 2:
        in_cells = (scale.factor * shown(image)).real
        alpha = opacity(image, scale) if fade else None
        draw_cells(axes, image.setup, image.mesh, in_cells, scale.colours, section, alpha=alpha)
        return
    style: dict[str, Any] = {"cmap": scale.colours.cmap, "norm": scale.colours.norm}
    grid = section.grid(image.setup.domain, 512 if image.mesh.dim == 2 else 200)
    raster = Raster.at(image.mesh, image.setup, grid)
    values = (scale.factor * sample_pixels(image, raster)).real
    style |= {"alpha": opacity(image, scale, raster)} if fade else {}
    visible = values if not is_segmented(image) else np.ma.masked_equal(values, 0)
    draw_grid(axes, image.setup, section, visible, **style)


def _find_range(image: Image, factor: complex) -> Floats:
    """Find the lowest and the highest usual value in up to 200 frames of the recording."""
    frames = ((factor * shown(image[k])).real for k in range(0, len(image), -(-len(image) // 200)))
    share, areas = [_OUTLIERS, 1 - _OUTLIERS], areas_in_view(image.mesh)
    ends = [
        np.quantile(v, share, weights=areas, method="inverted_cdf")
        for v in frames
        if np.isfinite(v).all()
    ]
    uniform = 0.0 if image.is_difference else (factor * image.background).real
    lows, highs = np.transpose(ends or [np.full(2, uniform)])
    low = np.quantile(lows, _RARE, method="lower")
    high = np.quantile(highs, 1 - _RARE, method="higher")
    return np.array([min(low, uniform), max(high, uniform)])
