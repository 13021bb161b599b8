"""The command `info`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import eit_fenicsx as eit
from eit_fenicsx.cli.flags import with_flags
from eit_fenicsx.cli.options import data as data_options
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.report import print_fit, print_json, say
from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.cache import cache_folder
from eit_fenicsx.storage.reading import naming, opened, parsing, read_start, split_archive_path

_DATA_ENDINGS = (".csv", ".txt", ".log", ".mat", ".npy", ".get", ".eit", ".dat", ".ohm", ".crt")


def info(
    file: Annotated[Path | None, Argument(help="Data, a mesh, a setup or a result.")] = None,
    variable: data_options.Variable = None,
    patterns: data_options.Patterns = None,
    swap: data_options.Swap = None,
    as_json: options.Json = False,
) -> None:
    """Say what a file holds; without one, list versions, backends and devices."""
    from eit_fenicsx.result.fit import FORMAT, summary
    from eit_fenicsx.setup.document import document_of

    # A pipe can be read only once.
    start = read_start(file) if file and split_archive_path(file)[0].is_file() else ""
    kind = _matlab_kind(file) if file and start.startswith("matlab") and not variable else None
    if file is None:
        facts = _describe_installation()
    elif kind == "image":
        from eit_fenicsx.result import image

        facts = image.summary(eit.Image.load(file))
    elif kind == "model":
        setup = eit.Setup.load(file)
        facts = {"format": "EIDORS model, for --setup", "dimensions": setup.domain.dim}
        facts["protocol"] = _describe_protocol(setup.protocol)
        facts |= _describe_groups(eit.Mesh.generate(setup))
    elif FORMAT in start or kind == "fit":
        fit = eit.Fit.load(file)
        if not as_json:
            print_fit(fit)
        facts = (summary(fit) if as_json else {}) | {"versions": dict(fit.versions)}
    elif "$meshformat" in start or kind == "mesh" or _is_mesh(file):
        facts = _describe_mesh(file, "Gmsh mesh" if "$meshformat" in start else "mesh")
    elif start.startswith("\x89hdf") and not variable and _is_dataset(file):
        from eit_fenicsx.studies.dataset import describe

        facts = describe(file)
    elif file.suffix.lower() == ".toml" or "[electrodes]" in start:
        setup = eit.Setup.load(file.absolute())
        facts = {
            "format": "setup",
            **document_of(setup),
            "protocol": _describe_protocol(setup.protocol),
        }
        facts["domain"] = _describe_domain(facts["domain"])
        if setup.regions:
            facts["regions"] = {
                table["name"]: _describe_region(table) for table in facts["regions"]
            }
    elif images := _describe_device_images(file):
        facts = images
    else:
        facts = _describe_measurement(
            eit.read(file, variable=variable, patterns=patterns, swap=swap or ())
        )
    if as_json:
        print_json(facts)
    else:
        _print_facts(facts)


def _matlab_kind(file: Path) -> str | None:
    """Tell an "image" or a "fit" of ours, and a "model" or a "mesh" without voltages, from data."""
    from eit_fenicsx.files.arrays.variables import check_frame_count, is_mesh, is_model
    from eit_fenicsx.storage.matlab import matlab_arrays

    with opened(file) as stream, naming(file):
        arrays = matlab_arrays(stream, partial(check_frame_count, None))
    if {"version", "relative_residual"} <= set(arrays):
        return "image" if "is_difference" in arrays else "fit"
    return "mesh" if is_mesh(arrays) else "model" if is_model(arrays) else None


def _is_dataset(file: Path) -> bool:
    """Whether an HDF5 file has the attributes of one that `eit dataset` wrote."""
    import h5py

    with opened(file) as stream, naming(file), parsing("HDF5"), h5py.File(stream) as content:
        return {"format", "cases"} <= content.attrs.keys()


def _is_mesh(file: Path) -> bool:
    """Whether the file's ending is a mesh format's, and not one that voltages are saved under."""
    if file.suffix.lower() in _DATA_ENDINGS:
        return False  # without loading meshio
    from eit_fenicsx.mesh.formats.foreign import format_of

    return format_of(file) not in (None, "tecplot", "dolfin-xml", "svg")


def _describe_mesh(file: Path, name: str) -> dict[str, Any]:
    import numpy as np

    from eit_fenicsx.mesh.formats.foreign import read_content
    from eit_fenicsx.mesh.formats.simplices import body_of, surface_triangles
    from eit_fenicsx.mesh.loading import tags_electrodes
    from eit_fenicsx.mesh.mesh import geometry_degree
    from eit_fenicsx.problem.electrodes import MAX_ELECTRODES

    content = read_content(file, "m")
    with naming(file):
        if (triangles := surface_triangles(content)) is not None:
            from eit_fenicsx.mesh.formats.closed_surface import surface_from

            size = np.ptp(surface_from(content.points, triangles).bounds, axis=0).tolist()
            return {"format": name, "closed_surface_triangles": len(triangles), "size": size}
        body = body_of(content)
    facts = {"format": name, "cells": len(body.cells), "vertices": len(np.unique(body.cells))}
    if not tags_electrodes(body, MAX_ELECTRODES):
        size = np.ptp(body.points, axis=0).tolist()
        return facts | {"extent": size, "electrodes": 0} | _describe_groups(body)
    mesh = eit.Mesh.load(file, unit="m")
    return (
        facts
        | {"electrodes": len(mesh.electrodes), "degree": geometry_degree(mesh)}
        | _describe_groups(mesh)
    )


def _describe_installation() -> dict[str, Any]:
    from eit_fenicsx.backend.interface import Options
    from eit_fenicsx.backend.registry import backend_names, default_backend, load_backend
    from eit_fenicsx.result.provenance import package_versions

    backends: dict[str, list[str] | str] = {}
    for name in backend_names():
        devices = []
        try:
            for device in ("cpu", "gpu"):
                load_backend(name)[1].check(Options(device))
                devices.append(device)
        except InputError as error:
            reason = str(error)
        backends[name] = devices or reason
    facts = {"versions": package_versions(), "backends_and_devices": backends}
    return facts | {
        "default_backend": default_backend(),
        "cache": str(cache_folder("forms").parent),
    }


def _describe_domain(table: dict[str, Any]) -> dict[str, Any]:
    """Leave out the facets of a given mesh, and only count those of a closed surface."""
    counts = {key: len(table[key]) for key in ("points", "triangles") if "triangles" in table}
    return {key: value for key, value in table.items() if key not in ("wall", "owner")} | counts


def _describe_region(table: dict[str, Any]) -> dict[str, Any]:
    brief = {key: value for key, value in table.items() if key not in ("name", "boundary")}
    return brief | ({"points": len(table["points"])} if "points" in table else {})


def _describe_groups(mesh: Any) -> dict[str, Any]:
    """Count the cells in each of a mesh's groups, if any could be a region."""
    sizes = {str(key): len(cells) for key, cells in mesh.groups.items()}
    return (
        {"cells_in_groups": sizes}
        if min(sizes.values(), default=len(mesh.cells)) < len(mesh.cells)
        else {}
    )


