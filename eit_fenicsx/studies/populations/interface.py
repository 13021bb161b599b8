"""The contract between a dataset and the population that its cases are drawn from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from eit_fenicsx.model.model import Model
from eit_fenicsx.studies.checkpoint import Columns, Record

# Cases from one multiple of this to the next are solved together.
BATCH = 16


class CaseSource(ABC):
    """Random bodies for a `model`. Case k depends on the `seed` and k alone, to the last bit."""

    model: Model
    seed: int
    pixels: int  # the side of the images, or 0 for none

    @property
    @abstractmethod
    def version(self) -> int:
        """The version of the file's format that these cases need."""

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The options that the cases depend on, as JSON values."""

    @property
    @abstractmethod
    def columns(self) -> Columns:
        """The name, the type and the shape of a case's row in each array, without noise."""

    @abstractmethod
    def simulate(self, cases: Sequence[int], rngs: Sequence[np.random.Generator]) -> list[Record]:
        """Draw the cases of one batch, each from its generator, and solve them without noise."""

    @abstractmethod
    def annotate(self, file: h5py.File) -> None:
        """Add to a file what is needed to read its rows."""


def has_complex_parts(model: Model) -> bool:
    """Tell whether a contact or a region of the setup makes every case's voltages complex."""
    regions = (region.conductivity for region in model.setup.regions)
    return any(map(np.iscomplexobj, (model.setup.electrodes.impedances, *regions)))
