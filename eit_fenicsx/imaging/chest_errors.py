"""How far a chest's image is from the truth.

Whatever the image's fields leave of the data's covariance counts as their error. Beside that, a
cell may or may not be lung, and the image may not be the MAP estimate.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Floats
from eit_fenicsx.bodies.linear_model import LinearModel
from eit_fenicsx.estimation.hyperparameters import Variances, total
from eit_fenicsx.estimation.radial_basis import RadialBasis
from eit_fenicsx.imaging.priors import PriorRoot
from eit_fenicsx.imaging.uncertainty import MapError, Part, root_mean_square

# Each part of the image is taken for a field of bumps so far apart, in units of the scale, and a
# breath to have this share of its variance outside the lungs: both as its prior does.
_SPACING, _BESIDE_LUNGS = 0.35, 0.25


@dataclass(frozen=True, eq=False)
class ChestError:
    """Of the images that `basis` makes of a sample of normalised `changes`, as Δσ/σ."""

    body: LinearModel
    variances: Variances
    basis: Floats
    changes: Floats
    points: Floats  # the centroids, in units of the scale

    def __call__(self) -> Floats:
        """The root mean square in each cell."""
        bias = root_mean_square(self.changes @ (self.basis - self._posterior.basis))
        return np.sqrt(self._posterior() ** 2 + self._edges**2 + bias**2)

    def draws(self, batches: int) -> Floats:
        """Possible errors of the MAP image, (cells, some)."""
        errors = np.hstack(list(islice(self._posterior.draws(), batches)))
        heights = np.random.default_rng(1).standard_normal((self._bumps.shape[1], len(errors.T)))
        edges = self._edges[:, None] * (self._bumps @ heights)
        # What the data show of a lung's other extent is in the image already.
        return errors + edges - self._posterior.basis.T @ (self.body.sensitivity @ edges)

    @cached_property
    def _bumps(self) -> sparse.csr_array:
        """Whose sum with standard normal heights has unit variance."""
        bumps = RadialBasis.covering(self.points, _SPACING).at(self.points)
        return sparse.diags_array((bumps**2).sum(axis=1) ** -0.5) @ bumps

    @cached_property
    def _posterior(self) -> MapError:
        body, variances = self.body, self.variances
        extents = {
            "lungs": body.lungs + _BESIDE_LUNGS,
            "heart": body.heart,
            "tissue": 1 + 0 * body.lungs,
        }
        squares = np.sum([variances.get(name, 0.0) * extents[name] for name in extents], axis=0)
        J, forcing = body.sensitivity, sparse.diags_array(np.sqrt(squares)) @ self._bumps
        rest = total(body.components, variances) - (J @ forcing) @ (J @ forcing).T
        field = Part(J, 0.0, 1.0, PriorRoot(sparse.eye_array(len(self.points)), forcing))
        return MapError(body.linear_map(variances), [field], rest, is_proportional=True)

    @cached_property
    def _edges(self) -> Floats:
        """The deviation that comes of not knowing where the lungs end."""
        weights, lungs = self.body.areas * self.body.lungs, self.body.lungs.clip(0, 1)
        sizes = root_mean_square(self.changes @ self._posterior.basis)
        return weights @ sizes / (weights @ lungs or 1.0) * np.sqrt(lungs * (1 - lungs))
