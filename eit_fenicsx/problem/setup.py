"""A whole experiment, and the TOML file that describes one."""

import inspect
import math
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import choice, whole
from eit_fenicsx.problem.domain import Disk
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.problem.protocol import Protocol, protocol_of_table
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import decode, read_bytes

PRESETS = {path.stem: path for path in sorted((Path(__file__).parent / "presets").glob("*.toml"))}
_VERSION = 1
# Narrower electrodes or gaps, relative to the radius, are below what Gmsh can grade to.
_NARROWEST = 1e-4


@dataclass(frozen=True)
class Setup:
    """A domain, its electrodes and a protocol. Vary one with `dataclasses.replace`."""

    domain: Disk
    electrodes: Electrodes
    protocol: Protocol

    def __post_init__(self) -> None:
        count, width = self.electrodes.count, self.electrodes.width
        pitch = 2 * math.pi * self.domain.radius / count
        least = _NARROWEST * self.domain.radius
        if width > pitch - least:
            raise InputError(
                f"Electrodes 1 and 2 overlap or touch, as do all neighbours: each is {width:g} m "
                f"wide and their centres are {pitch:.6g} m apart. Reduce the width or the count."
            )
        if width < least:
            raise InputError(
                f"The electrode width of {width:g} m is below the limit of {_NARROWEST:g} radii. "
                "Check that the width and the radius are both in metres."
            )
        if self.protocol.electrodes != count:
            raise InputError(
                f"The protocol is for {self.protocol.electrodes} electrodes but the setup has "
                f"{count}. Use the setup of the rig that took the data."
            )

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """The preset `paper`, `kit4` or `ktc2023`, or the TOML file at a path."""
        path = PRESETS.get(str(source).lower(), Path(source))
        if not path.suffix and len(path.parts) <= 1 and not path.is_file():
            raise InputError(
                f"Unknown setup '{source}'. Give the path of a TOML file or one of: "
                f"{', '.join(PRESETS)}."
            )
        text = decode(read_bytes(path, limit=1 << 24), str(source))
        try:
            return cls(*_parts(_parse(text)))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    @property
    def _document(self) -> dict[str, Any]:
        """Plain lists and numbers, for the files that carry their setup."""
        return {
            "domain": {"shape": "disk", **asdict(self.domain)},
            "electrodes": asdict(self.electrodes),
            "protocol": {name: array.tolist() for name, array in asdict(self.protocol).items()},
        }

    @classmethod
    def _from_document(cls, document: Mapping[str, Any]) -> Self:
        domain, electrodes = _domain(**document["domain"]), Electrodes(**document["electrodes"])
        return cls(domain, electrodes, Protocol(**document["protocol"]))


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        line = (text.split("\n")[int(at[1]) - 1] if at else text.rstrip().split("\n")[-1]).strip()
        remedy = "Write each line as key = value, with words in quotes and # before a remark."
        if re.search(r"=\s*[-+]?\d+,\d", line):
            remedy = "Write decimals with a point, not a comma."
        raise InputError(f"Not valid TOML: {error}, in {line[:80]!r}. {remedy}") from None


def _parts(document: Mapping[str, Any]) -> tuple[Disk, Electrodes, Protocol]:
    names = ("domain", "electrodes", "protocol")
    tables = _known_keys(document, [*names, "version"], "table")
    if whole("version", tables.get("version", _VERSION), 1, 10**6) > _VERSION:
        raise InputError(f"This setup is of version {tables['version']}. Upgrade eit-fenicsx.")
    for name in names:
        if not isinstance(tables.get(name), dict):
            raise InputError(f"The table [{name}] is missing. Add it; docs/files.md shows one.")
    electrodes = _build("electrodes", Electrodes, tables)
    return (
        _build("domain", _domain, tables),
        electrodes,
        _build("protocol", partial(protocol_of_table, electrodes.count), tables),
    )


def _domain(radius: float, depth: float = 1.0, shape: str = "disk") -> Disk:
    choice("shape", shape, ["disk"])
    return Disk(radius, depth)


def _build[T](name: str, make: Callable[..., T], tables: Mapping[str, Any]) -> T:
    """Call `make` with a table whose keys are its arguments."""
    arguments = inspect.signature(make).parameters
    values = _known_keys(tables[name], list(arguments), f"[{name}] key")
    for key, argument in arguments.items():
        if argument.default is argument.empty and key not in values:
            raise InputError(f"[{name}] has no '{key}'. Add it.")
    return make(**values)


def _known_keys(table: Mapping[str, Any], known: list[str], what: str) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        name = choice(what, key, known)
        if name in values:
            raise InputError(f"The {what} '{name}' is given twice. Remove one.")
        values[name] = value
    return values
