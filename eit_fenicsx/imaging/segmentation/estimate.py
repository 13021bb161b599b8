"""A set of inclusions fitted to the data, and how probable it is."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.estimation.data_space_step import DataSpaceStep, PriorBlock
from eit_fenicsx.imaging.map_estimate import MapEstimate, Point
from eit_fenicsx.imaging.segmentation import tuning
from eit_fenicsx.imaging.segmentation.curvature import curvature_rows
from eit_fenicsx.imaging.segmentation.field import InclusionField
from eit_fenicsx.imaging.segmentation.inclusions import Inclusion, LevelSetSpace


class Segmentation(MapEstimate[InclusionField]):
    """A MAP estimate of uniform inclusions in a uniform background.

    The overlap of resistive with conductive inclusions counts as one more reading, of value zero.
    """

    @property
    def space(self) -> LevelSetSpace:
        return self.point.field.space

    @property
    def inclusions(self) -> list[Inclusion]:
        return self.point.field.inclusions(self.point.x)

    @cached_property
    def log_posterior(self) -> float:
        """The log probability of this set of inclusions given the data, up to a constant."""
        shortfall = np.log(tuning.SMALL / np.maximum(self.sizes, 0.1 * tuning.SMALL)).clip(0)
        return self.log_marginal_likelihood - float(
            np.sum(tuning.PRICE + tuning.SMALLNESS * shortfall**2)
        )

    @property
    def cost(self) -> float:
        """The sum of squares that the iteration minimises."""
        return float(np.sum(self.residual(self.point) ** 2))

    @property
    def promised_gain(self) -> float:
        """The rise in log posterior at the minimum of the linearised problem."""
        least = np.sum(linalg.solve_triangular(self.factor, self.linearised, lower=True) ** 2)
        return (self.cost - float(least)) / 2

    @cached_property
    def insides(self) -> list[Booleans]:
        """A mask (cells,) of the cells inside each inclusion."""
        return [level > 0 for level in self.point.field.levels(self.point.x)]

    @property
    def sizes(self) -> Floats:
        """The radius of a perfect insulator or conductor with the signal of each inclusion."""
        ratios = np.array([one.ratio for one in self.inclusions])
        volumes = np.array([self.space.state.volumes @ inside for inside in self.insides])
        return self.space.radius(volumes * (1 - ratios) / (1 + ratios))

    @property
    def outline_uncertainties(self) -> Floats:
        """The median standard deviation of each inclusion's outline, over its size."""
        state, levels = self.space.state, self.point.field.levels(self.point.x)
        edges = (state.points[np.argsort(np.abs(level))[: tuning.PROBES]] for level in levels)
        pairs = zip(self.inclusions, edges, strict=True)
        return np.array([np.median(self.level_std(*pair)) for pair in pairs]) / (self.sizes + 1e-9)

    def level_std(self, one: Inclusion, points: Floats) -> Floats:
        """The posterior standard deviation (n,) of a level set function at points (n, dim).

        It is that of Laplace's approximation.
        """
        space = self.space
        rows = [
            space.level_jacobian(one, points),
            *(basis.at(points) for basis in space.radial_basis),
        ]
        parts = [(self.variances[one.name, k], self.point.blocks[one.name, k].J) for k in (1, 2, 3)]
        before = sum(v * (A**2).sum(axis=1) for (v, _), A in zip(parts, rows, strict=True))
        shared = sum(v * (A @ J.T).T for (v, J), A in zip(parts, rows, strict=True))
        learnt = np.sum(linalg.solve_triangular(self.factor, shared, lower=True) ** 2, axis=0)
        return np.sqrt(np.maximum(before - learnt, 0))

    def with_inclusions(self, inclusions: Sequence[Inclusion]) -> Self:
        """Replace the inclusions, and keep the background and the variances."""
        field, x = InclusionField.of(self.space, self.point.x[0], inclusions)
        return replace(self, point=Point[Any](field, x))

    def residual(self, at: Point[InclusionField]) -> Floats:
        """The whitened misfit and priors, followed by the overlap."""
        return np.append(super().residual(at), at.field.overlap(at.x))

    def step(self, at: Point[InclusionField]) -> DataSpaceStep:
        """Linearise the problem, with further rows for the overlap and the missing curvature."""
        field, x, misfit = at.field, at.x, at.predicted - self.data
        pull = linalg.cho_solve((self._root, True), misfit)
        rows = np.vstack(
            [field.overlap_gradient(x), curvature_rows(field, x, pull, self.variances)]
        )
        error = np.r_[misfit, field.overlap(x), np.zeros(len(rows) - 1)]
        ends = np.cumsum([block.J.shape[1] for block in at.blocks.values()])[:-1]
        parts = zip(at.blocks.values(), np.hsplit(rows, ends), np.split(x, ends), strict=True)
        blocks = [
            PriorBlock.independent(np.vstack([block.J, below]), part, block.hyperprior)
            for block, below, part in parts
        ]
        root = linalg.block_diag(self._root, np.eye(len(rows)))
        return DataSpaceStep(blocks, [self.variances[name] for name in at.blocks], x, error, root)
