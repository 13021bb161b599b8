"""The public entry to the figures."""

from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from eit_fenicsx.errors import InputError
from eit_fenicsx.plots.calibration import calibration_figure
from eit_fenicsx.plots.corner import corner_figure
from eit_fenicsx.plots.design import design_figure
from eit_fenicsx.plots.fit import fit_figure
from eit_fenicsx.plots.image import image_figure
from eit_fenicsx.plots.ventilation import ventilation_figure
from eit_fenicsx.problem.checks import choice
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.result.calibration import Calibration
from eit_fenicsx.result.design import Design
from eit_fenicsx.result.fit import Fit
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.notebook import draw_png
from eit_fenicsx.result.ventilation import Ventilation
from eit_fenicsx.storage.atomic import PathLike, replacing


def plot(
    result: Fit | Image | Ventilation | Design | Calibration,
    path: PathLike | None = None,
    *,
    truth: Phantom | None = None,
    fade: bool = False,
    corner: bool = False,
) -> Figure:
    """A Matplotlib figure of a result, with the outlines of `truth`; saved if a path is given.

    Of a recording it shows some frames, and a path that ends in `.gif` gets all as an animation.
    With `fade`, an image is pale where its change is not significant. With `corner`, a fit is
    shown by its samples.
    """
    if fade and not isinstance(result, Image):
        raise InputError("Only an image can be faded. Leave out `fade=True`.")
    if corner and not isinstance(result, Fit):
        raise InputError("Only a fit has a corner plot. Leave out corner.")
    match result:
        case Fit():
            figure = (corner_figure if corner else fit_figure)(result, truth)
        case Image():
            figure = image_figure(result, truth, fade)
        case Ventilation():
            figure = ventilation_figure(result)
        case Design():
            figure = design_figure(result)
        case Calibration():
            figure = calibration_figure(result)
        case _:
            raise InputError(
                "plot needs the result of invert or image, or of ventilation, calibrate or "
                f"design, not {result!r:.40}."
            )
    if path is not None and isinstance(result, Image) and Path(path).suffix.lower() == ".gif":
        from eit_fenicsx.plots.animation import write_gif

        write_gif(path, result, fade)
    elif path is not None:
        save_figure(figure, path)
    # Jupyter knows how to show a Matplotlib figure only once pyplot has been used.
    vars(figure)["_repr_png_"] = partial(draw_png, figure)
    return figure


def save_figure(figure: Figure, path: PathLike) -> None:
    ending = choice("figure ending", Path(path).suffix, (".png", ".pdf", ".svg"))
    quickly: Any = {"pil_kwargs": {"compress_level": 2}} if ending == ".png" else {}
    with replacing(path) as scratch:
        figure.savefig(scratch, format=ending[1:], dpi=110, **quickly)
