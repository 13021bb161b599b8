"""A dataset's cases as random phantoms of a few shapes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers, Numbers
from eit_fenicsx.mesh.shares import region_numbers
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.bodies.domain import pixel_centres
from eit_fenicsx.problem.interior.phantom import Phantom, shape_numbers
from eit_fenicsx.problem.interior.shapes import KINDS, example, named_values
from eit_fenicsx.result.dataset import COMPLEX_SHAPES, REAL_SHAPES
from eit_fenicsx.setup.complex_text import as_text
from eit_fenicsx.studies.checkpoint import Columns, Record
from eit_fenicsx.studies.phantoms import RandomPhantoms
from eit_fenicsx.studies.populations.interface import CaseSource, has_complex_parts


@dataclass(frozen=True, eq=False)
class ShapeCases(CaseSource):
    """Random `phantoms`, each stored by the parameters of its shapes."""

    model: Model
    seed: int
    pixels: int
    phantoms: RandomPhantoms

    @property
    def version(self) -> int:
        return COMPLEX_SHAPES if self._is_complex else REAL_SHAPES

    @property
    def settings(self) -> dict[str, Any]:
        return {k: as_text(v) for k, v in asdict(self.phantoms).items() if v is not None}

    @property
    def columns(self) -> Columns:
        number, single = ("<c16", "<c8") if self._is_complex else ("<f8", "<f4")
        return [
            ("voltages", number, (len(self.model.setup.protocol),)),
            ("background", number, ()),
            ("kinds", "i1", self._table[:1]),
            ("shapes", number, self._table),
            *([("images", single, self._points.shape[:-1])] if self.pixels else []),
        ]

    def simulate(self, cases: Sequence[int], rngs: Sequence[np.random.Generator]) -> list[Record]:
        phantoms = [self.phantoms.draw(self.model.setup.domain, rng) for rng in rngs]
        solved = zip(phantoms, self.model.simulate(phantoms), strict=True)
        return [{"voltages": voltages, **self._describe(phantom)} for phantom, voltages in solved]

    def annotate(self, file: h5py.File) -> None:
        file.update({"mask": self._mask} if self.pixels else {})
        file["kinds"].attrs["kinds"] = list(self._names)
        file["shapes"].attrs.update(self._names)

    def _describe(self, phantom: Phantom) -> Record:
        kinds = np.full(self.phantoms.max_shapes, -1)
        shapes = np.full(self._table, np.nan, complex if self._is_complex else float)
        for k, shape in enumerate(phantom.shapes):
            kinds[k], values = list(self._names).index(shape.kind), named_values(shape)
            shapes[k, : len(values)] = list(values.values())
        record = {"background": phantom.background, "kinds": kinds, "shapes": shapes}
        return record | ({"images": self._draw_image(phantom) * self._mask} if self.pixels else {})

    def _draw_image(self, phantom: Phantom) -> Numbers:
        sigma, regions = phantom.conductivity(self._points), self.model.setup.regions
        if not regions:
            return sigma
        known = np.array([phantom.background, *(region.conductivity for region in regions)])
        return np.where(shape_numbers(phantom, self._points) > 0, sigma, known[self._regions])

    @cached_property
    def _is_complex(self) -> bool:
        return self.phantoms.is_complex or has_complex_parts(self.model)

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        """The fields of each kind of shape that is drawn."""
        kinds = self.phantoms.kinds_in(self.model.setup.domain)
        return {kind: list(named_values(example(KINDS[kind]))) for kind in kinds}

    @property
    def _table(self) -> tuple[int, int]:
        """The most shapes of a case, and the most fields of a shape."""
        return self.phantoms.max_shapes, max(map(len, self._names.values()))

    @cached_property
    def _points(self) -> Floats:
        return pixel_centres(self.model.setup.domain, self.pixels)

    @cached_property
    def _regions(self) -> Integers:
        mesh, points = self.model.mesh, self._points
        numbers = region_numbers(mesh, self.model.setup.regions, points.reshape(-1, mesh.dim))
        return numbers.reshape(points.shape[:-1])

    @cached_property
    def _mask(self) -> Booleans:
        points = self._points.reshape(-1, self.model.mesh.dim)
        return (self.model.setup.domain.distance(points) > 0).reshape(self._points.shape[:-1])
