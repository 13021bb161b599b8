"""An array that is computed when it is first needed."""

from collections.abc import Callable

import numpy as np

from eit_fenicsx.arrays import Numbers


class Deferred:
    """An array that is computed on the first call. Copies of a result share it.

    What it was computed from is then released.
    """

    def __init__(self, source: Numbers | Callable[[], Numbers]) -> None:
        self._source = source

    def __call__(self) -> Numbers:
        if not isinstance(self._source, np.ndarray):
            self._source = self._source()
        return self._source

    def __reduce__(self) -> tuple[type, tuple[Numbers]]:
        """Copy the array alone, since what it is computed from may hold a solver."""
        return Deferred, (self(),)
