"""What the populations share whose cases are one conductivity for each cell of the mesh."""

from dataclasses import dataclass
from functools import cached_property

import h5py

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.model.model import Model
from eit_fenicsx.result.dataset import ON_CELLS
from eit_fenicsx.result.images.raster import Raster
from eit_fenicsx.studies.checkpoint import Columns, Record
from eit_fenicsx.studies.populations.interface import CaseSource


@dataclass(frozen=True, eq=False)
class CellCases(CaseSource):
    """A population whose file holds the mesh. A `prefix` tells one frame of a case from another."""

    model: Model
    seed: int
    pixels: int

    @property
    def version(self) -> int:
        return ON_CELLS

    def annotate(self, file: h5py.File) -> None:
        file.update(points=self.model.mesh.points, cells=self.model.mesh.cells)
        file.update({"mask": self._raster.inside} if self.pixels else {})

    def _list_columns(self, prefix: str = "", *, is_complex: bool = False) -> Columns:
        """List the columns of one frame."""
        number, single = ("<c16", "<c8") if is_complex else ("<f8", "<f4")
        return [
            (f"{prefix}voltages", number, (len(self.model.setup.protocol),)),
            (f"{prefix}conductivity", single, (len(self.model.mesh.cells),)),
            *([(f"{prefix}images", single, self._raster.inside.shape)] if self.pixels else []),
        ]

    def _describe(self, voltages: Numbers, sigma: Numbers, prefix: str = "") -> Record:
        """Make the record of one frame."""
        record = {f"{prefix}voltages": voltages, f"{prefix}conductivity": sigma}
        if self.pixels:
            record[f"{prefix}images"] = sigma[self._raster.cells] * self._raster.inside
        return record

    @cached_property
    def _raster(self) -> Raster:
        return Raster.of(self.model.mesh, self.model.setup, self.pixels)
