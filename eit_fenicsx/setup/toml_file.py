"""The TOML file that describes an experiment."""

import inspect
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh, domain_of
from eit_fenicsx.problem.acquisition.channels import Channels
from eit_fenicsx.problem.acquisition.conventions import Conventions, Excluded
from eit_fenicsx.problem.acquisition.protocol import Protocol, restated
from eit_fenicsx.problem.bodies.anatomies import ANATOMIES, chest
from eit_fenicsx.problem.bodies.domain import Domain, patches
from eit_fenicsx.problem.bodies.imported import Imported, electrodes_on
from eit_fenicsx.problem.bodies.planar import Polygon
from eit_fenicsx.problem.checks import choice, real_array, whole
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.setup.bodies import DOMAINS, read_infinity
from eit_fenicsx.setup.complex_text import from_text
from eit_fenicsx.setup.regions import regions_of

# 2 added the anatomy, the regions and their background, 3 complex values, and 4 `pairs`,
# outlines from files, electrodes placed on a mesh, and the channels. 5 added long bodies.
_VERSION = 5


def parse_setup(text: str, folder: Path) -> dict[str, Any]:
    """The fields of a setup. A mesh file that the text names is looked for in `folder`."""
    names = ("domain", "electrodes", "protocol")
    tables = _known_keys(
        _parse(text), [*names, "version", "anatomy", "regions", "background", "channels"], "table"
    )
    if whole("version", tables.get("version", _VERSION), 1, 10**6) > _VERSION:
        raise InputError(f"This setup is of version {tables['version']}. Upgrade eit-fenicsx.")
    for name in names:
        if not isinstance(tables.get(name), dict):
            raise InputError(f"The table [{name}] is missing. Add it; docs/setups.md shows one.")

    # Any key but the contacts says where electrodes go, should a mesh not have its own.
    is_laid_out = any(key.strip().lower() != "contact_impedance" for key in tables["electrodes"])

    def of_mesh(
        file: str, depth: float = 1.0, unit: str | None = None, height: float | None = None
    ) -> Imported:
        layout = _build("electrodes", Electrodes, tables) if is_laid_out else None
        return replace(
            domain_of(Mesh.load(folder / str(file), layout, unit=unit)), depth=depth, height=height
        )

    def polygon(
        points: Any = None,
        depth: float = 1.0,
        file: str | None = None,
        unit: str | None = None,
        height: float | None = None,
    ) -> Polygon:
        if (points is None) == (file is None) or (unit is not None and file is None):
            raise InputError("A polygon takes either points in m, or a file and perhaps its unit.")
        if file is None:
            return Polygon(points, depth, height=height)
        from eit_fenicsx.setup.outline import read_outline

        return replace(read_outline(folder / str(file), depth, unit), height=height)

    makers: dict[str, Callable[..., Domain]] = DOMAINS | {"polygon": polygon, "mesh": of_mesh}
    makers |= {name: partial(chest, name) for name in ANATOMIES}
    given = [key for key in tables["domain"] if key.strip().lower() == "shape"][:1]
    shape = choice("shape", tables["domain"].pop(given[0]) if given else "disk", makers)
    domain = _build("domain", makers[shape], tables)
    if not isinstance(domain, Imported):
        electrodes = _build("electrodes", Electrodes, tables)
    elif is_laid_out:
        patches(domain, layout := _build("electrodes", Electrodes, tables))  # compares the counts
        electrodes = electrodes_on(domain, layout.contact_impedance, layout)
    else:
        electrodes = _build(
            "electrodes", lambda contact_impedance: electrodes_on(domain, contact_impedance), tables
        )
    protocol = _build("protocol", partial(protocol_of, electrodes.count), tables)
    anatomy = tables.get("anatomy", shape if shape in ANATOMIES else None)
    known: dict[str, Any] = {
        "regions": regions_of(tables.get("regions", [])),
        "background": from_text("background", tables.get("background")),
    }
    if "channels" in tables:
        if not isinstance(tables["channels"], dict):
            raise InputError("channels must be a table. Write [channels] above its lists.")
        known["channels"] = _build("channels", Channels, tables)
    return {
        "domain": domain,
        "electrodes": electrodes,
        "protocol": protocol,
        "anatomy": anatomy,
    } | known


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


def _build[T](name: str, make: Callable[..., T], tables: Mapping[str, Any]) -> T:
    """Call `make` with a table whose keys are its arguments."""
    arguments = inspect.signature(make).parameters
    values = _known_keys(tables[name], list(arguments), f"[{name}] key")
    for key, argument in arguments.items():
        if argument.default is argument.empty and key not in values:
            raise InputError(f"[{name}] has no '{key}'. Add it.")
    if "contact_impedance" in values:
        values["contact_impedance"] = from_text("contact_impedance", values["contact_impedance"])
    return make(
        **{key: read_infinity(value) if key == "height" else value for key, value in values.items()}
    )


def _known_keys(table: Mapping[str, Any], known: list[str], what: str) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        name = choice(what, key, known)
        if name in values:
            raise InputError(f"The {what} '{name}' is given twice. Remove one.")
        values[name] = value
    return values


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
    """Unlike a Python caller, a file must state its patterns and current: none is guessed."""
    stated: dict[str, Any] = {"polarity": polarity, "exclude": exclude}
    if rows is not None:
        if any(key is not None for key in (drive, measure, pairs, include_driven, order)):
            raise InputError(
                "[protocol] rows says what each value is. Remove drive, measure, pairs, "
                "include_driven and order."
            )
        return restated(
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
        return restated(chosen, Conventions.checked(**stated))
    return Protocol.standard(
        count, drive, measure, current, include_driven=include_driven, order=order, **stated
    )
