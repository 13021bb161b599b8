"""A body as a table of plain values, in a setup file or a saved result."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from eit_fenicsx.problem.bodies.cylinder import Cylinder
from eit_fenicsx.problem.bodies.domain import Domain, is_long
from eit_fenicsx.problem.bodies.imported import Imported
from eit_fenicsx.problem.bodies.planar import Disk, Oval, Polygon

DOMAINS: dict[str, Callable[..., Domain]] = {d.kind: d for d in (Disk, Oval, Polygon, Cylinder)}


def table_of_body(domain: Domain) -> dict[str, Any]:
    """Describe a body by lists, numbers and text. JSON has no infinity, so that is "inf"."""
    values = {field.name: getattr(domain, field.name) for field in fields(domain)}
    table = {k: np.asarray(v).tolist() for k, v in values.items() if v is not None and k != "mesh"}
    if is_long(domain):
        del table["depth"]
        table["height"] = "inf"
    return {"shape": domain.kind, **table}


def body_of_table(table: Mapping[str, Any]) -> Domain:
    """Make the body that `table_of_body` described."""
    given = {key: read_infinity(value) for key, value in table.items()}
    return (DOMAINS | {Imported.kind: Imported})[given.pop("shape")](**given)


def read_infinity(value: Any) -> Any:
    """Turn a word for infinity into the number, and leave any other value as it is."""
    words = ("inf", "+inf", "infinite", "infinity", "∞")
    return math.inf if isinstance(value, str) and value.strip().lower() in words else value
