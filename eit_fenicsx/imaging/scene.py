"""An estimate that consists of objects."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.imaging.objects import Objects
from eit_fenicsx.imaging.posterior import Estimate
from eit_fenicsx.imaging.shapes import Shape
from eit_fenicsx.imaging.step import Block, DataSpaceStep

# The log evidence that an object must bring. Errors of the model mostly pass for small objects,
# so below a radius of `_SMALL` the price rises with the square of the logarithm.
_PRICE, _SMALL, _SMALLNESS = 6.0, 0.12, 20.0


class Scene(Estimate[Objects]):
    """The overlap of opposite objects counts as one more reading, whose value is zero."""

    @property
    def shapes(self) -> list[Shape]:
        return self.field.shapes(self.x)

    @property
    def merit(self) -> float:
        """The log of its probability, up to a constant."""
        shortfall = np.log(_SMALL / np.maximum(self.sizes, 0.1 * _SMALL)).clip(0)
        return self.evidence - float(np.sum(_PRICE + _SMALLNESS * shortfall**2))

    @cached_property
    def insides(self) -> list[Booleans]:
        """The cells of each shape."""
        return [self.field.space.level(shape)[0] > 0 for shape in self.shapes]

    @property
    def sizes(self) -> Floats:
        """For each shape, the radius of a perfect insulator or conductor that shows as strongly."""
        space, ratios = self.field.space, np.array([shape.ratio for shape in self.shapes])
        volumes = np.array([self.rig.volumes @ inside for inside in self.insides])
        return space.radius(volumes * (1 - ratios) / (1 + ratios))

    def holding(self, shapes: Sequence[Shape]) -> Self:
        field, x = Objects.of(self.field.space, self.x[0], shapes)
        return type(self)(
            self.rig, self.data, self.flaws, field, x, self.variances, self.iterations
        )

    def residual(self, x: Floats) -> Floats:
        return np.append(super().residual(x), self.field.overlap(x)[0])

    def _step(self, x: Floats, residual: Floats, blocks: Mapping[Hashable, Block]) -> DataSpaceStep:
        overlap, gradient = self.field.overlap(x)
        rows = np.split(gradient, np.cumsum([len(block.CJt) for block in blocks.values()])[:-1])
        taller = [block.with_row(row) for block, row in zip(blocks.values(), rows, strict=True)]
        error = np.append(self._root @ residual[: len(self.data)], overlap)
        variances = [self.variances[name] for name in blocks]
        return DataSpaceStep(taller, variances, x, error, block_diag(self._root, 1.0))
