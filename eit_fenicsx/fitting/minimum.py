"""What a fit knows at its end, beyond its result."""

from typing import NamedTuple

from eit_fenicsx.arrays import Floats
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.model.model import Model


class Minimum(NamedTuple):
    """The last objective, and the point that minimises it."""

    objective: Objective
    x: State
    variance: float  # of one weighted value of that objective
    covariance: Floats  # of the parameters of x, with every error that the fit allows for
    model: Model  # before any mesh was made along the shapes
