"""The command line. It parses, calls the library and prints.

Commands import what they need when they run, so that `eit --help` does not wait for NumPy.
"""

from typing import NoReturn

__all__ = ["main"]


def main() -> NoReturn:
    """Run the command `eit`. Ctrl-C is handled from before anything slow is imported."""
    from eit_fenicsx.cli.interruption import Interruption

    with Interruption() as interruption:
        from eit_fenicsx.cli.dispatch import run_command

        run_command(interruption)
