"""The command `calibrate`."""

from typing import Annotated

from typer import Exit, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.data import DataOptions
from eit_fenicsx.cli.report import (
    print_json_and_notes,
    print_table,
    say,
    say_note,
    with_error,
    write_result,
)
from eit_fenicsx.errors import InputError

_COLUMNS = {
    "contact_impedance": "contact (Ω·m²)",
    "drive_gains": "drive gain",
    "reading_gains": "reading gain",
}


def calibrate(
    given: DataOptions,
    output: options.SetupAndFigure = None,
    outline: Annotated[
        bool, Option("--outline", help="Fit smooth modes of the wall, or a cylinder's size, too.")
    ] = False,
    noise: options.StatedNoise = None,
    as_json: options.Json = False,
    *,
    solver: options.ModelOptions,
) -> None:
    """Fit the electrodes' positions, contacts and channels to a frame of the empty tank.

    The result is a setup that every command takes. Unless -o names a figure, one is written beside
    it.
    """
    from eit_fenicsx.result.calibration import summary

    if given.admittivity:
        raise InputError("A calibration uses the real part only. Leave out --admittivity.")
    paths = options.setup_and_figure(output)
    setup, measured = given.choose_setup_and_frames(given.read(given.data, given.variable))
    found = eit.calibrate(solver.model(setup), measured, outline=outline, noise=noise)
    if found.status != "converged":  # every command would take its setup on trust
        paths = [path for path in paths if path.suffix.lower() != ".toml"]
    write_result(found, paths)
    if as_json:
        print_json_and_notes(summary(found), found.warnings)
    else:
        _print_calibration(found)
        say(f"Wrote {' and '.join(map(str, paths))}." if paths else "No file is written.")
    if found.status != "converged":
        raise Exit(1)


def _print_calibration(found: "eit.Calibration") -> None:
    from eit_fenicsx.mesh.motion import WAVES

    def cell(name: str, k: int) -> str:
        unit = 1e3 if name in ("shifts", "outline") else 1
        return " ".join(with_error(unit * found.values[name][k], unit * found.std[name][k]))

    say(f"Status: {found.status}. {found.message}")
    count, is_solid = found.setup.electrodes.count, found.setup.domain.dim == 3
    shifts = ["shift round (mm)", "shift up (mm)"] if is_solid else ["shift (mm)"]
    columns = [(title, "shifts", k * count) for k, title in enumerate(shifts)]
    columns += [(title, name, 0) for name, title in _COLUMNS.items()]
    columns = [column for column in columns if column[1] in found.values]
    rows = (
        [str(k + 1), *(cell(name, first + k) for _, name, first in columns)] for k in range(count)
    )
    print_table(["electrode", *(title for title, *_ in columns)], rows)
    if "outline" in found.values and is_solid:
        say(f"Change of radius: {cell('outline', 0)} mm, and of height: {cell('outline', 1)} mm.")
    elif "outline" in found.values:
        modes = (
            [str(m), cell("outline", 2 * k), cell("outline", 2 * k + 1)]
            for k, m in enumerate(WAVES)
        )
        print_table(["waves of the outline", "cosine (mm)", "sine (mm)"], modes)
    say(f"Conductivity: {cell('background', 0)} S/m.")
    say(
        f"Misfit: {100 * found.misfit_before:.3g}% of the data before, and "
        f"{100 * found.misfit:.3g}% after."
    )
    for note in found.warnings:
        say_note(note)
