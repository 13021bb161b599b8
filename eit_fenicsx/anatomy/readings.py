"""How a chest's readings are normalised, so that the same breath looks alike in every subject.

A reading's change is divided by its own value in the reference, which cancels the channel's gain
and much of the outline's effect. A reading that comes near zero in some subjects, or that includes
a contact impedance, is divided by its typical size instead.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eit_fenicsx.anatomy.ensemble import Ensemble
from eit_fenicsx.anatomy.extrusion import readout
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.anatomy.subjects import OUTLINE_DEVIATIONS
from eit_fenicsx.arrays import Booleans, Floats, weighted_median
from eit_fenicsx.problem.acquisition.protocol import Protocol, centre_rows

# A reading's mean over the subjects, in standard deviations: below the first it counts as near
# zero, and above the second as safely away from it.
_CLEARANCE = (1.0, 2.5)
# No reading is divided by less than this share of its typical size, as a dead channel's would be.
_LEAST = 0.1
# So many subjects show which readings come near zero. Their frames are linearised, which overstates
# how far a reading falls, so their differences from the mean body are scaled by the second number.
_SUBJECTS, _SPREAD = 200, 0.45


@dataclass(frozen=True, eq=False)
class Normalisation:
    """The statistics of n readings over the subjects, which decide what each is divided by."""

    typical: Floats  # the root mean square over the subjects, with the sign of the mean
    steadiness: Floats  # from 0 to 1: how safely it stays away from zero
    trust: Floats  # from 0 to 1: how far the reference's own value is used

    @classmethod
    def of(cls, frames: Floats, has_contact: Booleans) -> Self:
        """Gather the statistics from the subjects' frames (K, n)."""
        size = np.sqrt(np.mean(frames**2, axis=0))
        alike = frames / np.exp(np.median(np.log(np.abs(frames / size) + 1e-9), axis=1))[:, None]
        mean = alike.mean(axis=0)
        steadiness = np.interp(np.abs(mean) / alike.std(axis=0), _CLEARANCE, (0, 1))
        # Where most electrodes are driven, the rest lie at the nodes of a pattern.
        is_clear = ~has_contact & (has_contact.mean() <= 0.5)
        return cls(np.copysign(size, mean), steadiness, steadiness * is_clear)

    def level(self, reference: Floats) -> float:
        """Return a frame's size relative to a typical one, negative if its sign is reversed."""
        ratios, weights = reference / self.typical, self.steadiness + 1e-6
        size = weighted_median(np.abs(ratios), weights)
        return float(np.copysign(size, weights @ np.sign(ratios)))

    def divisors(self, reference: Floats) -> Floats:
        """Return the voltage (n,) by which each reading's change from `reference` is divided."""
        typical = self.level(reference) * self.typical
        ratios = reference / typical
        sizes = np.sqrt(self.trust * np.maximum(ratios**2, _LEAST**2) + 1 - self.trust)
        # A safe reading of the other sign has its leads swapped, or is a magnitude.
        return typical * np.where((self.trust == 1) & (ratios < -_LEAST), -sizes, sizes)


@dataclass(frozen=True, eq=False)
class Readings:
    """The n readings in use of a reference frame, and how they follow from a chest."""

    used: Booleans  # (N,), among the protocol's
    reference: Floats  # (n,), in V
    rows: Floats  # (n, m): what takes transfer resistances to them
    normalisation: Normalisation
    same: Floats  # (n, n): ±1 between readings that every body makes equal, and else 0
    by_contacts: Floats  # (n, L): their derivatives by the contact impedances
    has_contact: Booleans  # (n,): whether each is on a driven electrode
    groups: dict[str, Floats]  # (n, groups) each: which readings may share a gain

    @classmethod
    def of(cls, section: Section, ensemble: Ensemble, protocol: Protocol, frame: Floats) -> Self:
        """Describe the finite values of a frame (N,) in V."""
        used = np.isfinite(frame)
        rows, (drive, pair) = readout(section, protocol)[used], protocol.pairs[used].T
        drives, measures = protocol.drives[drive], protocol.measures[pair]
        overlap = np.abs(drives * measures).sum(axis=1)
        has_contact = overlap > 1e-9 * np.abs(drives).max(axis=1) * np.abs(measures).max(axis=1)
        scores = ensemble.scores[:_SUBJECTS]
        outlines = np.random.default_rng(0).normal(
            0, OUTLINE_DEVIATIONS, (len(scores), len(ensemble.by_outline))
        )
        changes = scores @ ensemble.by_modes + outlines @ ensemble.by_outline
        units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        cosines = units @ units.T
        # Devices often set a gain by the distance from the drive. Muscle's anisotropy acts alike.
        turns = np.exp(2j * np.pi * np.argsort(section.order) / len(section.order))
        apart = np.abs(np.angle((np.abs(drives) @ turns) * (np.abs(measures) @ turns).conj()))
        labels = {"drives": drive, "channels": pair, "distances": apart.round(2)}
        return cls(
            used=used,
            reference=frame[used],
            rows=rows,
            normalisation=Normalisation.of(
                (ensemble.transfer + _SPREAD * changes) @ rows.T, has_contact
            ),
            same=np.sign(cosines) * (np.abs(cosines) > 1 - 1e-9),
            by_contacts=drives * centre_rows(measures),
            has_contact=has_contact,
            groups={name: 1.0 * (a[:, None] == np.unique(a)) for name, a in labels.items()},
        )

    def relative_rows(self, transfer: Floats) -> Floats:
        """Return what takes changes of a body's `transfer` (m,) to its normalised data, (n, m)."""
        return self.rows / self.normalisation.divisors(self.rows @ transfer)[:, None]

    @property
    def departure(self) -> float:
        """The robust deviation of the logs of the reference's divisors from a typical subject's."""
        scaling = self.normalisation
        logs = np.log(np.abs(scaling.divisors(self.reference) / scaling.typical))
        return float(np.ptp(np.quantile(logs, [0.16, 0.84])) / 2)

    @property
    def redundancy(self) -> float:
        """The count of independent readings over the 104 of 16 electrodes, and at least 1.

        A model's error does not average out over more readings, so its variance grows with this.
        """
        return max(float(np.sum(1 / np.abs(self.same).sum(axis=1))) / 104, 1.0)

    @property
    def is_telling(self) -> Booleans:
        """Mark the readings (n,) that tell of anatomy, being clear of zero and of contacts."""
        scaling = self.normalisation
        ratios = np.abs(self.reference / scaling.typical / scaling.level(self.reference))
        return (scaling.trust == 1) & (ratios > _LEAST) & (ratios < 1 / _LEAST)
