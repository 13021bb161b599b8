"""Complex data as real ones, so that one estimator serves both. Real arrays pass unchanged."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Number, Numbers

# The largest phase of an estimated admittivity. At a right angle it would no longer be passive.
MAX_PHASE = math.radians(89.0)


def stack_parts(values: Numbers) -> Floats:
    """Put the imaginary parts of the rows below their real parts."""
    return np.concatenate([values.real, values.imag]) if np.iscomplexobj(values) else values


def real_form(matrix: Numbers) -> Floats:
    """The real matrix that acts on stacked parts as this one does on complex vectors."""
    return stack_parts(np.hstack([matrix, 1j * matrix])) if np.iscomplexobj(matrix) else matrix


def real_directions(free: np.ndarray, is_complex: np.ndarray | bool) -> Numbers:
    """The (n, k) matrix from real coordinates to n values, of which only the `free` ones move.

    The real parts come first, and then the imaginary parts of the values that are complex.
    """
    eye, turning = np.eye(len(free)), free & is_complex
    return np.hstack([eye[:, free], 1j * eye[:, turning]]) if np.any(is_complex) else eye[:, free]


def clip_real_part(values: Number, low: ArrayLike, high: ArrayLike) -> Number:
    """Bring the real parts within bounds, and keep any imaginary ones."""
    return values - values.real + np.clip(values.real, low, high)


def clip_phase(sigma: Number) -> Number:
    """Bring an admittivity's phase within `MAX_PHASE`."""
    if not np.iscomplexobj(sigma):
        return sigma
    return np.abs(sigma) * np.exp(1j * np.clip(np.angle(sigma), -MAX_PHASE, MAX_PHASE))


def second_moments(frames: Numbers) -> Floats:
    """The mean outer product of the stacked parts of frames (F, r)."""
    return stack_parts(frames.T) @ stack_parts(frames.T).T / len(frames)
