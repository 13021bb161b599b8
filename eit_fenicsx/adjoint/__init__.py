"""The FEniCSx solve on pyadjoint's tape, for the user's own functionals of the voltages."""

from importlib.util import find_spec

from eit_fenicsx.errors import InputError

if not find_spec("pyadjoint"):
    raise InputError("eit_fenicsx.adjoint needs pyadjoint. Run `pip install pyadjoint-ad`.")

from eit_fenicsx.adjoint.array import Array
from eit_fenicsx.adjoint.solve import simulate

__all__ = ["Array", "simulate"]
