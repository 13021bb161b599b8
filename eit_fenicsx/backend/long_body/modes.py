"""The few functions of z in which a long body's potential is expanded.

A 2D field of wavenumber κ answers a current with the profile f(z) by the solution of
−v″ + κ²v = f. The modes span the small space that holds these solutions best, in the energy norm,
for every κ from the body's size to the electrodes'. Alternating least squares find that space.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats

# The range of κ, times the body's scale and times an electrode's shorter side. A uniform disk's
# least is 1.84, and a resistive layer lowers that.
_LOWEST, _HIGHEST = 0.4, 10.0
# Fields that die out within this share of the scale hardly reach the next electrode.
_NEAR = 0.2
# The rule across an electrode must be finer than the line's elements, or modes peak at its points.
_HEIGHT_ELEMENTS, _HEIGHT_POINTS = 30, 64
_SAMPLES, _SWEEPS = 25, 20  # of κ, and of the least squares


class Modes(NamedTuple):
    """Even, orthonormal functions ψ_m(z), with ∫ ψ_m′ ψ_n′ dz = k_m² if m = n and else 0."""

    squared_wavenumbers: Floats  # (M,): k_m², ascending, in 1/m²
    z: Floats  # (points,), from 0 up, in m
    values: Floats  # (M, points), in 1/√m; linear between the points

    def evaluate(self, z: Floats) -> Floats:
        """Evaluate each mode at heights z ≥ 0, (M, ...)."""
        return np.array([np.interp(z, self.z, values) for values in self.values])


@functools.cache
def height_rule() -> tuple[Floats, Floats]:
    """Give points t in (0, 1) that crowd towards an electrode's edge, and weights of sum 1."""
    x, weights = np.polynomial.legendre.leggauss(_HEIGHT_POINTS)
    angles = (x + 1) * np.pi / 4
    return np.sin(angles), weights * np.pi / 4 * np.cos(angles)


def height_profiles(t: Floats, is_fine: bool) -> Floats:
    """Evaluate the profiles of current along z, at t = z over half the height, (profiles, ...).

    They are uniform, and crowded towards the edge as at a good contact.
    """
    return np.array([np.ones_like(t), (1.1 - t**2) ** -0.5, *[t**2] * is_fine])


@functools.lru_cache(maxsize=16)
def find_modes(heights: tuple[float, ...], side: float, scale: float, is_fine: bool) -> Modes:
    """Find the modes for electrodes of these `heights` and this shortest `side`, all in m."""
    lowest, highest = _LOWEST / scale, _HIGHEST * (1 + 2 * is_fine) / min(side, scale)
    # The error falls exponentially with the modes for each e-fold of the range.
    count = math.ceil(2.2 + 1.1 * math.log(highest / lowest)) + 2 * is_fine + len(heights) - 1
    line = _all_modes(np.array(heights) / 2, max(heights) + 20 / lowest)
    t, weights = height_rule()
    profiles = np.linalg.qr((height_profiles(t, is_fine) * np.sqrt(weights)).T)[0]
    profiles *= np.sqrt(weights)[:, None]
    loads = np.hstack([line.evaluate(t * height / 2) @ profiles for height in heights])
    kappa = np.geomspace(lowest, highest, _SAMPLES)
    # Each κ counts by its error relative to the energy of a uniform current, and less if near.
    energies = np.sum(loads[:, 0] ** 2 / (line.squared_wavenumbers + kappa[:, None] ** 2), axis=1)
    importance = 1 / (energies * (1 + _NEAR * scale * kappa))
    squares, basis = _best_subspace(line.squared_wavenumbers, loads, kappa**2, importance, count)
    return Modes(squares, line.z, basis.T @ line.values)


def _all_modes(edges: Floats, end: float) -> Modes:
    """Diagonalise linear elements on a line from z = 0 to `end`, graded to the `edges`."""
    outside = edges.max() + np.geomspace(2e-3 * edges.max(), end, 120)
    inside = np.outer(edges, np.sin(np.linspace(0, np.pi / 2, _HEIGHT_ELEMENTS + 1)))
    z = np.unique(np.r_[inside.ravel(), outside])
    z = z[np.r_[True, np.diff(z) > 1e-4 * edges.min()]]
    lengths, steps = np.diff(z)[:, None], np.diff(np.eye(len(z)), axis=0)[:, :-1]
    # Over both halves of the line. The slopes, scaled so, are coordinates of unit stiffness.
    from_slopes = np.linalg.inv(steps * np.sqrt(2 / lengths))
    mass = abs(steps).T @ (abs(steps) * lengths / 2) + steps.T @ (steps * lengths / 6)
    # The singular values of a root keep twice the digits that eigenvalues of the product would.
    _, sizes, vectors = np.linalg.svd(np.linalg.cholesky(mass).T @ from_slopes)
    values = vectors @ from_slopes.T / sizes[:, None]
    return Modes(sizes**-2.0, z, np.pad(values, ((0, 0), (0, 1))))


def _best_subspace(
    spectrum: Floats, loads: Floats, shifts: Floats, importance: Floats, count: int
) -> tuple[Floats, Floats]:
    """Fit `count` vectors to the solutions v of (spectrum + shift)·v = load, in that energy.

    Returns the eigenvalues (count,) and the orthonormal eigenvectors (n, count) of the diagonal
    matrix `spectrum` within their span.
    """

    def diagonalise(vectors: Floats) -> tuple[Floats, Floats]:
        basis = np.linalg.qr(vectors)[0]
        values, turn = np.linalg.eigh(basis.T @ (spectrum[:, None] * basis))
        return values, basis @ turn

    shift, weight = shifts[:, None, None], importance[:, None, None]
    solutions = loads / (spectrum[:, None] + shift) * np.sqrt(weight * shift)
    vectors = np.linalg.svd(np.hstack(list(solutions)), full_matrices=False)[0][:, :count]
    for _ in range(_SWEEPS):
        values, basis = diagonalise(vectors)
        coefficients = basis.T @ loads / (values[:, None] + shift)
        grams = weight * coefficients @ coefficients.mT
        normal = spectrum[:, None, None] * grams.sum(axis=0) + (shift * grams).sum(axis=0)
        right = loads @ (weight * coefficients).sum(axis=0).T
        vectors = np.linalg.solve(normal, right[..., None])[..., 0]
    return diagonalise(vectors)
