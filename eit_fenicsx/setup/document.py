"""A setup as plain lists and numbers, for the files that carry their own."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from eit_fenicsx.problem.acquisition.channels import Channels, channel_lists
from eit_fenicsx.problem.acquisition.conventions import Conventions
from eit_fenicsx.problem.acquisition.protocol import Protocol, conventions
from eit_fenicsx.problem.bodies.cylinder import is_side_wired_cylinder
from eit_fenicsx.problem.bodies.domain import (
    is_long,
)
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.setup.bodies import body_of_table, table_of_body
from eit_fenicsx.setup.complex_text import as_text, from_text
from eit_fenicsx.setup.regions import regions_of, table_of
from eit_fenicsx.setup.setup import Setup


def document_of(setup: Setup) -> dict[str, Any]:
    stated = asdict(replace(conventions(setup.protocol), is_placeholder=None))
    unstated = {"layout": "rings", "placement": "wall"}  # which earlier releases cannot read
    electrodes = {
        k: as_text(v) for k, v in asdict(setup.electrodes).items() if v != unstated.get(k)
    }
    optional = {
        "anatomy": setup.anatomy,
        "background": as_text(setup.background),
        "regions": [table_of(region) for region in setup.regions],
        "channels": setup.channels and channel_lists(setup.channels),
    }
    return {
        "domain": table_of_body(setup.domain),
        "electrodes": electrodes,
        "protocol": {
            k: getattr(setup.protocol, k).tolist() for k in ("drives", "measures", "pairs")
        },
        "conventions": {k: v for k, v in stated.items() if v not in (None, ())},
    } | {key: value for key, value in optional.items() if value}


def setup_of(document: Mapping[str, Any]) -> Setup:
    stated = Conventions.checked(**document.get("conventions", {}))
    protocol = Protocol(**document["protocol"], _conventions=stated)
    z = from_text("contact_impedance", document["electrodes"]["contact_impedance"])
    return Setup(
        body_of_table(document["domain"]),
        Electrodes(**document["electrodes"] | {"contact_impedance": z}),
        protocol,
        anatomy=document.get("anatomy"),
        regions=regions_of(document.get("regions", [])),
        background=from_text("background", document.get("background")),
        channels=Channels(**document["channels"]) if "channels" in document else None,
    )


def fits_version_1(setup: Setup) -> bool:
    """Whether a file of format version 1 can hold it."""
    return not (
        setup.regions
        or needs_version_5(setup)
        or setup.anatomy
        or setup.channels
        or np.iscomplexobj(setup.electrodes.impedances)
    )


def needs_version_5(setup: Setup) -> bool:
    """Whether it has something that setup files could not hold before version 5."""
    domain, electrodes = setup.domain, setup.electrodes
    kinds = {getattr(region.outline, "kind", "polygon") for region in setup.regions}
    return (
        is_long(domain)
        or any(region.anisotropy for region in setup.regions)
        or domain.kind not in ("disk", "ellipse", "polygon", "cylinder", "wall")
        or (domain.kind == "cylinder" and not is_side_wired_cylinder(domain, electrodes))
        or (electrodes.layout, electrodes.placement) != ("rings", "wall")
        or not kinds <= {"polygon", "circle", "ellipse", "fourier", "sphere"}
    )
