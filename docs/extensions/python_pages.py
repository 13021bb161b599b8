"""The reference of Python, as MyST pages made from docstrings and the comments beside fields."""

import ast
import inspect
import re
from dataclasses import fields, is_dataclass
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from sphinx.ext.autodoc.mock import mock

PACKAGES = "eit_fenicsx", "eit_fenicsx.adjoint", "eit_fenicsx.torch", "jax_backend"
OPTIONAL = "torch", "pyadjoint", "dolfinx", "ufl", "basix", "petsc4py", "mpi4py"
# A name is listed under the first title that has the start of its module's name.
GROUPS = {
    "Bodies": ("problem.bodies",),
    "Conductivities": ("problem.interior",),
    "Setups and data": ("problem", "setup", "files"),
    "The forward model": ("mesh", "model"),
    "Fits and images": ("methods", "inverse", "designing", "live"),
    "Chests": ("lungs",),
    "Results and errors": ("result", "plots", "errors"),
    "Other libraries": ("",),
}
INTRODUCTION = """# Python

These names are the public interface, and later releases will keep them. Anything in another module,
or with a leading underscore, may change. The manual writes `import eit_fenicsx as eit`.

In the shapes of arrays, N is the number of values in a frame, L the number of electrodes, and dim
is 2 or 3. Units are [SI](../outputs.md#conventions). Progress and notes go to the logger
`eit_fenicsx`. In Jupyter, a result shows its own figure."""


def find_names() -> dict[str, Any]:
    """Return each public function and class by its full name. Absent libraries are mocked."""
    absent = [library for library in OPTIONAL if not find_spec(library)]
    with mock(absent):
        if "torch" in absent:  # a mock cannot stand in an annotation such as `torch.dtype | None`
            vars(import_module("torch")).update(dtype=object, Tensor=object)
        modules = [import_module(package) for package in PACKAGES]
        return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def describe_names() -> dict[str, str]:
    """Return the text of each page, by its name."""
    pages, groups = {}, {title: list[tuple[str, str]]() for title in GROUPS}
    for path, value in find_names().items():
        # `Image` and `image` need different files where a file system ignores the letters' case.
        page = f"python/{'class' if inspect.isclass(value) else 'function'}-{path}"
        pages[page] = describe_name(path, value)
        module = value.__module__.removeprefix("eit_fenicsx.")
        title = next(title for title, starts in GROUPS.items() if module.startswith(starts))
        summary = split_sentences(read_docstring(value).split("\n\n")[0])[0].replace("|", r"\|")
        groups[title].append((page, f"| [`{shorten(path)}`]({page}.myst) | {summary} |"))
    index = [INTRODUCTION]
    for title, entries in groups.items():
        index += [f"\n## {title}\n\n| Name | Purpose |\n|---|---|", *(row for _, row in entries)]
    index += ["\n```{toctree}\n:hidden:\n", *sorted(pages, key=sort_key), "```"]
    return pages | {"python": "\n".join(index)}


def split_sentences(text: str) -> list[str]:
    return re.split(r"(?<=[^.]\.) (?=[A-Z`])", " ".join(text.split()))


def sort_key(page: str) -> tuple[int, str]:
    path = page.partition("-")[2]
    return PACKAGES.index(path.rpartition(".")[0]), path.lower()


def shorten(path: str) -> str:
    return re.sub(r"^eit_fenicsx\.(?=\w+$)", "eit.", path)


def describe_name(path: str, value: Any) -> str:
    module, _, name = path.rpartition(".")
    head = f"# {shorten(path)}\n\n```{{py:currentmodule}} {module}\n```\n\n"
    if not inspect.isclass(value):
        return head + write_directive(
            "function", name + write_signature(value), read_docstring(value)
        )
    parts = [read_docstring(value)]
    for member in list_members(value):
        text, method = describe_member(value, member), find_method(value, member)
        if method:
            is_bound = inspect.ismethod(method)
            kind = "classmethod" if is_bound else "method"
            parts.append(write_directive(kind, member + write_signature(method), text))
        else:
            naming = (s for s in split_sentences(parts[0]) if f"`{member}`" in s)
            parts.append(write_directive("attribute", member, text or next(naming, "")))
    signature = write_signature(value) if is_made_by_users(value) else ""
    return head + write_directive("class", name + signature, "\n\n".join(parts), fence="`````")


def write_directive(kind: str, signature: str, text: str, fence: str = "````") -> str:
    return f"{fence}{{py:{kind}}} {signature}\n\n{text}\n{fence}"


def is_made_by_users(kind: type) -> bool:
    """Tell whether a class's constructor is public. That of a result or an error is not."""
    return not kind.__module__.startswith(("eit_fenicsx.result", "eit_fenicsx.errors"))


def list_arguments(function: Any) -> list[inspect.Parameter]:
    parameters = inspect.signature(function).parameters.values()
    return [p for p in parameters if p.name != "self" and not p.name.startswith("_")]


def write_signature(function: Any) -> str:
    """Write the arguments and their defaults. The docstring tells more than their types would."""
    plain = [p.replace(annotation=p.empty) for p in list_arguments(function)]
    return str(inspect.Signature(plain))


def list_own_bases(kind: type) -> list[type]:
    return [base for base in kind.__mro__ if base.__module__.startswith(PACKAGES)]


def list_members(kind: type) -> list[str]:
    """Name the public fields, then the properties, then the methods."""
    names = [field.name for field in fields(kind)] if is_dataclass(kind) else []
    for base in list_own_bases(kind):
        names += vars(base)
    public = [n for n in dict.fromkeys(names) if not n.startswith("_") or n == "__call__"]
    return sorted(public, key=lambda name: bool(find_method(kind, name)))


def find_method(kind: type, name: str) -> Any:
    """Return the method of that name, or None if the member is a value."""
    member = getattr(kind, name, None)
    return member if callable(member) else None


def read_docstring(value: Any) -> str:
    return inspect.getdoc(value) or ""


def describe_member(kind: type, name: str) -> str:
    """Return a member's docstring or comment, from the nearest class that has one."""
    for base in list_own_bases(kind):
        member = vars(base).get(name)
        if isinstance(member, property | cached_property) or inspect.isroutine(member):
            if member.__doc__:
                return inspect.cleandoc(member.__doc__)
        elif comment := read_comments(base).get(name):
            return comment
    return ""


@cache
def read_comments(kind: type) -> dict[str, str]:
    """Return the comment at the end of each field's line, as a sentence."""
    source = inspect.getsource(kind)
    lines, comments = source.splitlines(), {}
    for node in ast.parse(source).body[0].body:  # type: ignore[attr-defined]
        if isinstance(node, ast.AnnAssign | ast.Assign) and node.end_lineno:
            text = lines[node.end_lineno - 1].partition("  # ")[2]
            if text and not text.startswith(("type:", "noqa")):
                is_word = re.match(r"(?!cm|ms\b)[a-z]{2}|a ", text)  # a unit keeps its case
                comments[re.split("[: ]", ast.unparse(node))[0]] = (
                    f"{text[0].upper() if is_word else text[0]}{text[1:]}."
                )
    return comments
