"""A setup as the TOML file that gives it back."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.problem.acquisition.conventions import UNSTATED
from eit_fenicsx.problem.acquisition.patterns import value_labels
from eit_fenicsx.problem.acquisition.protocol import (
    Protocol,
    conventions,
    largest_current,
    restate_protocol,
)
from eit_fenicsx.problem.bodies.domain import (
    has_fixed_mesh,
    is_long,
)
from eit_fenicsx.setup.document import document_of, needs_version_5
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.setup.toml_file import protocol_of
from eit_fenicsx.storage.atomic import PathLike, replacing

_LINE = 100  # a longer list of lists gets a line for each


def write_setup(path: PathLike, setup: Setup, remark: str = "") -> None:
    """Write a setup file, headed by the lines of `remark`.

    A given mesh goes beside it as NAME.toml.msh, and a closed surface as NAME.toml.obj.
    """
    document, is_surface = (
        document_of(setup),
        setup.domain.kind == "surface" and not has_fixed_mesh(setup.domain),
    )
    domain, electrodes = document["domain"], document["electrodes"]
    usual = {field.name: field.default for field in fields(setup.electrodes)}
    electrodes = {key: value for key, value in electrodes.items() if value != usual[key]}
    beside = Path(f"{path}.{'obj' if is_surface else 'msh'}")
    if is_surface or has_fixed_mesh(setup.domain):
        extent = {key: domain[key] for key in ("depth", "height") if key in domain}
        domain = {"shape": "mesh", "file": beside.name} | extent
    if has_fixed_mesh(setup.domain):
        kept = ("count", "width", "height") if is_long(setup.domain) else ()
        electrodes = {k: v for k, v in electrodes.items() if k in (*kept, "contact_impedance")}
    if is_long(setup.domain):
        domain["height"] = math.inf
    protocol = next(_protocol_tables(setup.protocol))
    head = {key: document[key] for key in ("anatomy", "background") if key in document}
    tables = [
        (
            "".join(f"# {line}\n" for line in remark.splitlines()),
            {"version": _version(setup, protocol)} | head,
        ),
        ("[domain]\n", domain),
        ("[electrodes]\n", electrodes),
        ("[protocol]\n", protocol),
        *([("[channels]\n", document["channels"])] if "channels" in document else []),
        *(("[[regions]]\n", region) for region in document.get("regions", [])),
    ]
    with replacing(path) as scratch:
        scratch.write_text("\n".join(title + _lines(table) for title, table in tables), "utf-8")
        if has_fixed_mesh(setup.domain):
            Mesh.generate(setup).save(beside)
        elif is_surface:
            _write_surface(beside, **document["domain"])


def _write_surface(path: Path, points: list[Any], triangles: list[Any], **_: Any) -> None:
    """Write an OBJ file, whose points count from 1."""
    lines = ["v {!r} {!r} {!r}\n".format(*point) for point in points]
    lines += [f"f {a + 1} {b + 1} {c + 1}\n" for a, b, c in triangles]
    with replacing(path) as scratch:
        scratch.write_text("".join(lines), "utf-8")


def _version(setup: Setup, protocol: Mapping[str, Any]) -> int:
    """Find the lowest version of the format that can hold the setup."""
    values = [*setup.electrodes.impedances, *(region.conductivity for region in setup.regions)]
    if needs_version_5(setup):
        return 5
    if "pairs" in protocol or setup.channels:
        return 4
    if np.iscomplexobj([*values, setup.background or 0]):
        return 3
    return 2 if setup.anatomy or setup.regions or setup.background else 1


def _protocol_tables(protocol: Protocol) -> Iterator[dict[str, Any]]:
    """Yield the tables that give exactly the protocol's values, the shortest first."""
    stated, current = conventions(protocol), largest_current(protocol)
    plain, labels = restate_protocol(protocol, UNSTATED), value_labels(protocol)
    shared = {"polarity": stated.polarity, "exclude": list(stated.exclude) or None}
    drive, measure = (plain.drives / current).tolist(), plain.measures.tolist()
    ends = [labels[name] for name in ("source", "sink", "plus", "minus")]
    rows = np.column_stack(ends)[:, [0, 1, 3, 2] if stated.polarity == "reversed" else slice(None)]
    named = {"drive": stated.drive or drive, "measure": stated.measure or measure}
    each = labels["current"].tolist() if np.ptp(labels["current"]) else current
    for table in (
        named | {"include_driven": stated.include_driven, "order": stated.order},
        {"rows": rows.tolist(), "current": each},
        {"drive": drive, "measure": measure},
        {"drive": drive, "measure": measure, "pairs": (protocol.pairs + 1).tolist()},
    ):
        table = {k: v for k, v in ({"current": current} | shared | table).items() if v is not None}
        with suppress(InputError):  # it is not of that form
            if protocol_of(protocol.electrodes, **table) == protocol:
                yield table


def _lines(table: Mapping[str, Any]) -> str:
    """Write a table's keys. A group's boundary is left out, as its mesh gives that."""
    return "".join(f"{key} = {_text(value)}\n" for key, value in table.items() if key != "boundary")


def _text(value: Any) -> str:
    """Write a value. JSON has finite numbers, truth values, text and lists as TOML does."""
    if value == math.inf:
        return "inf"
    text = json.dumps(value, ensure_ascii=False)
    if len(text) > _LINE and isinstance(value, list | tuple) and isinstance(value[0], list | tuple):
        return "[\n" + "".join(f"    {_text(row)},\n" for row in value) + "]"
    return text
