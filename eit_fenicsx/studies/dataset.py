"""Random bodies and their voltages in one self-describing HDF5 file."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eit_fenicsx.model.model import standard_noise, with_noise
from eit_fenicsx.problem.bodies.domain import MAX_PIXELS
from eit_fenicsx.problem.checks import not_negative, whole
from eit_fenicsx.result.dataset import BY_CASE, FORMAT, SHARED, not_a_dataset, open_dataset
from eit_fenicsx.result.provenance import package_versions
from eit_fenicsx.setup.document import document_of
from eit_fenicsx.storage.atomic import check_writable, replacing
from eit_fenicsx.studies.checkpoint import MAX_CASES, Checkpoint, Columns, Record, run_batches
from eit_fenicsx.studies.populations.interface import BATCH, CaseSource

_NOISY = "voltages", "reference_voltages"


@dataclass(frozen=True, eq=False)
class DatasetWriter:
    """The cases of a `population`, with `noise` relative to each frame's root mean square."""

    population: CaseSource
    noise: float

    def write(self, path: Path, cases: int) -> None:
        """Write so many cases. An interrupted run with the same settings is resumed."""
        check_writable(path)
        whole("The number of pixels", self.population.pixels, 0, MAX_PIXELS)
        not_negative("The noise", self.noise)
        checkpoint = Checkpoint(
            path, self._columns, whole("The number of cases", cases, 1, MAX_CASES)
        )
        with run_batches(checkpoint, self._settings, self._compute, BATCH) as is_writer:
            if is_writer:
                with replacing(path, checkpoint.folder) as scratch, h5py.File(scratch, "w") as file:
                    self._fill(file, checkpoint)

    def _compute(self, cases: Sequence[int]) -> list[Record]:
        rngs = [np.random.default_rng([self.population.seed, case]) for case in cases]
        records = self.population.simulate(cases, rngs)
        for record, rng in zip(records, rngs, strict=True):
            for name in _NOISY if self.noise else ():
                if (clean := record.get(name)) is not None:
                    record[name] = with_noise(clean, self.noise, standard_noise(clean, rng))
                    record[f"clean_{name}"] = clean
        return records

    def _fill(self, file: h5py.File, checkpoint: Checkpoint) -> None:
        arrays = {
            name: file.create_dataset(name, (checkpoint.count, *shape), dtype)
            for name, dtype, shape in self._columns
        }
        for run in checkpoint.runs():
            for name, array in arrays.items():
                array[run["case"][0] : run["case"][-1] + 1] = run[name]
        file.update(self._settings["setup"]["protocol"])
        self.population.annotate(file)
        for name in file:
            file[name].attrs["description"] = (BY_CASE | SHARED)[name]
        settings = dict(self._settings)
        file.attrs.update(format=FORMAT, version=self.population.version, cases=checkpoint.count)
        file.attrs.update(seed=self.population.seed, noise=self.noise)
        file.attrs.update(setup=json.dumps(settings.pop("setup")), options=json.dumps(settings))
        file.attrs.update(versions=json.dumps(package_versions()))

    @cached_property
    def _columns(self) -> Columns:
        columns = self.population.columns
        clean = [(f"clean_{name}", *rest) for name, *rest in columns if name in _NOISY]
        return columns + clean if self.noise else columns

    @cached_property
    def _settings(self) -> dict[str, Any]:
        population, model = self.population, self.population.model
        settings = {"seed": population.seed, "noise": self.noise, "pixels": population.pixels}
        solver = {"backend": model.backend, "quality": model.quality, "order": model.order}
        mesh = {"mesh": zlib.crc32(model.mesh.nodes.tobytes())}
        # How data are to be read has no bearing on simulated ones.
        setup = {k: v for k, v in document_of(model.setup).items() if k != "conventions"}
        return settings | population.settings | solver | {"setup": setup} | mesh


def describe(path: Path) -> dict[str, Any]:
    """Read a dataset's format, options, versions and the shapes of its arrays."""
    with open_dataset(path) as file:
        try:
            facts = {
                key: np.asarray(file.attrs[key]).item() for key in ("format", "version", "cases")
            }
            facts |= {key: json.loads(file.attrs[key]) for key in ("options", "versions")}
            if regions := json.loads(file.attrs["setup"]).get("regions"):
                facts["regions"] = {region["name"]: region["conductivity"] for region in regions}
            return facts | {"arrays": {name: list(file[name].shape) for name in file}}
        except (OSError, KeyError, ValueError, TypeError) as error:
            raise not_a_dataset(path, error) from error
