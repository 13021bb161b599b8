"""An estimate that consists of objects."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.objects import Objects, Shape
from eit_fenicsx.imaging.posterior import Estimate
from eit_fenicsx.imaging.step import Block, DataSpaceStep

# The log evidence that an object must bring.
_PRICE = 6.0


class Scene(Estimate[Objects]):
    """The overlap of opposite objects counts as one more reading, whose value is zero."""

    @property
    def shapes(self) -> list[Shape]:
        return self.field.shapes(self.x)

    @property
    def merit(self) -> float:
        """The log of its probability, up to a constant."""
        return self.evidence - _PRICE * len(self.field.labels)

    def holding(self, shapes: Sequence[Shape]) -> Self:
        field, x = Objects.of(self.field.space, self.x[0], shapes)
        return replace(self, field=field, x=x, status="not_converged")

    def residual(self, x: Floats) -> Floats:
        return np.append(super().residual(x), self.field.overlap(x)[0])

    def _step(self, x: Floats, residual: Floats, blocks: Mapping[Hashable, Block]) -> DataSpaceStep:
        overlap, gradient = self.field.overlap(x)
        rows = np.split(gradient, np.cumsum([len(block.CJt) for block in blocks.values()])[:-1])
        taller = [block.with_row(row) for block, row in zip(blocks.values(), rows, strict=True)]
        error = np.append(self._root @ residual[: len(self.data)], overlap)
        variances = [self.variances[name] for name in blocks]
        return DataSpaceStep(taller, variances, x, error, block_diag(self._root, 1.0))