def _describe_protocol(protocol: "eit.Protocol") -> dict[str, Any]:
    return {
        "electrodes": protocol.electrodes,
        "drives": len(protocol.drives),
        "values": len(protocol),
        "largest_current_in_A": float(abs(protocol.drives).max()),
    }


def _describe_device_images(file: Path) -> dict[str, Any] | None:
    """Describe a file of Dräger's finished images. Returns None for any other file."""
    from eit_fenicsx.files.devices.draeger_images import read_if_images

    if file.suffix.lower() != ".bin" or not (images := read_if_images(file)):
        return None
    found = images.coefficients
    facts = {"format": found.format, "frames": len(found.values), "frame_rate": found.frame_rate}
    note = "These are finished images, without voltages: for lungs, compare and titrate only."
    return facts | {"pixels": images.basis[0].size, "notes": [*found.notes, note]}


def _describe_measurement(data: "eit.Measurement") -> dict[str, Any]:
    """Collect what `eit info` prints about a data file: its size, rig, health and notes."""
    import numpy as np

    from eit_fenicsx.data.diagnostics import diagnose
    from eit_fenicsx.problem.acquisition.measurement import REAL_PART, stated_conventions

    values = np.atleast_2d(data.values)
    facts: dict[str, Any] = {"format": data.format, "frames": len(values)}
    facts |= {"values": values.shape[1], "missing": int((~np.isfinite(values)).sum())}
    if facts["missing"] < values.size:
        unit = "stored_units" if "unit" in data.unknown else "V"
        ends = (
            end(values, where=np.isfinite(values), initial=start)
            for end, start in ((np.min, np.inf), (np.max, -np.inf))
        )
        facts[f"range_in_{unit}"] = [float(end) for end in ends]
    if data.frame_rate or len(values) > 1:
        facts["frame_rate"] = data.frame_rate
    if data.times is not None and len(values) > 1:
        facts["duration_in_s"] = float(data.times[-1] - data.times[0])
    facts["protocol"] = _describe_protocol(data.protocol) if data.protocol else "not stated"
    if "current" in data.unknown:
        facts["protocol"]["largest_current_in_A"] = "not stated"
    elif stated_conventions(data).current:
        facts["current_in_A"] = stated_conventions(data).current
    if data.positions is not None:
        known = data.positions[np.isfinite(data.positions).all(axis=1)]
        extent = np.ptp(known, axis=0).tolist() if len(known) else []
        facts["positions"] = {"electrodes": len(known), "extent_in_m": extent}
    if data.frequencies is not None:
        facts["frequencies_in_Hz"] = list(dict.fromkeys(data.frequencies.tolist()))
    facts["is_complex"] = REAL_PART in data.notes
    facts["has_reference"] = data.reference is not None
    health = diagnose(data)
    if health.reciprocity_error is not None:
        facts["reciprocity_error_in_percent"] = float(f"{100 * health.reciprocity_error:.3g}")
    if health.suspects is not None:
        facts["suspect_electrodes"] = list(health.suspects)
    return facts | ({"notes": notes} if (notes := [*data.notes, *health.notes]) else {})


def _print_facts(facts: dict[str, Any], indent: str = "") -> None:
    for key, value in facts.items():
        label = f"{indent}{key.replace('_', ' ')}:"
        if isinstance(value, dict):
            say(label)
            _print_facts(value, indent + "  ")
        elif key == "notes":
            say("\n".join(f"Note: {with_flags(note)}" for note in value))
        elif key == "frame_rate":
            say(f"{label} {value:.6g} Hz" if value else f"{label} not stated")
        else:
            items = (value or ["none"]) if isinstance(value, list | tuple) else [value]
            say(
                f"{label} "
                + ", ".join(f"{v:.6g}" if isinstance(v, float) else str(v) for v in items)
            )
