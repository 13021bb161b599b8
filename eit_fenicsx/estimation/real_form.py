"""Complex data as real ones, so that one estimator serves both. Real arrays pass unchanged."""

import math

import numpy as np

from eit_fenicsx.arrays import Floats, Number, Numbers

# The largest phase of an estimated admittivity. At a right angle it would no longer be passive.
MAX_PHASE = math.radians(89.0)


def stacked(values: Numbers) -> Floats:
    """The real parts of the rows, and then their imaginary parts."""
    return np.concatenate([values.real, values.imag]) if np.iscomplexobj(values) else values


def real_form(matrix: Numbers) -> Floats:
    """The matrix that acts on `stacked` vectors as this one does on complex ones."""
    return stacked(np.hstack([matrix, 1j * matrix])) if np.iscomplexobj(matrix) else matrix


def directions(free: np.ndarray, is_complex: np.ndarray | bool) -> Numbers:
    """(n, k): from real unknowns to n values. Real parts come first, and then imaginary ones."""
    eye, turning = np.eye(len(free)), free & is_complex
    return np.hstack([eye[:, free], 1j * eye[:, turning]]) if np.any(is_complex) else eye[:, free]


def made_passive(sigma: Number) -> Number:
    """With any phase brought within `MAX_PHASE`."""
    if not np.iscomplexobj(sigma):
        return sigma
    return np.abs(sigma) * np.exp(1j * np.clip(np.angle(sigma), -MAX_PHASE, MAX_PHASE))


def second_moments(frames: Numbers) -> Floats:
    """Of `stacked` frames (F, r)."""
    return stacked(frames.T) @ stacked(frames.T).T / len(frames)
