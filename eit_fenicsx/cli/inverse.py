"""The commands `demo` and `invert`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

import eit_fenicsx as eit
from eit_fenicsx.cli import frames, options
from eit_fenicsx.cli.report import print_fit, print_json, say
from eit_fenicsx.errors import InputError
from eit_fenicsx.parallel import is_first_rank
from eit_fenicsx.storage.atomic import check_writable, replacing

if TYPE_CHECKING:
    from eit_fenicsx.problem.phantom import Phantom
    from eit_fenicsx.result.fit import Fit

log = logging.getLogger(__name__)

_RESULT, _FIGURE = "fit.json", "fit.png"
Folder = Annotated[
    Path | None, Option("--output", "-o", metavar="DIR", help=f"For {_RESULT} and {_FIGURE}.")
]


def demo(
    output: Folder = Path("eit-demo"),
    noise: options.Noise = 5e-4,
    seed: options.Seed = 0,
    backend: options.Backend = None,
    quality: options.Quality = "default",
    device: options.Device = "cpu",
    as_json: options.Json = False,
) -> None:
    """Simulate a circle with noise on one mesh, and find it again on another."""
    assert output is not None
    _check_folder(output)
    model = options.build_model("paper", backend, quality, None, None, device)
    truth = eit.Phantom(0.7, [eit.Circle(r=0.3, x=0.4, y=0.35, sigma=2.1)])
    finer = eit.Mesh.generate(model.setup, quality, size=0.035)
    source = eit.Model(model.setup, model.backend, quality=quality, mesh=finer, device=device)
    fit = eit.invert(model, source.simulate(truth, noise=noise, seed=seed), noise=noise)
    _finish(replace(fit, options={**fit.options, "seed": seed}), output, as_json, truth)


def invert(
    data: frames.Data,
    setup: options.Setup = "paper",
    reference: frames.Reference = None,
    circles: Annotated[
        str | None, Option(metavar="N", help="How many (in 3D, spheres), or auto. Default: 1.")
    ] = None,
    shape: Annotated[
        list[str] | None,
        Option(metavar="KIND", help="circle, ellipse, fourier or sphere. May be repeated."),
    ] = None,
    fix: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A known value: sigma, r_2, background, ..."),
    ] = None,
    noise: Annotated[
        float | None, Option(help="Relative to the data's root mean square. Default: estimated.")
    ] = None,
    max_iterations: Annotated[int, Option(help="Of Levenberg-Marquardt.")] = 100,
    output: Folder = None,
    variable: frames.Variable = None,
    reference_variable: frames.ReferenceVariable = None,
    selection: frames.Frames = None,
    reference_frames: frames.ReferenceFrames = None,
    patterns: frames.Patterns = None,
    data_order: frames.DataOrder = None,
    polarity: frames.Polarity = None,
    exclude: frames.Exclude = None,
    current: frames.Current = None,
    scale: frames.Scale = None,
    as_json: options.Json = False,
    backend: options.Backend = None,
    quality: options.Quality = "default",
    mesh: options.Mesh = None,
    order: options.Order = None,
    device: options.Device = "cpu",
    preconditioner: options.Preconditioner = "auto",
    petsc_option: options.PetscOptions = None,
) -> None:
    """Find the position, size and conductivity of objects.

    Without -o, results go to the folder eit-NAME, after the data file.
    """
    output = output or Path(f"eit-{data.stem}")
    _check_folder(output)
    rig, measured, empty = frames.load(
        data,
        setup,
        reference=reference,
        variable=variable,
        reference_variable=reference_variable,
        frames=selection,
        reference_frames=reference_frames,
        patterns=patterns,
        data_order=data_order,
        polarity=polarity,
        exclude=exclude,
        current=current,
        scale=scale,
    )
    fixed = _fixed(fix or [])
    model = options.build_model(
        rig, backend, quality, mesh, order, device, preconditioner, petsc_option
    )
    fit = eit.invert(
        model,
        measured,
        reference=empty,
        circles=int(circles) if circles and circles.removeprefix("-").isdecimal() else circles,
        shapes=shape,
        fixed=fixed,
        noise=noise,
        max_iterations=max_iterations,
    )
    _finish(fit, output, as_json)


def _fixed(assignments: list[str]) -> dict[str, Any]:
    fixed = {}
    for text in assignments:
        name, _, value = text.partition("=")
        name = name.strip().lower()
        if name in fixed:
            raise InputError(f"--fix gives {name} twice. Remove one.")
        count = None if name == "contact_impedance" else 1
        values = options.numbers("--fix", value or text, "NAME=VALUE, as in sigma=1.4", count)
        fixed[name] = values if len(values) > 1 else values[0]
    return fixed


def _check_folder(folder: Path) -> None:
    check_writable(folder, folder=True)
    for name in (_RESULT, _FIGURE):
        check_writable(folder / name)


def _finish(fit: "Fit", folder: Path, as_json: bool, truth: "Phantom | None" = None) -> None:
    from eit_fenicsx.result.record import summary

    if is_first_rank():
        log.info("Drawing")
        # The figure moves into place only once the result is written, so the two belong together.
        with replacing(folder / _FIGURE) as figure:
            eit.plot(fit, figure, truth=truth)
            fit.save(folder / _RESULT)
    if as_json:
        for note in fit.warnings:
            log.warning(note)
        print_json(summary(fit))
    else:
        print_fit(fit, truth)
        say(f"Wrote {folder / _RESULT} and {folder / _FIGURE}.")
    if fit.status != "converged":
        raise Exit(1)
