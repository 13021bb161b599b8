"""The command `simulate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.phantom import PhantomOptions
from eit_fenicsx.cli.report import describe_model, say
from eit_fenicsx.errors import InputError
from eit_fenicsx.parallel import is_first_rank


def simulate(
    output: Annotated[Path, Option("--output", "-o", help="The CSV file to write.")],
    body: PhantomOptions,
    setup: options.Setup = "paper",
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

    from eit_fenicsx.files.text.delimited import write_csv
    from eit_fenicsx.mesh.paraview import ENDINGS, write_fields
    from eit_fenicsx.model.model import discretisation

    options.check_output(output, ".csv", ".txt")
    if potentials:
        options.check_output(potentials, *ENDINGS)
    frequencies = _parse_frequencies(frequency or [])
    phantoms = {hertz: body.phantom(hertz) for hertz in frequencies or [None]}
    model, rng = solver.model(eit.Setup.load(setup)), np.random.default_rng(seed)
    voltages, on_points, on_cells = [], dict[str, Any](), dict[str, Any]()
    for hertz, phantom in phantoms.items():
        voltages.append(model.simulate(phantom, noise=noise, seed=rng))
        if potentials:
            at = f"_{hertz:.12g}Hz" if len(phantoms) > 1 else ""
            for k, u in enumerate(model.potentials(phantom), start=1):
                on_points |= _split_complex(f"potential_{k}{at}", u)
            sigma = discretisation(model).sample_at_centroids(phantom)
            on_cells |= _split_complex(f"conductivity{at}", sigma)
    if is_first_rank():
        table = np.array(voltages) if frequencies else voltages[0]
        write_csv(output, model.setup.protocol, table, frequencies or None)
        if potentials:
            write_fields(potentials, model.mesh, on_points, on_cells)
    each = f" at each of {len(phantoms)} frequencies" if len(phantoms) > 1 else ""
    say(f"Wrote {output}: {len(voltages[0])} voltages{each} ({describe_model(model)}).")


def _parse_frequencies(texts: list[str]) -> list[Any]:
    from eit_fenicsx.problem.checks import positive

    given = [f for text in texts for f in options.numbers("--frequency", text, "HZ,HZ,...")]
    if len(set(given)) < len(given):
        raise InputError("--frequency names a frequency twice. Give each once.")
    return [positive("The frequency", hertz, "Hz") for hertz in given]


def _split_complex(name: str, values: Any) -> dict[str, Any]:
    """Name the real and any imaginary part apart, since ParaView has no complex numbers."""
    return {name: values.real} | (
        {f"{name}_imaginary": values.imag} if values.dtype == complex else {}
    )
