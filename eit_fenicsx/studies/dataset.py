"""Random phantoms and their voltages in one self-describing HDF5 file."""

import json
import zlib
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.shares import region_numbers
from eit_fenicsx.model.model import Model, standard_noise, with_noise
from eit_fenicsx.problem.bodies.domain import MAX_PIXELS, pixel_centres
from eit_fenicsx.problem.checks import not_negative, whole
from eit_fenicsx.problem.interior.phantom import Phantom, shape_numbers
from eit_fenicsx.problem.interior.shapes import KINDS, example, named_values
from eit_fenicsx.result.provenance import package_versions
from eit_fenicsx.setup.complex_text import as_text
from eit_fenicsx.setup.document import document_of
from eit_fenicsx.storage.atomic import check_writable, replacing
from eit_fenicsx.studies.checkpoint import MAX_CASES, Checkpoint, Columns, run_cases
from eit_fenicsx.studies.phantoms import RandomPhantoms

FORMAT = "eit-fenicsx dataset"
_REAL_VERSION, _COMPLEX_VERSION = 1, 2
_DESCRIPTIONS = {
    "voltages": "(cases, values) in V, with any noise. Value i is measures[pairs[i, 1]] @ U under "
    "drives[pairs[i, 0]].",
    "clean_voltages": "(cases, values) in V, without noise.",
    "background": "(cases,) in S/m, outside any regions that the attribute `setup` lists.",
    "kinds": "(cases, shapes): an index into the attribute `kinds`, or -1 for no shape.",
    "shapes": "(cases, shapes, fields) in m, degrees and S/m, padded with NaN. An attribute for "
    "each kind names its fields.",
    "images": "(cases, rows, columns) in S/m over the domain's bounding box, row 0 at the top, 0 "
    "outside the domain. In 3D (cases, layers, rows, columns), with layer 0 at the bottom.",
    "mask": "(rows, columns): true inside the domain.",
    "drives": "(drives, electrodes) in A, positive into the body.",
    "measures": "(readings, electrodes): weights on the electrode voltages U, which sum to zero.",
    "pairs": "(values, 2): the drive and the reading of each value, from 0.",
}


