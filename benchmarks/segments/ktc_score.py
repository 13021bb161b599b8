"""The score of the Kuopio Tomography Challenge 2023: structural similarity, class by class."""

import numpy as np

WIDTH, CUT = 80, 160  # of the Gaussian window, in pixels


def score(truth: np.ndarray, result: np.ndarray) -> float:
    """For two square arrays of 0 (water), 1 (resistive) and 2 (conductive). 1 is perfect."""
    apart = np.subtract.outer(*2 * [np.arange(len(truth))])
    window = np.exp(-(apart**2) / (2 * WIDTH**2)) * (np.abs(apart) <= CUT)
    window /= window.sum(axis=1, keepdims=True)
    similarities = []
    for a, b in ((truth == k, result == k) for k in (1, 2)):
        p, q, both = (window @ mask @ window.T for mask in (a, b, a & b))
        means = (2 * p * q + 1e-4) / (p**2 + q**2 + 1e-4)
        structure = (2 * (both - p * q) + 9e-4) / (p - p**2 + q - q**2 + 9e-4)
        similarities.append(np.mean(means * structure))
    return float(np.mean(similarities))
