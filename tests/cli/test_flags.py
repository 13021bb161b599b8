"""Every argument that a library message names must become a flag that exists."""

import ast

import pytest
import typer

from cases import ROOT
from eit_fenicsx.cli.dispatch import app
from eit_fenicsx.cli.flags import with_flags


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ('Set `order="fixed"`, or `exclude=`.', "Set --data-order fixed, or --exclude."),
        ("Use `Setup.load('kit4')` or `Setup.load`", "Use --setup kit4 or --setup"),
        ("`max_cells=` and `reference=read(variable=)`", "--max-cells and --reference-variable"),
        ("Run `pip install .`", "Run `pip install .`"),
    ],
)
def test_arguments_become_flags(python, flags):
    assert with_flags(python) == flags


@pytest.mark.slow
def test_the_library_names_no_flag_and_only_arguments_that_have_one():
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for command in commands for option in command.params for flag in option.opts}
    named = set()
    # The app runs commands, so it names their flags.
    callers = {path for name in ("cli", "app") for path in ROOT.glob(f"eit_fenicsx/{name}/**/*.py")}
    for path in set(ROOT.glob("eit_fenicsx/**/*.py")) - callers:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = None  # a docstring
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                before, after = (
                    {w.rstrip(".,;") for w in text.split() if w.startswith("--")}
                    for text in (node.value, with_flags(node.value))
                )
                assert not before & flags, path
                named |= after - before
    assert "--patterns" in named
    assert named <= flags
