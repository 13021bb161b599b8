"""TOML and JSON have no complex numbers, so those are text, such as "0.5+0.1j"."""

from typing import Any

from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import number_in


def as_text(value: Any) -> Any:
    """Write a number, or a list of them, with each complex one as text that gives it back."""
    if isinstance(value, list | tuple):
        return type(value)(map(as_text, value))
    return f"{value.real}{value.imag:+}j" if isinstance(value, complex) else value


def from_text(name: str, value: Any) -> Any:
    """Undo `as_text`. What is neither text nor a list is left for its own check."""
    if isinstance(value, list | tuple):
        return [from_text(name, item) for item in value]
    if not isinstance(value, str):
        return value
    try:
        return number_in(value)
    except ValueError:
        raise InputError(
            f"{name} must be a number, not {value!r:.40}. Write it without a unit, and a complex "
            'one in quotes, as in "0.5+0.1j".'
        ) from None
