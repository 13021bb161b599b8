"""The TOML file that describes an experiment."""

import re
import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.channels import Channels
from eit_fenicsx.problem.acquisition.conventions import Conventions, Excluded
from eit_fenicsx.problem.acquisition.protocol import Protocol, restate_protocol
from eit_fenicsx.problem.bodies.domain import Domain, patches
from eit_fenicsx.problem.bodies.imported import Imported, electrodes_on
from eit_fenicsx.problem.checks import real_array, whole
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.setup.bodies import read_body
from eit_fenicsx.setup.complex_text import from_text
from eit_fenicsx.setup.electrodes import read_contacts, read_electrodes
from eit_fenicsx.setup.keys import build_from_table, check_keys
from eit_fenicsx.setup.regions import regions_of

# 2 added the anatomy, the regions and their background, 3 complex values, and 4 `pairs`,
# outlines from files, electrodes placed on a mesh, and the channels. 5 added the bodies but
# disk, ellipse, polygon and cylinder, heights of outlines, placements, layouts, grids and layers.
_VERSION = 5


def parse_setup(text: str, folder: Path) -> dict[str, Any]:
    """Read the fields of a setup. A file that the text names is looked for in `folder`."""
    names = ("domain", "electrodes", "protocol")
    tables = check_keys(
        _parse(text), [*names, "version", "anatomy", "regions", "background", "channels"], "table"
    )
    if whole("version", tables.get("version", _VERSION), 1, 10**6) > _VERSION:
        raise InputError(f"This setup is of version {tables['version']}. Upgrade eit-fenicsx.")
    for name in names:
        if not isinstance(tables.get(name), dict):
            raise InputError(
                f"The table [{name}] is missing. Add it; the manual's page on setups has one."
            )

    domain, electrodes, anatomy = _read_geometry(tables["domain"], tables["electrodes"], folder)
    protocol = build_from_table(
        "protocol", partial(protocol_of, electrodes.count), tables["protocol"]
    )
    anatomy = tables.get("anatomy", anatomy)
    known: dict[str, Any] = {
        "regions": regions_of(tables.get("regions", [])),
        "background": from_text("background", tables.get("background")),
    }
    if "channels" in tables:
        if not isinstance(tables["channels"], dict):
            raise InputError("channels must be a table. Write [channels] above its lists.")
        known["channels"] = build_from_table("channels", Channels, tables["channels"])
    return {
        "domain": domain,
        "electrodes": electrodes,
        "protocol": protocol,
        "anatomy": anatomy,
    } | known


def _read_geometry(
    body: Mapping[str, Any], table: Mapping[str, Any], folder: Path
) -> tuple[Domain, Electrodes, str | None]:
    """Make the domain and its electrodes, and name the anatomy that the domain implies."""
    # Any key but the contacts says where electrodes go, should a mesh not have its own.
    is_laid_out = any(key.strip().lower() != "contact_impedance" for key in table)
    read_layout = partial(read_electrodes, table, folder)
    domain, anatomy = read_body(body, folder, lambda: read_layout(None) if is_laid_out else None)
    if not isinstance(domain, Imported):
        return domain, read_layout(domain), anatomy
    if not is_laid_out:
        return domain, electrodes_on(domain, read_contacts(table)), anatomy
    patches(domain, layout := read_layout(domain))  # compares the counts
    return domain, electrodes_on(domain, layout.contact_impedance, layout), anatomy


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        line = (text.split("\n")[int(at[1]) - 1] if at else text.rstrip().split("\n")[-1]).strip()
        remedy = "Write each line as key = value, with words in quotes and # before a remark."
        if re.search(r"=\s*[-+]?\d+,\d", line):
            remedy = "Write decimals with a point, not a comma."
        elif re.search(r"=[^#]*\d\s*[ij]\b", line):
            remedy = 'Write a complex number in quotes, as in "0.5+0.1j".'
        raise InputError(f"Not valid TOML: {error}, in {line[:80]!r}. {remedy}") from None


def protocol_of(
    count: int,
    current: float,
    drive: str | None = None,
    measure: str | None = None,
    rows: ArrayLike | None = None,
    include_driven: bool | None = None,
    order: str | None = None,
    polarity: str | None = None,
    exclude: Excluded = (),
    pairs: ArrayLike | None = None,
) -> Protocol:
    """Make a [protocol]. Unlike a Python caller, a file must state its patterns and current."""
    stated: dict[str, Any] = {"polarity": polarity, "exclude": exclude}
    if rows is not None:
        if any(key is not None for key in (drive, measure, pairs, include_driven, order)):
            raise InputError(
                "[protocol] rows says what each value is. Remove drive, measure, pairs, "
                "include_driven and order."
            )
        return restate_protocol(
            Protocol.four_electrode(count, rows, current), Conventions.checked(**stated)
        )
    if drive is None or measure is None:
        raise InputError(f"[protocol] has no '{'drive' if drive is None else 'measure'}'. Add it.")
    if pairs is not None:
        if include_driven is not None or order is not None:
            raise InputError(
                "[protocol] pairs says what each value is. Remove include_driven and order."
            )
        every = Protocol.standard(count, drive, measure, current, include_driven=True)
        index, sizes = real_array("pairs", pairs), (len(every.drives), len(every.measures))
        if (
            index.shape[1:] != (2,)
            or not ((index >= 1) & (index <= sizes) & (index % 1 == 0)).all()
        ):
            raise InputError(
                "Each of pairs must be [drive, measure], from [1, 1] to [{}, {}].".format(*sizes)
            )
        chosen = Protocol(every.drives, every.measures, index - 1)
        return restate_protocol(chosen, Conventions.checked(**stated))
    return Protocol.standard(
        count, drive, measure, current, include_driven=include_driven, order=order, **stated
    )
