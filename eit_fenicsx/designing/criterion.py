"""The error bars that a protocol would give, from the linearised Bayesian posterior.

The criterion is the logarithm of their geometric mean, which has no unit. Like A-optimality
(Chaloner and Verdinelli, Statistical Science 10 (1995) 273) it is convex in the information matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.backend.interface import Conductivity
from eit_fenicsx.problem.acquisition.protocol import Protocol, centre_rows

# Two bodies, each with its contact impedances, and a step. Their data differ by the step times the
# derivative along some direction of the unknowns.
type Difference = tuple[tuple[Conductivity, Floats], tuple[Conductivity, Floats], float]


@dataclass(frozen=True, eq=False)
class Criterion:
    """The cost of a protocol, for P unknowns (nuisances among them) and G error bars.

    The variance of error bar g is `unseen[g]`, plus that of the `quantities` which it `groups`.
    """

    slopes: Floats  # (L, L, P): of the transfer resistances, over the noise in V
    prior: Floats  # (k, P): a root of its precision
    quantities: Floats  # (q, P)
    groups: Floats  # (G, q), of 0 and 1
    unseen: Floats  # (G,)
    # Along a direction (P,), and along the unseen part of a mixture (q,) of the quantities.
    difference: Callable[[Floats, Floats], Difference]

    def jacobian(self, protocol: Protocol) -> Floats:
        """Return the protocol's Jacobian (N, P) by the unknowns, divided by the noise."""
        (drive, reading), measures = protocol.pairs.T, centre_rows(protocol.measures)
        by_drive = np.tensordot(centre_rows(protocol.drives), self.slopes, 1)
        return (measures @ by_drive)[drive, reading]

    def root(self, J: Floats) -> Floats:
        """Return R (P, P) such that R Rᵀ is the posterior covariance, given the Jacobian J.

        `invert_information` gives such a root too, by singular values. A design's search needs one
        for every trial, and QR takes a sixth of that time for 200 unknowns.
        """
        R = np.linalg.qr(np.vstack([J, self.prior]), mode="r")
        return linalg.lapack.dtrtri(R)[0]

    def variances(self, root: Floats) -> Floats:
        """Return the squares (G,) of the error bars, from a `root` of the posterior covariance."""
        return self.unseen + self.groups @ np.sum((self.quantities @ root) ** 2, axis=1)

    def value(self, J: Floats) -> float:
        """Return the logarithm of the error bars' geometric mean."""
        return float(np.log(self.variances(self.root(J))).mean() / 2)

    def with_directions(self, J: Floats) -> tuple[float, Floats, Floats]:
        """Return the `value`, a matrix B (P, q), and the weight (q,) of each quantity.

        The value's gradient by J is −J B Bᵀ. A column of B is the unknowns' covariance with a
        quantity, times that quantity's weight.
        """
        variances = self.variances(root := self.root(J))
        weights = np.sqrt(self.groups.T @ (1 / variances) / len(variances))
        B = root @ (root.T @ self.quantities.T) * weights
        return float(np.log(variances).mean() / 2), B, weights


def transfer_protocol(electrodes: int) -> Protocol:
    """Make the protocol that reads the upper triangle of the resistances in the basis e_k − e_L."""
    basis = np.eye(electrodes)[:-1] - np.eye(electrodes)[-1]
    return Protocol(basis, basis, np.column_stack(np.triu_indices(electrodes - 1)))


def as_slopes(J: Floats, electrodes: int) -> Floats:
    """Arrange a Jacobian of the `transfer_protocol` as symmetric matrices (L, L, P)."""
    slopes, (a, b) = np.zeros((electrodes, electrodes, J.shape[1])), np.triu_indices(electrodes - 1)
    slopes[a, b] = slopes[b, a] = J
    return slopes
