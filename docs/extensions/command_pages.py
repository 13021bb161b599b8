"""The reference of the command line, as MyST pages made from the commands' own help."""

import inspect
import re
from typing import Any

import typer

from eit_fenicsx.cli.dispatch import app


def describe_commands() -> dict[str, str]:
    """Return the text of each page, by its name."""
    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    rows = [
        f"| `eit {name}` | {escape(command.help.splitlines()[0])} |"
        for name, command in commands.items()
    ]
    index = [
        "# Commands\n",
        "`eit COMMAND --help` prints the same text as these pages. See also the"
        " [exit codes and outputs](../outputs.md).\n",
        "| Command | Purpose |\n|---|---|",
        *rows,
        "\n```{toctree}\n:hidden:\n",
        *(f"commands/{name}" for name in commands),
        "```",
    ]
    pages = {f"commands/{name}": describe_command(name, c) for name, c in commands.items()}
    return pages | {"commands": "\n".join(index)}


def describe_command(name: str, command: Any) -> str:
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p.param_type_name == "option"]
    usage = [name_value(p) if p.required else f"[{name_value(p)}]" for p in arguments]
    parts = [
        f"# eit {name}",
        f"```text\n{' '.join(['eit', name, *usage, '[OPTIONS]'])}\n```",
        escape(inspect.cleandoc(command.help).replace("\b\n", "")),
    ]
    for title, parameters in ("Arguments", arguments), ("Options", options):
        if parameters:
            parts += [f"## {title}", *map(describe_parameter, parameters)]
    return "\n\n".join(parts)


def describe_parameter(parameter: Any) -> str:
    """Write an argument or an option as an entry of a definition list."""
    term, text = name_value(parameter), escape(parameter.help or "")
    if parameter.param_type_name == "option":
        term = ", ".join(parameter.opts) + ("" if parameter.is_flag else f" {term}")
    if parameter.required:
        text += " Required."
    elif parameter.default is not None and parameter.default is not False:
        text += f" Default: `{parameter.default}`."
    return f"`{term}`\n: {text}"


def name_value(parameter: Any) -> str:
    is_argument = parameter.param_type_name == "argument"
    return str(
        parameter.metavar or (parameter.name if is_argument else parameter.type.name).upper()
    )


def escape(text: str) -> str:
    """Keep plain text from being read as Markdown."""
    return re.sub(r"([*_$<\[|])", r"\\\1", text)
