"""A shape's geometry, all of which follows from its level-set function."""

from collections.abc import Sequence

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.interior.shapes import Math, RoundShape, Shape, Value, Values


class LevelSet:
    """A shape's level set, at its own parameters or at others `p` that UFL or JAX can trace."""

    def __init__(self, shape: Shape, p: Values | None = None) -> None:
        self.shape, self.p = shape, p or shape._values
        self.centre = shape._centre

    @property
    def size(self) -> Value:
        """The geometric mean of the shape's lengths, in m."""
        return self.shape._size_at(self.p)

    @property
    def content(self) -> float:
        """The area in 2D, and the volume in 3D."""
        return float(self.shape._content_at(self.p))

    @property
    def content_slopes(self) -> list[float]:
        """The content's derivative by each parameter, exact to rounding by an imaginary step."""
        steps = ({**self.p, name: value + 1e-100j} for name, value in self.p.items())
        return [float(np.imag(self.shape._content_at(p)) / 1e-100) for p in steps]

    def offset(self, point: Sequence[Value]) -> list[Value]:
        return [x - self.p[axis] for x, axis in zip(point, self.shape._axes, strict=True)]

    def level(self, m: Math, offset: Sequence[Value]) -> Value:
        """Evaluate the level set at an `offset` from the centre. It is below 1 inside."""
        return self.shape.level(m, self.p, offset)

    def beyond(self, points: Floats) -> Floats:
        """Estimate how far (..., dim) points lie outside the outline, in m; negative inside."""
        return (
            np.sqrt(self.level(np, self.offset(list(np.moveaxis(points, -1, 0))))) - 1
        ) * self.size

    def clearance(self, region: Domain) -> float:
        """Measure the narrowest gap to the wall in m, negative if the shape reaches through it."""
        if isinstance(self.shape, RoundShape):
            return float(region.distance(self.centre[None])[0]) - self.shape.r
        return float(region.distance(self.shape.outline).min())
