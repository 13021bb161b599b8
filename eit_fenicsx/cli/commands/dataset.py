"""The command `dataset`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.report import describe_model, say
from eit_fenicsx.errors import InputError
from eit_fenicsx.parallel import alone

# The options that each population takes, beyond those that all do.
_OWN_OPTIONS = {
    "shapes": ("shape", "max_shapes", "background", "contrast", "radius", "phase"),
    "fields": ("background", "length", "deviation"),
    "chests": (),
}


def dataset(
    context: Context,
    cases: Annotated[int, Option(help="How many bodies.")],
    output: Annotated[Path, Option("--output", "-o", help="The HDF5 file to write.")],
    setup: options.Setup = "paper",
    population: Annotated[
        str,
        Option(
            metavar="P",
            help="shapes; fields, which are smooth; or chests, a breath of each of many sick "
            "subjects, for a setup with an anatomy.",
        ),
    ] = "shapes",
    seed: options.Seed = 0,
    noise: options.Noise = 0.0,
    pixels: Annotated[int, Option(help="The side of an image of each body; 0 for none.")] = 0,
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
    length: Annotated[float, Option(help="A field's correlation length, in tank radii.")] = 0.2,
    deviation: Annotated[float, Option(help="Of a field's log sigma, far from the wall.")] = 0.5,
    backend: options.Backend = None,
    *,
    elements: options.MeshOptions,
) -> None:
    """Write random bodies and their voltages to one HDF5 file. It resumes if interrupted."""
    from eit_fenicsx.problem.checks import choice, number_in
    from eit_fenicsx.studies.dataset import DatasetWriter
    from eit_fenicsx.studies.phantoms import RandomPhantoms
    from eit_fenicsx.studies.populations.interface import CaseSource

    options.check_output(output, ".h5", ".hdf5")
    population = choice("population", population, _OWN_OPTIONS)
    _refuse_options_of_others(context, population)
    given = {"background": background, "contrast": contrast, "radius": radius, "phase": phase}
    ranges = {
        name: tuple(options.numbers(f"--{name}", text, "LOW,HIGH", read=number_in))
        for name, text in given.items()
        if text is not None
    }
    phantoms = RandomPhantoms(tuple(shape or ()), max_shapes, **ranges)
    model = elements.build(eit.Setup.load(setup), backend, comm=alone())
    drawn: CaseSource
    if population == "shapes":
        from eit_fenicsx.studies.populations.shapes import ShapeCases

        drawn = ShapeCases(model, seed, pixels, phantoms)
    elif population == "fields":
        from eit_fenicsx.studies.populations.fields import FieldCases

        drawn = FieldCases(model, seed, pixels, ranges["background"], length, deviation)
    else:
        from eit_fenicsx.studies.populations.chests import ChestCases

        drawn = ChestCases(model, seed, pixels)
    DatasetWriter(drawn, noise).write(output, cases)
    say(f"Wrote {output}: {cases} cases ({describe_model(model)}).")


def _refuse_options_of_others(context: Context, population: str) -> None:
    """Refuse an option that this population would ignore."""
    for other, names in _OWN_OPTIONS.items():
        for name in names:
            if name not in _OWN_OPTIONS[population] and options.is_given(context, name):
                raise InputError(
                    f"--{name.replace('_', '-')} has no meaning for {population}. Leave it out, or "
                    f"give --population {other}."
                )
