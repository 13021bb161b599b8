"""The command `simulate`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import eit_fenicsx as eit
from eit_fenicsx.cli import options
from eit_fenicsx.cli.report import describe_model, say
from eit_fenicsx.errors import InputError
from eit_fenicsx.parallel import is_first_rank

_CIRCLE, _ELLIPSE = "R,X,Y,SIGMA", "A,B,X,Y,ANGLE,SIGMA"
_FOURIER, _SPHERE = "R,X,Y,SIGMA,COS2,SIN2,...", "R,X,Y,Z,SIGMA"
_FORMS = {"circle": _CIRCLE, "ellipse": _ELLIPSE, "fourier": _FOURIER, "sphere": _SPHERE}
_BACKGROUND = "one number, such as 0.5 or 0.5+0.1j"


def simulate(
    output: Annotated[Path, Option("--output", "-o", help="The CSV file to write.")],
    background: Annotated[str, Option(metavar="SIGMA", help="Around the shapes, in S/m.")],
    setup: options.Setup = "paper",
    circle: Annotated[list[str] | None, Option(metavar=_CIRCLE, help="May be repeated.")] = None,
    ellipse: Annotated[list[str] | None, Option(metavar=_ELLIPSE, help="Likewise.")] = None,
    fourier: Annotated[list[str] | None, Option(metavar=_FOURIER, help="Likewise.")] = None,
    sphere: Annotated[list[str] | None, Option(metavar=_SPHERE, help="Likewise, in 3D.")] = None,
    frequency: Annotated[
        list[str] | None, Option(metavar="HZ,...", help="One or several, for permittivities.")
    ] = None,
    potentials: Annotated[
        Path | None, Option(help="Also write the potentials, as .vtu or .xdmf for ParaView.")
    ] = None,
    noise: options.Noise = 0.0,
    seed: options.Seed = 0,
    *,
    solver: options.ModelOptions,
) -> None:
    """Write the voltages of shapes in a uniform background.

    A SIGMA is a conductivity in S/m, or an admittivity such as 0.5+0.1j. With --frequency it may be
    CONDUCTIVITY:PERMITTIVITY, the latter relative, then :DELTA:TAU:ALPHA for each Cole-Cole term.
    """
    import numpy as np

    from eit_fenicsx.files.delimited import write_csv
    from eit_fenicsx.mesh.paraview import ENDINGS, write_fields
    from eit_fenicsx.model.model import discretisation
    from eit_fenicsx.problem.phantom import shape_numbers

    options.check_output(output, ".csv", ".txt")
    if potentials:
        options.check_output(potentials, *ENDINGS)
    frequencies = _frequencies(frequency or [])
    shapes = {"circle": circle, "ellipse": ellipse, "fourier": fourier, "sphere": sphere}
    phantoms = {hertz: _phantom(background, shapes, hertz) for hertz in frequencies or [None]}
    model, rng = solver.model(eit.Setup.load(setup)), np.random.default_rng(seed)
    voltages, on_points, on_cells = [], dict[str, Any](), dict[str, Any]()
    for hertz, phantom in phantoms.items():
        voltages.append(model.simulate(phantom, noise=noise, seed=rng))
        if potentials:
            at = f"_{hertz:.12g}Hz" if len(phantoms) > 1 else ""
            for k, u in enumerate(model.potentials(phantom), start=1):
                on_points |= _parts(f"potential_{k}{at}", u)
            centroids, around = (
                model.mesh.centroids,
                discretisation(model).known(phantom.background),
            )
            sigma = np.where(
                shape_numbers(phantom, centroids), phantom.conductivity(centroids), around
            )
            on_cells |= _parts(f"conductivity{at}", sigma)
    if is_first_rank():
        table = np.array(voltages) if frequencies else voltages[0]
        write_csv(output, model.setup.protocol, table, frequencies or None)
        if potentials:
            write_fields(potentials, model.mesh, on_points, on_cells)
    each = f" at each of {len(phantoms)} frequencies" if len(phantoms) > 1 else ""
    say(f"Wrote {output}: {len(voltages[0])} voltages{each} ({describe_model(model)}).")


def _frequencies(texts: list[str]) -> list[Any]:
    from eit_fenicsx.problem.checks import positive

    given = [f for text in texts for f in options.numbers("--frequency", text, "HZ,HZ,...")]
    if len(set(given)) < len(given):
        raise InputError("--frequency names a frequency twice. Give each once.")
    return [positive("The frequency", hertz, "Hz") for hertz in given]


def _phantom(
    background: str, shapes: dict[str, list[str] | None], frequency: float | None
) -> "eit.Phantom":
    def numbers(option: str, text: str, form: str, count: int) -> list[Any]:
        return options.numbers(option, text, form, count, partial(_value, frequency=frequency))

    def shape(kind: str, text: str) -> Any:
        form = _FORMS[kind]
        if kind != "fourier":
            return getattr(eit, kind.title())(
                *numbers(f"--{kind}", text, form, form.count(",") + 1)
            )
        pairs = max(text.count(",") // 2 + 1, 3)
        r, x, y, sigma, *modes = numbers("--fourier", text, form, 2 * pairs)
        return eit.Fourier(r, x, y, sigma, cos=modes[::2], sin=modes[1::2])

    made = [shape(kind, text) for kind, texts in shapes.items() for text in texts or []]
    return eit.Phantom(numbers("--background", background, _BACKGROUND, 1)[0], made)


def _value(text: str, frequency: float | None) -> Any:
    """A real or complex number, or a material's admittivity."""
    from eit_fenicsx.problem.checks import number_in

    if ":" not in text:
        return number_in(text)
    conductivity, permittivity, *rest = map(float, text.split(":"))
    if frequency is None:
        raise InputError(f"The material {text} has a permittivity. Give --frequency too, in Hz.")
    if len(rest) % 3:
        raise InputError(
            f"The material {text} has an incomplete Cole-Cole term. Write it as "
            "CONDUCTIVITY:PERMITTIVITY, then :DELTA:TAU:ALPHA for each term."
        )
    terms = [rest[k : k + 3] for k in range(0, len(rest), 3)]
    return eit.admittivity(conductivity, permittivity, frequency, dispersions=terms)


def _parts(name: str, values: Any) -> dict[str, Any]:
    """ParaView has no complex numbers."""
    return {name: values.real} | (
        {f"{name}_imaginary": values.imag} if values.dtype == complex else {}
    )
