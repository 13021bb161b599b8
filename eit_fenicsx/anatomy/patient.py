"""One subject under one belt: the ensemble for its geometry, its readings and its resting chest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eit_fenicsx.anatomy.ensemble import FULL, Ensemble, Sampling, cached_ensemble
from eit_fenicsx.anatomy.extrusion import readout
from eit_fenicsx.anatomy.organs import TISSUE, Organ, organs_of
from eit_fenicsx.anatomy.readings import Readings
from eit_fenicsx.anatomy.resting import RestingChest, fit_resting_chest
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.storage.memory import check_memory


@dataclass(frozen=True, eq=False)
class Patient:
    """A subject, as far as its reference frame shows it."""

    model: Model
    section: Section
    ensemble: Ensemble
    readings: Readings

    @cached_property
    def chest(self) -> RestingChest:
        return fit_resting_chest(self.section, self.ensemble, self.readings, self.model.backend)

    @cached_property
    def to_cells(self) -> sparse.csr_array:
        """The matrix that takes a field from the section's points to the model's cells."""
        return self.section.interpolation(self.section.from_metres(self.model.mesh.centroids))

    @cached_property
    def tissue(self) -> float:
        """The conductivity of soft tissue, in S/m, that gives the reference's level."""
        level, frame = self.readings.normalisation.level, self.readings.rows @ self.transfer
        return abs(level(frame) / level(self.readings.reference)) / self.section.radius

    @property
    def transfer(self) -> Floats:
        """The transfer resistances (m,) of the resting chest."""
        return self.chest.body.solution.transfer if self.chest.is_own else self.ensemble.transfer


def examine_patient(
    model: Model,
    anatomy: str,
    reference: ArrayLike,
    regions: Sequence[Organ] = (),
    sampling: Sampling = FULL,
) -> Patient:
    """Check a `reference` frame (N,) in V, NaN where it is not to be used, and return its subject.

    The last two subjects are kept, since a recording's images share their references.
    """
    protocol, frame = model.setup.protocol, real_array("The reference", reference)
    if frame.shape != (len(protocol),):
        raise InputError(f"The reference must have shape ({len(protocol)},), not {frame.shape}.")
    used = np.isfinite(frame)
    if np.count_nonzero(frame[used]) <= used.sum() / 2:
        raise InputError(
            "Most of the reference's values are zero or missing. A chest's image needs the "
            "voltages themselves, not their changes."
        )
    check_memory(300 * used.sum() ** 2, f"A model of {used.sum():,} readings", "Use fewer.")
    organs = tuple((tuple(map(tuple, outline)), *rest) for outline, *rest in regions)
    return _make_patient(model, anatomy, frame.astype(float).tobytes(), organs, sampling)


@lru_cache(maxsize=2)
def _make_patient(
    model: Model, anatomy: str, frame: bytes, regions: tuple[Organ, ...], sampling: Sampling
) -> Patient:
    section, ensemble = _load_ensemble(model, anatomy, regions, sampling)
    readings = Readings.of(section, ensemble, model.setup.protocol, np.frombuffer(frame))
    return Patient(model, section, ensemble, readings)


def simulate_mean_chest(
    model: Model, anatomy: str, regions: Sequence[Organ] = (), sampling: Sampling = FULL
) -> Floats:
    """Simulate the mean body's frame (N,) in V, with tissue of `TISSUE` S/m."""
    section, ensemble = _load_ensemble(model, anatomy, regions, sampling)
    return readout(section, model.setup.protocol) @ ensemble.transfer / TISSUE / section.radius


def _load_ensemble(
    model: Model, anatomy: str, regions: Sequence[Organ], sampling: Sampling
) -> tuple[Section, Ensemble]:
    """Return the model's cross-section, and the subjects drawn round the organs in it."""
    section = Section.of(model.setup, sampling.size)
    organs = organs_of(section, anatomy, [Organ(*region) for region in regions])
    return section, cached_ensemble(section, organs, sampling, model.backend)
