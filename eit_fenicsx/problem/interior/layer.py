"""A level layer of a 3D body."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import NARROWEST, Domain
from eit_fenicsx.problem.checks import LARGEST, finite


@dataclass(frozen=True)
class Layer:
    """All of a 3D body between z = `bottom` and z = `top`, in m, as the outline of a `Region`.

    Leave out one of the two for a layer that goes on to the body's end.
    """

    bottom: float | None = None
    top: float | None = None

    kind = "layer"  # its `shape` in a setup file

    def __post_init__(self) -> None:
        for name, endless in (("bottom", -np.inf), ("top", np.inf)):
            z = getattr(self, name)
            z = None if z is None or z == endless else finite(f"The layer's {name}", z)
            object.__setattr__(self, name, z)
        low, high = self._span
        if low >= high or (self.bottom, self.top) == (None, None):
            raise InputError(
                "A layer needs a bottom, a top above it, or both. They are values of z, and so "
                "negative below the ground."
            )

    @property
    def _span(self) -> tuple[float, float]:
        return (
            -LARGEST if self.bottom is None else self.bottom,
            LARGEST if self.top is None else self.top,
        )

    def _depth_within(self, points: Floats) -> Floats:
        return np.minimum(points[..., 2] - self._span[0], self._span[1] - points[..., 2])


def layer_levels(layers: Sequence[Layer], domain: Domain, reach: float) -> list[float]:
    """List the z of each plane between layers that cuts the body, down to `reach` below its top."""
    least, levels = NARROWEST * domain.scale, []
    above = domain.bounds[1, 2]
    floor = above - reach
    for z in sorted({z for layer in layers for z in layer._span}, reverse=True):
        if floor + least < z < above - least:
            levels.append(above := z)
    return levels
