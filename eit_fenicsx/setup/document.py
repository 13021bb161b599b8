"""A setup as plain lists and numbers, for the files that carry their own."""

from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from eit_fenicsx.problem.acquisition.channels import Channels, channel_lists
from eit_fenicsx.problem.acquisition.conventions import Conventions
from eit_fenicsx.problem.acquisition.protocol import Protocol, conventions
from eit_fenicsx.problem.bodies.imported import Imported
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.setup.complex_text import as_text, from_text
from eit_fenicsx.setup.regions import regions_of, table_of
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.setup.toml_file import DOMAINS


def document_of(setup: Setup) -> dict[str, Any]:
    names = [field.name for field in fields(setup.domain) if field.name != "mesh"]
    domain = {name: np.asarray(getattr(setup.domain, name)).tolist() for name in names}
    stated = asdict(replace(conventions(setup.protocol), is_placeholder=None))
    optional = {
        "anatomy": setup.anatomy,
        "background": as_text(setup.background),
        "regions": [table_of(region) for region in setup.regions],
        "channels": setup.channels and channel_lists(setup.channels),
    }
    return {
        "domain": {"shape": setup.domain.kind, **domain},
        "electrodes": {k: as_text(v) for k, v in asdict(setup.electrodes).items() if v is not None},
        "protocol": {
            k: getattr(setup.protocol, k).tolist() for k in ("drives", "measures", "pairs")
        },
        "conventions": {k: v for k, v in stated.items() if v not in (None, ())},
    } | {key: value for key, value in optional.items() if value}


def setup_of(document: Mapping[str, Any]) -> Setup:
    given = dict(document["domain"])
    domain = (DOMAINS | {Imported.kind: Imported})[given.pop("shape")](**given)
    stated = Conventions.checked(**document.get("conventions", {}))
    protocol = Protocol(**document["protocol"], _conventions=stated)
    z = from_text("contact_impedance", document["electrodes"]["contact_impedance"])
    return Setup(
        domain,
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
        or setup.anatomy
        or setup.channels
        or np.iscomplexobj(setup.electrodes.impedances)
    )
