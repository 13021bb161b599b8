"""A set of inclusions fitted to the data, and how probable it is."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.inverse.parameters.inclusions import Inclusion, LevelSetSpace
from eit_fenicsx.inverse.parameters.level_sets import LevelSets
from eit_fenicsx.inverse.posterior import Posterior
from eit_fenicsx.inverse.problem import Block, InverseProblem, Point
from eit_fenicsx.inverse.steps.data_space import DataSpaceStep
from eit_fenicsx.methods.images.cells import UNIFORM
from eit_fenicsx.methods.images.iteration import choose_cautious_variances
from eit_fenicsx.methods.images.segments import tuning
from eit_fenicsx.methods.images.segments.curvature import curvature_rows


class Segmentation(Posterior):
    """The posterior of uniform inclusions in a uniform background.

    The overlap of resistive with conductive inclusions counts as one more reading, of value zero.
    """

    @property
    def field(self) -> LevelSets:
        field = self.problem.blocks[0].parameterisation
        assert isinstance(field, LevelSets)
        return field

    @property
    def x(self) -> Floats:
        return self.estimate[0]

    @property
    def space(self) -> LevelSetSpace:
        return self.field.space

    @property
    def inclusions(self) -> list[Inclusion]:
        return self.field.inclusions(self.x)

    @cached_property
    def log_posterior(self) -> float:
        """The log probability of this set of inclusions given the data, up to a constant."""
        shortfall = np.log(tuning.SMALL / np.maximum(self.sizes, 0.1 * tuning.SMALL)).clip(0)
        return self.log_evidence - float(np.sum(tuning.PRICE + tuning.SMALLNESS * shortfall**2))

    @property
    def cost(self) -> float:
        """The sum of squares that the iteration minimises."""
        return float(np.sum(self.residual_at(self.point) ** 2))

    @property
    def promised_gain(self) -> float:
        """The rise in log posterior at the minimum of the linearised problem."""
        least = np.sum(self.linear.whiten(self.point.linear_data) ** 2)
        return (self.cost - float(least)) / 2

    @cached_property
    def insides(self) -> list[Booleans]:
        """A mask (cells,) of the cells inside each inclusion."""
        return [level > 0 for level in self.field.levels(self.x)]

    @property
    def sizes(self) -> Floats:
        """The radius of a perfect insulator or conductor with the signal of each inclusion."""
        ratios = np.array([one.ratio for one in self.inclusions])
        volumes = np.array([self.space.state.volumes @ inside for inside in self.insides])
        return self.space.radius(volumes * (1 - ratios) / (1 + ratios))

    @property
    def outline_uncertainties(self) -> Floats:
        """The median standard deviation of each inclusion's outline, over its size."""
        state, levels = self.space.state, self.field.levels(self.x)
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
        return np.sqrt(self.linear.variance_of({(one.name, k): A for k, A in enumerate(rows, 1)}))

    def with_inclusions(self, inclusions: Sequence[Inclusion]) -> Self:
        """Replace the inclusions, and keep the background and the variances."""
        point = place_inclusions(self.problem, self.space, self.x[0], inclusions)
        return replace(self, point=point, last_linearised=None)

    def choose_cautious_variances(self) -> Self:
        """Choose the variances, and raise those of objects not yet found to cover the misfit."""
        # A leak's hyperprior depends on its sign, which the last step may have changed.
        block = _make_block(self.field, self.x)
        point = self.point.with_problem(replace(self.problem, blocks=[block]))
        return choose_cautious_variances(
            replace(self, point=point), [*self.space.omissions.components]
        )

    def residual_at(self, point: Point) -> Floats:
        """The whitened misfit and priors, followed by the overlap."""
        return np.append(super().residual_at(point), self.field.overlap(*point.values))

    def step_from(self, point: Point, residual: Floats) -> DataSpaceStep:
        """Linearise the problem, with further rows for the overlap and the missing curvature."""
        field, (x,), S = self.field, point.values, self.problem.noise.covariance(self.variances)
        pull = linalg.solve(S, point.error, assume_a="pos")
        curvature = curvature_rows(field, x, pull, self.variances)
        rows = np.vstack([field.overlap_gradient(x), curvature])
        parts = []
        for name, below in point.split(rows.T).items():
            own, J = point.coordinates[name], np.vstack([point.jacobians[name], below.T])
            parts.append((self.problem.priors[name].linearise(own, J), self.variances[name], own))
        error = np.r_[point.error, field.overlap(x), np.zeros(len(curvature))]
        return DataSpaceStep(parts, error, linalg.block_diag(S, np.eye(len(rows))))


def place_inclusions(
    problem: InverseProblem,
    space: LevelSetSpace,
    background: float,
    inclusions: Sequence[Inclusion],
) -> Point:
    """State a problem anew, with these inclusions as its unknowns and as its estimate."""
    field, x = LevelSets.of(space, background, inclusions)
    return Point(replace(problem, blocks=[_make_block(field, x)]), (x,))


def _make_block(field: LevelSets, x: Floats) -> Block:
    return Block(field, {"background": UNIFORM, **field.priors(x)})
