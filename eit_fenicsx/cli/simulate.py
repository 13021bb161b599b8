"""The command `simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import eit_fenicsx as eit
from eit_fenicsx.cli import options
from eit_fenicsx.cli.report import describe_model, say
from eit_fenicsx.parallel import is_first_rank

_CIRCLE, _ELLIPSE = "R,X,Y,SIGMA", "A,B,X,Y,ANGLE,SIGMA"
_FOURIER, _SPHERE = "R,X,Y,SIGMA,COS2,SIN2,...", "R,X,Y,Z,SIGMA"


def simulate(
    output: Annotated[Path, Option("--output", "-o", help="The CSV file to write.")],
    background: Annotated[float, Option(help="The conductivity around the shapes, in S/m.")],
    setup: options.Setup = "paper",
    circle: Annotated[list[str] | None, Option(metavar=_CIRCLE, help="May be repeated.")] = None,
    ellipse: Annotated[list[str] | None, Option(metavar=_ELLIPSE, help="Likewise.")] = None,
    fourier: Annotated[list[str] | None, Option(metavar=_FOURIER, help="Likewise.")] = None,
    sphere: Annotated[list[str] | None, Option(metavar=_SPHERE, help="Likewise, in 3D.")] = None,
    potentials: Annotated[
        Path | None, Option(help="Also write the potentials, as .vtu or .xdmf for ParaView.")
    ] = None,
    noise: options.Noise = 0.0,
    seed: options.Seed = 0,
    *,
    solver: options.ModelOptions,
) -> None:
    """Write the voltages of shapes in a uniform background."""
    from eit_fenicsx.files.delimited import write_csv
    from eit_fenicsx.mesh.paraview import ENDINGS, write_fields

    options.check_output(output, ".csv", ".txt")
    if potentials:
        options.check_output(potentials, *ENDINGS)
    shapes = [
        *(eit.Circle(*options.numbers("--circle", text, _CIRCLE, 4)) for text in circle or []),
        *(eit.Ellipse(*options.numbers("--ellipse", text, _ELLIPSE, 6)) for text in ellipse or []),
        *(_fourier(text) for text in fourier or []),
        *(eit.Sphere(*options.numbers("--sphere", text, _SPHERE, 5)) for text in sphere or []),
    ]
    phantom = eit.Phantom(background, shapes)
    model = solver.model(eit.Setup.load(setup))
    voltages = model.simulate(phantom, noise=noise, seed=seed)
    drives = enumerate(model.potentials(phantom) if potentials else (), start=1)
    if is_first_rank():
        write_csv(output, model.setup.protocol, voltages)
        if potentials:
            sigma = {"conductivity": phantom.conductivity(model.mesh.centroids)}
            write_fields(potentials, model.mesh, {f"potential_{k}": u for k, u in drives}, sigma)
    say(f"Wrote {output}: {len(voltages)} voltages ({describe_model(model)}).")


def _fourier(text: str) -> "eit.Fourier":
    pairs = max(text.count(",") // 2 + 1, 3)
    r, x, y, sigma, *modes = options.numbers("--fourier", text, _FOURIER, 2 * pairs)
    return eit.Fourier(r, x, y, sigma, cos=modes[::2], sin=modes[1::2])
