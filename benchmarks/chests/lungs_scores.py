"""Scores of a tidal image: (rows, columns), negative where air enters, and NaN outside the body.

Row 0 is at the front, and the subject's left is in the last column.
"""

import numpy as np


def correlation(image: np.ndarray, ventilation: np.ndarray) -> float:
    """With the true map of the same shape, which is positive where air enters."""
    return float(np.corrcoef(-np.nan_to_num(image).ravel(), ventilation.ravel())[0, 1])


def left_share(image: np.ndarray) -> float:
    """Of the air, in the subject's left half."""
    columns = _air(image).sum(axis=0)
    return float(columns @ (np.arange(len(columns)) + 1 - len(columns) / 2).clip(0, 1))


def centre(image: np.ndarray) -> float:
    """Of ventilation: 0 at the front, and 1 at the back."""
    rows = _air(image).sum(axis=1)
    return float(rows @ (np.arange(len(rows)) + 0.5) / len(rows))


def against_truth(image: np.ndarray, ventilation: np.ndarray) -> tuple[float, float, float]:
    """The correlation, and the errors of the side share and of the centre."""
    side, depth = (abs(score(image) - score(-ventilation)) for score in (left_share, centre))
    return correlation(image, ventilation), side, depth


def leak(image: np.ndarray, ventilation: np.ndarray, dead: np.ndarray) -> float:
    """The size of the mean image in the `dead` lung, over that in the ventilated one."""
    air = np.nan_to_num(image)
    return float(abs(np.average(air, weights=dead) / np.average(air, weights=ventilation > 0)))


def wrong_sign(image: np.ndarray) -> float:
    """The share of Σ|change| that is positive."""
    return float(np.nansum(image.clip(0)) / np.nansum(np.abs(image)))


def wall_share(image: np.ndarray) -> float:
    """The share of Σ|change| in the outer 15% of the way from the middle to the wall."""
    rows, columns = np.indices(image.shape)
    beyond = [
        np.round((index - (n - 1) / 2) / 0.85 + (n - 1) / 2).astype(int).clip(-1, n) + 1
        for index, n in zip((rows, columns), image.shape, strict=True)
    ]
    is_outer = np.pad(np.isnan(image), 1, constant_values=True)[*beyond]
    return float(np.nansum(np.abs(image[is_outer])) / np.nansum(np.abs(image)))


def _air(image: np.ndarray) -> np.ndarray:
    """The pixels above a tenth of the peak, summing to 1."""
    air = -np.nan_to_num(image)
    air = np.where(air > 0.1 * air.max(), air, 0)
    return air / air.sum()
