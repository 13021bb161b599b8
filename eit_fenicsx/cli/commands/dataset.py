"""The command `dataset`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.report import describe_model, say
from eit_fenicsx.parallel import alone


def dataset(
    cases: Annotated[int, Option(help="How many phantoms.")],
    output: Annotated[Path, Option("--output", "-o", help="The HDF5 file to write.")],
    setup: options.Setup = "paper",
    seed: options.Seed = 0,
    noise: options.Noise = 0.0,
    pixels: Annotated[int, Option(help="The side of an image of each phantom; 0 for none.")] = 0,
    shape: Annotated[
        list[str] | None, Option(metavar="KIND", help="Kinds to draw from. Default: round ones.")
    ] = None,
    max_shapes: Annotated[int, Option(help="Each phantom has from 1 to this many.")] = 3,
    background: Annotated[str, Option(metavar="LOW,HIGH", help="In S/m, or one value.")] = "1",
    contrast: Annotated[str, Option(metavar="LOW,HIGH", help="Sigma over background.")] = "0.1,10",
    radius: Annotated[str, Option(metavar="LOW,HIGH", help="In tank radii.")] = "0.1,0.4",
    phase: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Of each admittivity, in degrees.")
    ] = None,
    backend: options.Backend = None,
    *,
    elements: options.MeshOptions,
) -> None:
    """Write random phantoms and their voltages to one HDF5 file. It resumes if interrupted."""
    from eit_fenicsx.problem.checks import number_in
    from eit_fenicsx.studies.dataset import Dataset
    from eit_fenicsx.studies.phantoms import RandomPhantoms

    options.check_output(output, ".h5", ".hdf5")
    given = {"background": background, "contrast": contrast, "radius": radius, "phase": phase}
    ranges = {
        name: tuple(options.numbers(f"--{name}", text, "LOW,HIGH", read=number_in))
        for name, text in given.items()
        if text is not None
    }
    population = RandomPhantoms(tuple(shape or ()), max_shapes, **ranges)
    model = elements.build(eit.Setup.load(setup), backend, comm=alone())
    Dataset(model, population, seed, noise, pixels).write(output, cases)
    say(f"Wrote {output}: {cases} cases ({describe_model(model)}).")
