"""The command line. It parses, calls the library and prints.

Commands import what they need when they run, so that `eit --help` does not wait for NumPy.
"""

from eit_fenicsx.cli.app import main

__all__ = ["main"]
