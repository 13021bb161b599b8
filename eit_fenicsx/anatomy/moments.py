"""Second moments of an image and its data, over subjects and over a Gaussian prior of the image.

In subject k the data are y = J_k x. With J̄ the mean, (J_k − J̄) x is the approximation error of
Kaipio and Somersalo (Statistical and Computational Inverse Problems, Springer 2005).
It is kept correlated with the image, because a subject's lungs decide both.

The subjects are first moved towards the reference frame by the deterministic ensemble Kalman filter
of Sakov and Oke (Tellus A 60 (2008) 361), since that frame tells of the outline and the organs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats

# A prior's modes with less than this share of the largest variance are left out.
_NEGLIGIBLE = 1e-4


class Moments(NamedTuple):
    """The covariances that one part of an image gives to n normalised readings."""

    mean: Floats  # (n, n): the covariance of J̄ x
    error: Floats  # (n, n): that of (J_k − J̄) x
    cross: Floats  # (2·points, n): that of the data and the image, on the right and on the left

    def plus(self, weight: float, other: "Moments") -> "Moments":
        """Add the moments of an independent image with `weight` times the other's deviation."""
        return Moments(*(a + weight**2 * b for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Cohort:
    """K subjects under one protocol, with what each one's n readings are divided by."""

    section: Section
    readout: Floats  # (n, m)
    divisors: Floats  # (K, n)

    def normalise(self, changes: Floats) -> Floats:
        """Turn changes (K, j, m) of the transfer resistances into normalised data (K, j, n)."""
        flat = changes.reshape(-1, changes.shape[2]) @ self.readout.T.astype(changes.dtype)
        return flat.reshape(*changes.shape[:2], -1) / self.divisors[:, None].astype(changes.dtype)

    def moments(
        self,
        sensitivity: Floats,
        prior: Floats,
        masks: Floats | None = None,
        update: Floats | None = None,
    ) -> Moments:
        """Compute the moments of a Gaussian field whose covariance at the knots is `prior`.

        `sensitivity` (K, knots, m) is each subject's derivative of R by the field.

        The image is that field times each subject's mask (K, points), and `update` (K, K) moves the
        subjects.
        """
        variances, vectors = linalg.eigh(prior)
        modes = (vectors * np.sqrt(variances.clip(0)))[:, variances > _NEGLIGIBLE * variances[-1]]
        # Single precision halves the time. Covariances need double, to stay positive definite.
        data = self.normalise(modes.T.astype(np.float32) @ sensitivity)
        if update is not None:
            data = np.tensordot(update.astype(np.float32), data, 1)
        mean = data.mean(axis=0, dtype=float)
        errors = (data - mean).reshape(-1, mean.shape[1])
        images = self.section.blends(self.section.mesh.points) @ modes
        cross = images @ mean
        if masks is not None:
            spreads = (masks - masks.mean(axis=0)).T[:, :, None] * images[:, :, None]
            flat = spreads.astype(np.float32).reshape(*images.shape[:2], -1)
            cross = masks.mean(axis=0)[:, None] * cross + flat @ errors.astype(np.float32) / len(
                data
            )
        return Moments(mean.T @ mean, errors.T @ errors / len(data), np.vstack(cross))


def kalman_update(predicted: Floats, observed: Floats, noise: Floats) -> Floats:
    """Return the matrix (K, K) that mixes subjects into ones that agree better with `observed`.

    `predicted` (K, n) is what each subject gives for the observed values (n,).

    `noise` (n, n) is the covariance of what no subject explains.
    """
    count, mean = len(predicted), predicted.mean(axis=0)
    spread = predicted - mean
    gain = linalg.cho_solve(linalg.cho_factor(spread.T @ spread / count + noise), spread.T) / count
    return np.eye(count) + (observed - mean - spread / 2) @ gain
