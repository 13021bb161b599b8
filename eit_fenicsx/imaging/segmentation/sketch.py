"""A smooth image with few unknowns, whose peaks start the search for objects."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse, special
from scipy.spatial.distance import cdist

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.approximation_errors import FLOOR, image_errors
from eit_fenicsx.estimation.data_space_step import PriorBlock
from eit_fenicsx.estimation.hyperparameters import Component, Hyperprior
from eit_fenicsx.estimation.reference_state import ReferenceState
from eit_fenicsx.imaging.map_estimate import BACKGROUND, MapEstimate, Point
from eit_fenicsx.imaging.segmentation import tuning


@dataclass(frozen=True, eq=False)
class Sketch:
    """The `UnknownField` of a smooth image.

    Its unknowns x are the background's log(σ/σ₀), followed by a Matérn field in standard
    deviations. The field is drawn at the centres of radial basis functions, which interpolate it.
    """

    state: ReferenceState

    def departures(self, x: Floats) -> Floats:
        """Each cell's log σ less the background's, (cells,)."""
        return self._interpolation @ (self._covariance_root @ x[1:])

    def conductivity(self, x: Floats) -> Floats:
        return self.state.conductivity * np.exp((x[0] + self.departures(x)).clip(-12, 12))

    def penalties(self, x: Floats) -> dict[Hashable, float]:
        return {"background": x[0] ** 2, "image": float(x[1:] @ x[1:])}

    def blocks(self, x: Floats) -> dict[Hashable, PriorBlock]:
        J = self.state.readings.jacobian(self.conductivity(x), self.state.z)
        columns, held = (
            J @ self._interpolation @ self._covariance_root,
            Hyperprior(tuning.SKETCH[0], math.inf),
        )
        return {
            "background": PriorBlock.independent(J.sum(axis=1, keepdims=True), x[:1], BACKGROUND),
            "image": PriorBlock.independent(columns, x[1:], held),
        }

    @property
    def omissions(self) -> dict[Hashable, Component]:
        return {}

    @cached_property
    def _interpolation(self) -> sparse.csr_array:
        """The basis functions' values in the cells, scaled to sum to 1 at the wall too."""
        values = self.state.radial_basis[1]
        return sparse.diags_array(1 / values.sum(axis=1)) @ values

    @cached_property
    def _covariance_root(self) -> Floats:
        """The Cholesky factor of the Matérn covariance of the basis functions' heights."""
        bumps = self.state.radial_basis[0]
        t = cdist(bumps.centres, bumps.centres) / tuning.SKETCH[1] + 1e-9
        covariance = t * special.k1(t) + 1e-9 * np.eye(len(t))
        return linalg.cholesky(covariance, lower=True)


def fit_sketch(state: ReferenceState, change: Floats) -> MapEstimate[Sketch]:
    """Fit a smooth image to a `change` (r,) of the readings, in V."""
    start = Point(Sketch(state), np.zeros(1 + len(state.radial_basis[0].centres)))
    initial = MapEstimate(
        state.voltages + change, image_errors(state, change[None], FLOOR), start, {}
    )
    return initial.settled(tuning.FIRST_ROUNDS, tuning.ROUND)
