"""The command `mesh`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.report import PICTURES, say
from eit_fenicsx.parallel import is_first_rank


def mesh(
    output: Annotated[Path, Option("--output", "-o", help="A .msh, .vtu, .xdmf or .png file.")],
    setup: options.Setup = "paper",
    quality: options.Quality = "default",
    size: Annotated[float | None, Option(help="Of interior cells, in m.")] = None,
    slices: options.Slice = None,
) -> None:
    """Write a Gmsh mesh in which electrode k has physical tag k, and each region is a group.

    A picture (png, pdf or svg) shows the body with its numbered electrodes.
    """
    import numpy as np

    from eit_fenicsx.mesh.paraview import ENDINGS, write_fields
    from eit_fenicsx.mesh.shares import region_numbers

    options.check_output(output, ".msh", *ENDINGS, *PICTURES)
    rig = eit.Setup.load(setup)
    made = eit.Mesh.generate(rig, quality, size)
    numbers = region_numbers(made, rig.regions)
    groups = {r.name: np.flatnonzero(numbers == k) for k, r in enumerate(rig.regions, start=1)}
    if is_first_rank() and output.suffix.lower() in PICTURES:
        from eit_fenicsx.plots.body import body_figure
        from eit_fenicsx.plots.plot import save_figure
        from eit_fenicsx.plots.section import read_slices

        save_figure(body_figure(rig, made, read_slices(slices or None, rig.domain))[0], output)
    elif is_first_rank() and output.suffix.lower() in ENDINGS:
        write_fields(output, made, {}, {"region": numbers} if groups else {})
    elif is_first_rank():
        every = dict([*made.groups.items(), *groups.items()])
        eit.Mesh(made.points, made.cells, made.electrodes, made.nodes, groups=every).save(output)
    say(f"Wrote {output}: {len(made.cells):,} cells, {len(made.electrodes)} electrodes.")
    for k, region in enumerate(rig.regions, start=1):
        cells = len(groups[region.name])
        say(f"Region {k}, {region.name}: {region.conductivity:g} S/m in {cells:,} cells.")
