"""The random numbers and smooth random fields from which subjects are drawn."""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Floats

_WAVES = 24


@dataclass(frozen=True)
class RandomSource:
    """A source of random numbers, in the forms that anatomy needs."""

    rng: np.random.Generator

    def normal(self, deviation: float, *shape: int) -> Floats:
        return self.rng.normal(0, deviation, shape)

    def within(self, bounds: tuple[float, float]) -> float:
        return self.rng.uniform(*bounds)

    def happens(self, probability: float) -> bool:
        return self.rng.random() < probability

    def field(self, deviation: float, points: Floats, length: float = 0.5) -> Floats:
        """Draw a smooth Gaussian field at (..., 2) points, as a sum of random waves."""
        phases = points @ self.normal(1 / length, 2, _WAVES) + self.rng.uniform(
            0, 2 * np.pi, _WAVES
        )
        return np.cos(phases.astype(np.float32)) @ self.normal(
            deviation / np.sqrt(_WAVES / 2), _WAVES
        )
