"""Conductivities that depend on direction: symmetric tensors, real or complex."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import LARGEST, SMALLEST

# Mirrored entries may differ by this share of the largest, as after a rotation in float32.
_ASYMMETRY = 1e-6
# A principal value below this share of the largest is lost in that one's rounding error.
_SINGULAR = 1e-12


def check_tensors(tensors: Numbers, name_of: Callable[[int], str]) -> Numbers:
    """Return (..., d, d) tensors exactly symmetric, or refuse the first that no material has.

    `name_of(k)` names the k-th of them in a message.
    """
    flat = tensors.reshape(-1, *tensors.shape[-2:])
    size, remedy = abs(flat).max(axis=(1, 2)), "Give finite values in S/m."
    is_bad = ~(size <= LARGEST)
    if not is_bad.any():
        is_bad = abs(flat - flat.mT).max(axis=(1, 2)) > _ASYMMETRY * size
        remedy = "Its entries [i, j] and [j, i] must be equal."
    if not is_bad.any():
        is_bad = ~_is_positive_definite(flat.real, np.maximum(_SINGULAR * size, SMALLEST))
        values = ", ".join(f"{v:.3g}" for v in np.linalg.eigvalsh(flat[is_bad.argmax()].real))
        remedy = f"Its principal values are {values} S/m, and all must be clearly above 0."
    if is_bad.any():
        k = int(is_bad.argmax())
        rows = ", ".join(f"[{', '.join(f'{v:.6g}' for v in row)}]" for row in flat[k])
        raise InputError(
            f"{name_of(k)} must be a symmetric positive definite tensor, not [{rows}]. {remedy}"
        )
    return (tensors + tensors.mT) / 2


def split_tensors(tensors: Numbers) -> tuple[Numbers, Numbers]:
    """Split tensors into the geometric mean of their principal values, and tensors of det 1."""
    # Principal values of passive tensors lie in the right half plane, so their logarithms add.
    principal = (
        np.linalg.eigvals(tensors) if np.iscomplexobj(tensors) else np.linalg.eigvalsh(tensors)
    )
    mean = np.exp(np.log(principal).mean(axis=-1))
    return mean, tensors / mean[..., None, None]


def unit_directions(dim: int) -> list[tuple[int, int, Numbers]]:
    """List the entries i ≤ j of a symmetric tensor, each with (e_i e_jᵀ + e_j e_iᵀ)/2."""
    eye, pairs = np.eye(dim), combinations_with_replacement(range(dim), 2)
    return [(i, j, (np.outer(eye[i], eye[j]) + np.outer(eye[j], eye[i])) / 2) for i, j in pairs]


def _is_positive_definite(matrices: Numbers, least: Numbers) -> Numbers:
    """Test the pivots of Gaussian elimination, which takes far less time than eigenvalues."""
    is_positive = np.ones(len(matrices), dtype=bool)
    while matrices.shape[1]:
        is_positive &= matrices[:, 0, 0] >= least
        pivot = np.where(is_positive, matrices[:, 0, 0], np.inf)[:, None, None]
        matrices = matrices[:, 1:, 1:] - matrices[:, 1:, :1] * matrices[:, :1, 1:] / pivot
    return is_positive
