"""The library's messages name Python arguments, in backticks. Here they become flags."""

import re

_FLAGS = {
    "order": "data-order",
    "shapes": "shape",
    "Setup.load": "setup",
    "reference=read(variable": "reference-variable",
}
_NAMED = re.compile(
    r"""`(Setup\.load|reference=read\(variable|[a-z_]+(?==))[=(]?["']?([\w,.-]*)["']?\)?`"""
)


def with_flags(message: str) -> str:
    """Rewrite the Python arguments in a message as flags.

    `order="fixed"` becomes --data-order fixed, and `Setup.load("kit4")` becomes --setup kit4.
    """

    def flag(named: re.Match[str]) -> str:
        name, value = named.groups()
        return f"--{_FLAGS.get(name, name).replace('_', '-')} {value.removeprefix('True')}".rstrip()

    return _NAMED.sub(flag, message)
