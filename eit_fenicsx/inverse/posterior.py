"""The posterior of an inverse problem, in Laplace's approximation about a point."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.evidence import Variances
from eit_fenicsx.inverse.levenberg_marquardt import Trial
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
from eit_fenicsx.inverse.noise.model import Whitening
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import InverseProblem, Point
from eit_fenicsx.inverse.steps.data_space import DataSpaceStep
from eit_fenicsx.inverse.steps.dense import DenseStep

# From a damping to a step in all coordinates, and the fall in cost that is predicted for it.
type Step = Callable[[float], tuple[Floats, float]]


@dataclass(frozen=True, eq=False)
class Posterior:
    """An estimate, with the `variances` of the noise's components and of the priors.

    A variance that is left out is its hyperprior's typical one. `status` and `trials` are of the
    last minimisation, and `iterations` counts the steps of all.
    """

    point: Point
    variances: Variances = field(default_factory=dict)
    status: str = "not_converged"
    trials: tuple[Trial[tuple[Any, ...]], ...] = ()
    iterations: int = 0
    last_linearised: Point | None = None  # by the iteration, so its Jacobians are at hand

    @property
    def problem(self) -> InverseProblem:
        return self.point.problem

    @property
    def estimate(self) -> tuple[Any, ...]:
        """The value of each block."""
        return self.point.values

    @cached_property
    def whitening(self) -> Whitening:
        values = self.problem.data.values
        size = len(values) * (1 + np.iscomplexobj(values))
        return self.problem.noise.whitening(size, self.variances)

    @cached_property
    def linear(self) -> LinearPosterior:
        """The posterior of the problem as linearised at the estimate."""
        stated = self.point.parts, self.problem.noise, self.variances
        if any(part.products for part in self.point.parts.values()):
            from eit_fenicsx.inverse.iterative_posterior import IterativePosterior

            return IterativePosterior(*stated)
        return LinearPosterior(*stated)

    def choose_variances(self, iterations: int) -> Self:
        """Take the variances of greatest evidence, for the problem as linearised here."""
        chosen = self.linear.choose_variances(self.point.linear_data[None], iterations)
        return replace(self, variances=chosen.variances)

    def residual_at(self, point: Point) -> Floats:
        """The whitened error and then the priors' terms. Its square is −2 log of the posterior."""
        misfit = self.whitening.apply(point.error)
        if self.problem.has_few_unknowns:
            x = np.concatenate(list(point.coordinates.values()))
            return np.append(misfit, self.prior_root @ x)
        priors, coordinates = point.problem.priors, point.coordinates.items()
        penalties = [priors[name].penalty(x) / self._variance(name) for name, x in coordinates]
        return np.append(misfit, np.sqrt(penalties))

    def step_from(self, point: Point, residual: Floats) -> Step:
        """Linearise at a point: among the unknowns if they are few, and else in data space.

        There the step is found by iteration if the Jacobian is not stored.
        """
        if self.problem.has_few_unknowns:
            return DenseStep(self.information_at(point), residual, *point.constraints)
        parts = [
            (p, self._variance(name), point.coordinates[name]) for name, p in point.parts.items()
        ]
        stated = parts, point.error, self.problem.noise.covariance(self.variances)
        if any(part.products for part in point.parts.values()):
            from eit_fenicsx.inverse.steps.iterative import IterativeStep

            return IterativeStep(*stated)
        return DataSpaceStep(*stated)

    def information_at(self, point: Point) -> Floats:
        """The Jacobian of the residual of a few unknowns, which is a root of their precision."""
        J = self.whitening.apply(np.hstack(list(point.jacobians.values())))
        return np.vstack([J, self.prior_root])

    @cached_property
    def prior_root(self) -> Floats:
        """A root of the prior precision of a few unknowns, all of whose priors are `Gaussian`."""
        roots = []
        for name, x in self.point.coordinates.items():
            prior = self.problem.priors[name]
            assert isinstance(prior, Gaussian)
            roots.append(prior.precision_root(len(x)) / np.sqrt(self._variance(name)))
        return block_diag(*roots)

    @cached_property
    def covariance_root(self) -> Floats:
        """A matrix R with a row for each of a few coordinates, whose covariance is R Rᵀ."""
        return invert_information(self.information_at(self.point))

    def propagate(self, errors: Floats) -> Floats:
        """The shift of the estimate's coordinates by each column (n, k) of errors in the data."""
        J, root = self.information_at(self.point)[: len(errors)], self.covariance_root
        return root @ (root.T @ (J.T @ self.whitening.apply(errors)))

    @cached_property
    def log_evidence(self) -> float:
        """The log of the data's probability under this model, up to a constant."""
        everything, variances = self.linear.everything, self.variances
        hyperpriors = {name: c.hyperprior for name, c in everything.components.items()}
        penalty = sum(h.penalty(variances.get(n, h.typical**2)) for n, h in hyperpriors.items())
        cost = np.sum(self.residual_at(self.point) ** 2)
        whitening = everything.whitening(len(self.point.error), variances)
        return -float(cost + penalty + whitening.log_determinant) / 2

    def _variance(self, name: Hashable) -> float:
        return self.variances.get(name, self.problem.priors[name].hyperprior.typical ** 2)


def invert_information(information: Floats) -> Floats:
    """Turn a root A of a precision AᵀA into a root R of the covariance R Rᵀ."""
    scales = np.linalg.norm(information, axis=0)
    _, singular, right = np.linalg.svd(information / scales, full_matrices=False)
    return right.T / singular / scales[:, None]
