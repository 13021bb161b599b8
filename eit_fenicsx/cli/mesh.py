"""The command `mesh`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import eit_fenicsx as eit
from eit_fenicsx.cli import options
from eit_fenicsx.cli.report import say
from eit_fenicsx.parallel import is_first_rank


def mesh(
    output: Annotated[Path, Option("--output", "-o", help="A .msh file; or .vtu or .xdmf.")],
    setup: options.Setup = "paper",
    quality: options.Quality = "default",
    size: Annotated[float | None, Option(help="Of interior cells, in m.")] = None,
) -> None:
    """Write a Gmsh mesh in which electrode k has physical tag k."""
    from eit_fenicsx.mesh.paraview import ENDINGS, write_fields

    options.check_output(output, ".msh", *ENDINGS)
    made = eit.Mesh.generate(eit.Setup.load(setup), quality, size)
    if is_first_rank() and output.suffix.lower() in ENDINGS:
        write_fields(output, made, {}, {})
    elif is_first_rank():
        made.save(output)
    say(f"Wrote {output}: {len(made.cells):,} cells, {len(made.electrodes)} electrodes.")
