"""Where an image's change is strongest."""

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.problem.bodies.domain import Domain, pixel_centres

# The place is the centre of the pixels within so many of the strongest that have half its change.
_REACH = 2


class PeakFinder:
    """Finds the strongest change in images whose pixels `inside` the domain have values."""

    def __init__(self, domain: Domain, inside: Booleans) -> None:
        self._centres, self._inside = pixel_centres(domain, len(inside)), inside
        self._places = np.argwhere(inside).tolist()

    def find(self, pixels: Floats) -> tuple[tuple[float, ...] | None, float | None]:
        """Return the strongest change's place in m, to less than a pixel, and its value."""
        if not self._places:
            return None, None
        place = self._places[np.abs(pixels[self._inside]).argmax()]
        peak = float(pixels[*place])
        near = tuple(slice(max(k - _REACH, 0), k + _REACH + 1) for k in place)
        weights = np.fmax(pixels[near].ravel() / (peak or 1.0) - 0.5, 0)
        if not (total := weights.sum()):
            return tuple(self._centres[*place].tolist()), peak
        centre = weights @ self._centres[near].reshape(len(weights), -1) / total
        return tuple(centre.tolist()), peak
