"""Options that several commands share, declared once as the fields of a dataclass."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command for Typer, with each dataclass parameter spread into its fields."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {n: p.annotation for n, p in own.items() if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def spread(**given: Any) -> None:
        built = {n: group(**{m: given.pop(m) for m in members[n]}) for n, group in groups.items()}
        command(**given, **built)

    flat = [p for name in own for p in members.get(name, {name: own[name]}).values()]
    flat.sort(key=lambda p: p.default is not p.empty)
    flat = [p.replace(kind=p.KEYWORD_ONLY) for p in flat]
    vars(spread)["__signature__"] = inspect.Signature(flat)
    spread.__annotations__ = {p.name: p.annotation for p in flat}
    return spread