@dataclass(frozen=True, eq=False)
class Dataset:
    """A recipe for random cases, of which case k depends on `seed` and k alone.

    `pixels` is the side of the images, or 0 for none.
    """

    model: Model
    population: RandomPhantoms
    seed: int
    noise: float
    pixels: int

    def write(self, path: Path, cases: int) -> None:
        """Write so many cases. An interrupted run with the same settings is resumed."""
        check_writable(path)
        whole("The number of pixels", self.pixels, 0, MAX_PIXELS)
        not_negative("The noise", self.noise)
        checkpoint = Checkpoint(
            path, self._fields, whole("The number of cases", cases, 1, MAX_CASES)
        )
        with run_cases(checkpoint, self._settings, self._compute) as is_writer:
            if is_writer:
                with replacing(path, checkpoint.folder) as scratch, h5py.File(scratch, "w") as file:
                    self._fill(file, checkpoint)

    def _compute(self, case: int) -> dict[str, Any]:
        rng = np.random.default_rng([self.seed, case])
        phantom = self.population.draw(self.model.setup.domain, rng)
        kinds = np.full(self.population.max_shapes, -1)
        shapes = np.full((len(kinds), max(map(len, self._names.values()))), np.nan, self._number)
        for k, shape in enumerate(phantom.shapes):
            kinds[k] = list(self._names).index(shape.kind)
            shapes[k, : len(named_values(shape))] = list(named_values(shape).values())
        clean = self.model.simulate(phantom)
        record = {
            "voltages": clean,
            "background": phantom.background,
            "kinds": kinds,
            "shapes": shapes,
        }
        if self.noise:
            noisy = with_noise(clean, self.noise, standard_noise(clean, rng))
            record |= {"voltages": noisy, "clean_voltages": clean}
        if self.pixels:
            record["images"] = self._draw_image(phantom) * self._mask
        return record

    def _draw_image(self, phantom: Phantom) -> Numbers:
        sigma, regions = phantom.conductivity(self._points), self.model.setup.regions
        if not regions:
            return sigma
        known = np.array([phantom.background, *(region.conductivity for region in regions)])
        return np.where(shape_numbers(phantom, self._points) > 0, sigma, known[self._regions])

    def _fill(self, file: h5py.File, checkpoint: Checkpoint) -> None:
        for name, dtype, shape in self._fields:
            file.create_dataset(name, (checkpoint.count, *shape), dtype)
        for records in checkpoint.blocks():
            cases, rows = np.unique(records["case"], return_index=True)  # HDF5 wants them rising
            for name, *_ in self._fields if len(cases) else ():
                file[name][cases] = records[name][rows]
        file.update(self._settings["setup"]["protocol"])
        file.update({"mask": self._mask} if self.pixels else {})
        for name in file:
            file[name].attrs["description"] = _DESCRIPTIONS[name]
        file["kinds"].attrs["kinds"] = list(self._names)
        file["shapes"].attrs.update(self._names)
        settings = dict(self._settings)
        version = _COMPLEX_VERSION if self._is_complex else _REAL_VERSION
        file.attrs.update(format=FORMAT, version=version, cases=checkpoint.count, seed=self.seed)
        file.attrs.update(noise=self.noise, setup=json.dumps(settings.pop("setup")))
        file.attrs.update(options=json.dumps(settings), versions=json.dumps(package_versions()))

    @cached_property
    def _is_complex(self) -> bool:
        setup = self.model.setup
        known = [*setup.electrodes.impedances, *(region.conductivity for region in setup.regions)]
        return self.population.is_complex or np.iscomplexobj(known)

    @property
    def _number(self) -> str:
        return "<c16" if self._is_complex else "<f8"

    @cached_property
    def _fields(self) -> Columns:
        values, shapes = (len(self.model.setup.protocol),), self.population.max_shapes
        return [
            ("voltages", self._number, values),
            ("background", self._number, ()),
            ("kinds", "i1", (shapes,)),
            ("shapes", self._number, (shapes, max(map(len, self._names.values())))),
            *([("clean_voltages", self._number, values)] if self.noise else []),
            *(
                [("images", "<c8" if self._is_complex else "<f4", self._points.shape[:-1])]
                if self.pixels
                else []
            ),
        ]

    @cached_property
    def _settings(self) -> dict[str, Any]:
        model = self.model
        settings = {"seed": self.seed, "noise": self.noise, "pixels": self.pixels}
        solver = {"backend": model.backend, "quality": model.quality, "order": model.order}
        mesh = {"mesh": zlib.crc32(model.mesh.nodes.tobytes())}
        # How data are to be read has no bearing on simulated ones.
        setup = {k: v for k, v in document_of(model.setup).items() if k != "conventions"}
        drawn = {k: as_text(v) for k, v in asdict(self.population).items() if v is not None}
        return settings | drawn | solver | {"setup": setup} | mesh

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        """The fields of each kind of shape that is drawn."""
        kinds = self.population.kinds_in(self.model.setup.domain)
        return {kind: list(named_values(example(KINDS[kind]))) for kind in kinds}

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


def describe(path: Path) -> dict[str, Any]:
    """Read a dataset's format, options, versions and the shapes of its arrays."""
    try:
        with h5py.File(path) as file:
            facts = {
                key: np.asarray(file.attrs[key]).item() for key in ("format", "version", "cases")
            }
            facts |= {key: json.loads(file.attrs[key]) for key in ("options", "versions")}
            if regions := json.loads(file.attrs["setup"]).get("regions"):
                facts["regions"] = {region["name"]: region["conductivity"] for region in regions}
            return facts | {"arrays": {name: list(file[name].shape) for name in file}}
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} is not a dataset of ours, or is truncated ({error!s:.80}). Check the path."
        ) from error
