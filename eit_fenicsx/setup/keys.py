"""The keys of a setup file's tables, as the arguments of what they describe."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import choice


def build_from_table[T](name: str, make: Callable[..., T], table: Mapping[str, Any]) -> T:
    """Call `make` with the table `name`, whose keys are its arguments."""
    arguments = {k: a for k, a in inspect.signature(make).parameters.items() if k[0] != "_"}
    values = check_keys(table, list(arguments), f"[{name}] key")
    for key, argument in arguments.items():
        if argument.default is argument.empty and key not in values:
            raise InputError(f"[{name}] has no '{key}'. Add it.")
    return make(**values)


def check_keys(table: Mapping[str, Any], known: list[str], what: str) -> dict[str, Any]:
    """Spell each key as it is known, and refuse one that is unknown or given twice."""
    values = {}
    for key, value in table.items():
        name = choice(what, key, known) if known else None
        if name is None:
            raise InputError(f"The {what} {key!r} has no meaning for this shape. Remove it.")
        if name in values:
            raise InputError(f"The {what} '{name}' is given twice. Remove one.")
        values[name] = value
    return values


def pop_key(table: dict[str, Any], name: str, default: Any = None) -> Any:
    """Take a key, in any letter case, out of a table."""
    given = [key for key in table if key.strip().lower() == name]
    if len(given) > 1:
        raise InputError(f"The key '{name}' is given twice. Remove one.")
    return table.pop(given[0]) if given else default
