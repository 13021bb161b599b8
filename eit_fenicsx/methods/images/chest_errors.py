"""How far a chest's image is from the truth.

Whatever the image's fields leave of the data's covariance counts as their error. Beside that, a
cell may or may not be lung, and the image may not be the MAP estimate.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse

from eit_fenicsx.anatomy.linear_model import LinearModel
from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.error_draws import ErrorDraws, root_mean_square
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
from eit_fenicsx.inverse.radial_basis import RadialBasis

# Each part of the image is taken for a field of bumps so far apart, in units of the scale, and a
# breath to have this share of its variance outside the lungs: both as its prior does.
_SPACING, _BESIDE_LUNGS = 0.35, 0.25


@dataclass(frozen=True, eq=False)
class ChestError:
    """The errors of the images that `basis` makes of a sample of normalised `changes`, as Δσ/σ."""

    body: LinearModel
    posterior: LinearPosterior
    basis: Floats
    changes: Floats
    points: Floats  # the centroids, in units of the scale

    def __call__(self) -> Floats:
        """The root mean square in each cell."""
        bias = root_mean_square(self.changes @ (self.basis - self._map))
        return np.sqrt(self._errors() ** 2 + self._edges**2 + bias**2)

    def draws(self, batches: int) -> Floats:
        """Draw possible errors of the MAP image, (cells, some)."""
        errors = np.hstack(list(islice(self._errors.draws(), batches)))
        heights = np.random.default_rng(1).standard_normal((self._bumps.shape[1], len(errors.T)))
        edges = self._edges[:, None] * (self._bumps @ heights)
        # What the data show of a lung's other extent is in the image already.
        return errors + edges - self._map.T @ (self.body.sensitivity @ edges)

    @cached_property
    def _bumps(self) -> sparse.csr_array:
        """Radial basis functions whose sum with standard normal heights has unit variance."""
        bumps = RadialBasis.covering(self.points, _SPACING).at(self.points)
        return sparse.diags_array((bumps**2).sum(axis=1) ** -0.5) @ bumps

    @cached_property
    def _map(self) -> Floats:
        return self.body.linear_map(self.posterior)

    @cached_property
    def _errors(self) -> ErrorDraws:
        body, variances = self.body, self.posterior.variances
        extents = {
            "lungs": body.lungs + _BESIDE_LUNGS,
            "heart": body.heart,
            "tissue": 1 + 0 * body.lungs,
        }
        squares = np.sum([variances.get(name, 0.0) * extents[name] for name in extents], axis=0)
        J, forcing = body.sensitivity, sparse.diags_array(np.sqrt(squares)) @ self._bumps
        rest = self.posterior.everything.covariance(variances) - (J @ forcing) @ (J @ forcing).T

        def draw_truths(rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
            truths = forcing @ rng.standard_normal((forcing.shape[1], count))
            return truths, J @ truths

        return ErrorDraws(draw_truths, self._map.T.dot, rest, is_proportional=True)

    @cached_property
    def _edges(self) -> Floats:
        """The deviation that comes of not knowing where the lungs end."""
        weights, lungs = self.body.areas * self.body.lungs, self.body.lungs.clip(0, 1)
        sizes = root_mean_square(self.changes @ self._map)
        return weights @ sizes / (weights @ lungs or 1.0) * np.sqrt(lungs * (1 - lungs))
