"""A setup file's [electrodes], whose positions may also be a grid, or a table in a file."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.checks import positive, real_array, whole
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES, Electrodes
from eit_fenicsx.setup.complex_text import from_text
from eit_fenicsx.setup.keys import build_from_table, check_keys

_KEYS = [*(field.name for field in fields(Electrodes)), "file", "unit", "grid", "pitch", "centre"]


def read_electrodes(table: Mapping[str, Any], folder: Path, domain: Domain | None) -> Electrodes:
    """Make the electrodes. The domain, if it is known yet, gives a grid its default centre."""
    given = _read_keys(table)
    if len(ways := [key for key in ("positions", "file", "grid") if key in given]) > 1:
        raise InputError(f"[electrodes] has {' and '.join(ways)}. Keep one.")
    if "file" in given or isinstance(given.get("positions"), str):
        from eit_fenicsx.setup.point_table import read_points

        path = folder / str(given.pop(ways[0]))
        points = read_points(path, given.pop("unit", None), domain.dim if domain else None)
        given["positions"] = points.tolist()
    elif "grid" in given:
        points = _lay_out_grid(
            given.pop("grid"), given.pop("pitch", None), given.pop("centre", None), domain
        )
        given["positions"] = points.tolist()
        given.setdefault("placement", "face" if domain and domain.dim == 2 else "wall")
    for key, owner in (("unit", "file of positions"), ("pitch", "grid"), ("centre", "grid")):
        if key in given:
            raise InputError(f"[electrodes] has a {key} but no {owner}. Remove the {key}.")
    if isinstance(given.get("positions"), list):
        given.setdefault("count", len(given["positions"]))
    return build_from_table("electrodes", Electrodes, given)


def read_contacts(table: Mapping[str, Any]) -> Any:
    """Read the contact impedance of a table that holds nothing else."""
    return build_from_table(
        "electrodes", lambda contact_impedance: contact_impedance, _read_keys(table)
    )


def _read_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    given = check_keys(table, _KEYS, "[electrodes] key")
    if "contact_impedance" in given:
        given["contact_impedance"] = from_text("contact_impedance", given["contact_impedance"])
    return given


def _lay_out_grid(grid: object, pitch: object, centre: object, domain: Domain | None) -> Floats:
    """Number a level grid along x, row by row from the lowest y. By default it is on the top."""
    counts, steps = real_array("grid", grid), real_array("pitch", 0 if pitch is None else pitch)
    if counts.shape != (2,) or pitch is None or steps.shape not in ((), (2,)):
        raise InputError(
            "A grid needs its counts along x and y and their distance in m, as in grid = [4, 4] "
            "and pitch = 0.02."
        )
    x, y = (
        (np.arange(whole("Each count of the grid", n, 1, MAX_ELECTRODES)) - (n - 1) / 2)
        * positive("The grid's pitch", step, "m")
        for n, step in zip(counts, np.broadcast_to(steps, 2), strict=True)
    )
    if centre is None and domain is not None:
        centre = [*domain.bounds.mean(axis=0)[:2], *domain.bounds[1, 2:]]
    if centre is None or (middle := real_array("centre", centre)).shape not in ((2,), (3,)):
        raise InputError("This grid needs its centre, as [x, y] or [x, y, z] in m.")
    offsets = np.stack(np.meshgrid(x, y, 0.0), axis=-1).reshape(-1, 3)
    return (middle + offsets[:, : len(middle)]).round(14)
