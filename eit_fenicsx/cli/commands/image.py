"""The command `image`."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Context, Exit, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.data import DifferenceOptions
from eit_fenicsx.cli.plotter import Plotter
from eit_fenicsx.cli.report import PICTURES, print_json, say, say_note
from eit_fenicsx.parallel import is_first_rank

log = logging.getLogger(__name__)

_VOXELS = 64  # a side. 256 would be 17 million, which is hundreds to a cell.
_TARGET = "R,X,Y,SIGMA"
_PICTURES, _VALUES = (*PICTURES, ".gif"), (".npy", ".mat", ".xdmf")


def image(
    context: Context,
    given: DifferenceOptions,
    output: Annotated[
        list[Path] | None,
        Option("--output", "-o", help="png, pdf, svg, gif, npy, mat or xdmf. May be repeated."),
    ] = None,
    segment: Annotated[
        bool, Option("--segment", help="Find objects: 0 background, 1 resistive, 2 conductive.")
    ] = False,
    prior: Annotated[str, Option(metavar="P", help="smoothness, noser or tv.")] = "smoothness",
    weight: Annotated[
        float | None,
        Option(help="The prior's weight; larger is flatter. Default: chosen from the data."),
    ] = None,
    linear: Annotated[
        bool, Option("--linear", help="Take one linear step, as for a recording.")
    ] = False,
    method: Annotated[
        str, Option(metavar="M", help="map, greit to compare with, or resting for a chest.")
    ] = "map",
    noise_figure: Annotated[
        float | None, Option(help="GREIT's noise figure. Default: 0.5.")
    ] = None,
    target: Annotated[
        str | None,
        Option(metavar=_TARGET, help="A known circle, to print GREIT's figures of merit."),
    ] = None,
    background: Annotated[
        Path | None,
        Option(help="To image about: a saved image (.mat), or a .npy of one sigma a cell."),
    ] = None,
    pixels: Annotated[
        int,
        Option(min=1, max=4096, help="Pixels a side, in npy and mat files. In 3D 64 unless given."),
    ] = 256,
    noise: options.StatedNoise = None,
    max_iterations: options.Iterations = 60,
    as_json: options.Json = False,
    *,
    fade: Annotated[
        bool, Option("--fade", help="In pictures, fade what is not significant.")
    ] = False,
    slices: options.Slice = None,
    bounds: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Keep the conductivity between these, in S/m.")
    ] = None,
    within: Annotated[
        str | None, Option(metavar="REGION", help="Let only this region of the setup change.")
    ] = None,
    correlation_time: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Let each image of a recording draw on frames this near."),
    ] = None,
    solver: options.ModelOptions,
) -> None:
    """Make an image of the conductivity, or of its change from a reference.

    Without -o, it goes to eit-NAME.png, after the data file.
    """
    from eit_fenicsx.methods.images.background import read_background

    paths = output or [Path(f"eit-{given.data.stem}.png")]
    for path in paths:
        options.check_output(path, *_PICTURES, *_VALUES)
        if path.suffix.lower() == ".xdmf":  # its arrays go beside it
            options.check_output(path.with_suffix(".h5"), ".h5")
    circle = eit.Circle(*options.numbers("--target", target, _TARGET, 4)) if target else None
    limits = options.numbers("--bounds", bounds, "LOW,HIGH", 2) if bounds else None
    known = None if background is None else read_background(background)
    setup, measured, empty = given.load()
    if slices:
        from eit_fenicsx.plots.section import read_slices

        read_slices(slices, setup.domain)  # so that a bad one is refused before the work
    is_plain = not (fade or slices) and measured.values.ndim == 1
    png = next((path for path in paths if is_plain and path.suffix.lower() == ".png"), None)
    plotter = Plotter(eit.Image, is_wanted=png is not None)
    result = eit.image(
        solver.model_for(setup, measured),
        measured,
        reference=empty,
        prior=prior,
        weight=weight,
        segment=segment,
        linear=linear,
        noise=noise,
        max_iterations=max_iterations,
        admittivity=given.admittivity,
        frequency_difference=given.frequency_difference,
        method=method,
        noise_figure=noise_figure,
        background=known,
        bounds=(limits[0], limits[1]) if limits else None,
        within=within,
        correlation_time=correlation_time,
    )
    if result.mesh.dim == 3 and not options.is_given(context, "pixels"):
        pixels = _VOXELS
    merit = result.figures_of_merit(circle) if circle else {}
    for path in paths if is_first_rank() else ():
        log.info("Writing %s", path)
        if path == png:
            plotter.plot(result, path)
        elif path.suffix.lower() in _PICTURES:
            eit.plot(result, path, fade=fade, slice=slices or None)
        else:
            result.save(path, pixels)
    if as_json:
        from eit_fenicsx.result.image import summary

        print_json(summary(result) | ({"figures_of_merit": merit} if merit else {}))
    else:
        _print_image(result)
        for name, value in merit.items():
            say(f"{name.replace('_', ' ').capitalize()}: {value:.3f}")
        say(f"Wrote {' and '.join(map(str, paths))}.")
    if result.status != "converged":
        raise Exit(1)


def _print_image(result: "eit.Image") -> None:
    say(f"Status: {result.status}. {result.message}")
    kind = "Difference" if result.is_difference else "Absolute"
    frames = f"images of {len(result)} frames" if len(result) > 1 else "image"
    unit = f", background {result.background:.4g} S/m" if result.is_calibrated else ""
    say(f"{kind} {frames} on {len(result.mesh.cells)} cells{unit}.")
    if len(result) > 1:
        rate = result.frame_rate
        say(
            f"{rate:.4g} frames a second."
            if rate
            else "The frame rate is unknown, so time is counted in frames."
        )
    if result.weight is None:
        areas = result.mesh.areas / result.mesh.areas.sum()
        resistive, conductive = (areas[result.segments == k].sum() for k in (1, 2))
        say(f"Of the body, {resistive:.1%} is resistive and {conductive:.1%} conductive.")
    elif "noise_figure" in result.options:
        say(f"GREIT at a noise figure of {result.options['noise_figure']:g}.")
    else:
        source = "as stated" if result.options["weight_stated"] else "chosen from the data"
        say(f"Prior {result.options['prior']}, weight {result.weight:.3g}, {source}.")
    if seconds := result.options.get("correlation_time"):
        say(f"Prior in time with a correlation time of {seconds:g} s.")
    base = "change from the reference" if result.is_difference else "data"
    say(f"Residual: {100 * result.relative_residual:.3g}% of the {base}.")
    for warning in result.warnings:
        say_note(warning)
