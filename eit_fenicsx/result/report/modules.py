"""Joining JavaScript modules into one script, since a page in a single file can import nothing."""

import posixpath
import re
from importlib.resources import files

_IMPORT = re.compile(r'^import (?:(\{[^}]*\}) from )?"([^"]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async )?(?:function|class|const) (\w+))", re.MULTILINE)


def join_modules(main: str) -> str:
    """Return a script that runs the module `main`, a path within this package, and its imports.

    Each module becomes a function that returns its exports, and so keeps its other names to itself.
    """
    joined: dict[str, str] = {}

    def add_module(path: str) -> None:
        def replace_import(found: re.Match[str]) -> str:
            other = posixpath.normpath(posixpath.join(posixpath.dirname(path), found[2]))
            if other not in joined:
                add_module(other)
            return f'const {found[1]} = modules["{other}"];' if found[1] else ""

        source = _IMPORT.sub(replace_import, files(__package__).joinpath(path).read_text("utf-8"))
        names = ", ".join(name for _, name in _EXPORT.findall(source))
        body = _EXPORT.sub(r"\1", source)
        joined[path] = f'modules["{path}"] = (() => {{\n{body}return {{ {names} }};\n}})();\n'

    add_module(main)
    return '"use strict";\nconst modules = {};\n' + "".join(joined.values())
