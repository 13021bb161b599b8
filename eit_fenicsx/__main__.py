"""`python -m eit_fenicsx` is the command `eit`."""

from eit_fenicsx.cli import main

main()
