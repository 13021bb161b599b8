"""The public entry to the figures."""

from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model.model import Model
from eit_fenicsx.plots.body import body_figure, values_figure
from eit_fenicsx.plots.calibration import calibration_figure
from eit_fenicsx.plots.comparison import comparison_figure
from eit_fenicsx.plots.corner import corner_figure
from eit_fenicsx.plots.design import design_figure
from eit_fenicsx.plots.fit import fit_figure
from eit_fenicsx.plots.image import image_figure
from eit_fenicsx.plots.section import SlicePlane, Slices, read_slices
from eit_fenicsx.plots.tank import draw_truth
from eit_fenicsx.plots.titration import titration_figure
from eit_fenicsx.plots.ventilation import ventilation_figure
from eit_fenicsx.problem.checks import choice
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.result.calibration import Calibration
from eit_fenicsx.result.comparison import Comparison
from eit_fenicsx.result.design import Design
from eit_fenicsx.result.fit import Fit
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.notebook import draw_png
from eit_fenicsx.result.titration import Titration
from eit_fenicsx.result.track import Track
from eit_fenicsx.result.ventilation import Ventilation
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.storage.atomic import PathLike, replacing


def plot(
    result: Fit
    | Image
    | Track
    | Ventilation
    | Comparison
    | Titration
    | Design
    | Calibration
    | Model
    | Setup,
    path: PathLike | None = None,
    *,
    truth: Phantom | Field | None = None,
    fade: bool = False,
    corner: bool = False,
    values: ArrayLike | None = None,
    slice: Slices | None = None,
) -> Figure:
    """Make a Matplotlib figure of a `result`, with the outlines of `truth`.

    The figure is saved if there is a `path`, which may end in `.png`, `.pdf` or `.svg`.

    Of a recording it shows some frames, and a path that ends in `.gif` gets all as an animation.
    With `fade`, an image is pale where its change is not significant. With `corner`, a fit is
    shown by its samples.

    Of a `Model` or a `Setup` it shows the mesh with numbered electrodes, or else your `values`, one
    for each cell of `model.mesh`. `slice` chooses the planes of a 3D picture, as in {"z": 0.05},
    {"z": [0.05, 0.1], "x": 0} or "z=0.05". By default they go through the strongest feature.
    """
    if fade and not isinstance(result, Image):
        raise InputError("Only an image can be faded. Leave out `fade=True`.")
    if corner and not isinstance(result, Fit):
        raise InputError("Only a fit has a corner plot. Leave out corner.")
    if values is not None and not isinstance(result, Model | Setup):
        raise InputError("`values` belong to the cells of a model. Plot that in place of a result.")
    sections = None
    if isinstance(result, Fit | Image | Model | Setup):
        sections = read_slices(
            slice, (result if isinstance(result, Setup) else result.setup).domain
        )
    elif slice is not None:
        raise InputError("Only a model, a fit or an image has slices. Leave out the slice.")
    match result:
        case Model():
            figure = _model_figure(result.setup, result.mesh, values, truth, sections)
        case Setup():
            figure = _model_figure(result, Mesh.generate(result), values, truth, sections)
        case Fit():
            figure = corner_figure(result, truth) if corner else fit_figure(result, truth, sections)
        case Image():
            figure = image_figure(result, truth, fade, sections)
        case Track():
            from eit_fenicsx.plots.track import track_figure

            figure = track_figure(result)
        case Ventilation():
            figure = ventilation_figure(result)
        case Comparison():
            figure = comparison_figure(result)
        case Titration():
            figure = titration_figure(result)
        case Design():
            figure = design_figure(result)
        case Calibration():
            figure = calibration_figure(result)
        case _:
            raise InputError(
                "plot needs the result of invert or image, or of ventilation, compare, titrate, "
                f"track, calibrate or design, or a Model, not {result!r:.40}."
            )
    if path is not None and isinstance(result, Image) and Path(path).suffix.lower() == ".gif":
        from eit_fenicsx.plots.animation import write_gif

        write_gif(path, result, fade, sections)
    elif path is not None:
        save_figure(figure, path)
    # Jupyter knows how to show a Matplotlib figure only once pyplot has been used.
    vars(figure)["_repr_png_"] = partial(draw_png, figure)
    return figure


def _model_figure(
    setup: Setup,
    mesh: Mesh,
    values: ArrayLike | None,
    truth: Phantom | Field | None,
    sections: list[SlicePlane] | None,
) -> Figure:
    if values is None:
        if sections is None and mesh.dim == 3 and isinstance(truth, Phantom) and truth.shapes:
            sections = [SlicePlane(1, float(LevelSet(truth.shapes[0]).centre[1]))]
        figure, panels = body_figure(setup, mesh, sections)
    else:
        figure, panels = values_figure(setup, mesh, values, sections)
    for axes, section in panels:
        draw_truth(axes, setup, truth, section)
    return figure


def save_figure(figure: Figure, path: PathLike) -> None:
    ending = choice("figure ending", Path(path).suffix, (".png", ".pdf", ".svg"))
    quickly: Any = {"pil_kwargs": {"compress_level": 2}} if ending == ".png" else {}
    with replacing(path) as scratch:
        figure.savefig(scratch, format=ending[1:], dpi=110, **quickly)
