"""A smooth image with few unknowns, whose peaks start the search for objects."""

from collections.abc import Hashable

import numpy as np
from scipy import linalg, sparse, special
from scipy.spatial.distance import cdist

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.approximation_errors import FLOOR, image_errors
from eit_fenicsx.inverse.evidence import exactly
from eit_fenicsx.inverse.parameters.cells import CellValues, Term
from eit_fenicsx.inverse.posterior import Posterior
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Block, Point
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.inverse.solve import settle
from eit_fenicsx.methods.images.cells import UNIFORM
from eit_fenicsx.methods.images.iteration import choose_cautious_variances
from eit_fenicsx.methods.images.segments import tuning


def fit_sketch(state: ReferenceState, change: Floats) -> Posterior:
    """Fit a smooth image to a `change` (r,) of the readings, in V.

    It is a Matérn field at the centres of radial basis functions, which interpolate it.
    """
    (bumps, values), (deviation, length) = state.radial_basis, tuning.SKETCH
    t = cdist(bumps.centres, bumps.centres) / length + 1e-9
    root = linalg.cholesky(t * special.k1(t) + 1e-9 * np.eye(len(t)), lower=True)
    interpolation = sparse.diags_array(1 / values.sum(axis=1)) @ values  # sums to 1 at the wall too
    terms: dict[Hashable, Term] = {
        "background": Term((np.ones((len(state.points), 1)),)),
        "image": Term((interpolation, root)),
    }
    cells = CellValues(state, terms)
    block = Block(cells, {"background": UNIFORM, "image": Gaussian(exactly(deviation))})
    problem = state.state_problem(change, block, image_errors(state, change[None], FLOOR))
    start = Posterior(Point(problem, (cells.origin,)))
    return settle(start, choose_cautious_variances, tuning.ROUND, tuning.FIRST_ROUNDS)
