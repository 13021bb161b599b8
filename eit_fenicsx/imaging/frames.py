"""A user's frames as changes from the calibrated uniform body."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.imaging.calibration import calibrate
from eit_fenicsx.imaging.gaps import fill_gaps
from eit_fenicsx.imaging.readings import Readings
from eit_fenicsx.imaging.rig import Rig
from eit_fenicsx.inversion.calibration import channel_gains
from eit_fenicsx.inversion.intake import Intake
from eit_fenicsx.inversion.observations import Observations

# So many frames of a recording choose the weight.
_SAMPLE = 64
_FEWEST_VALUES = 3
# A value that no more than this share of the frames hold is left out of all.
_RARE = 0.1
# In filling gaps, each value has this share of its variance to itself, as noise.
_RIDGE = 1e-3
# Channel gains whose typical error is below this are left to the model of the rig's flaws.
_UNEVEN = 0.03
# An image is poor if it leaves this share of the change from a reference, or of the whole frame.
_POOR_CHANGE, _POOR_FRAME = 0.5, 0.1


@dataclass(frozen=True, eq=False)
class Frames:
    """`changes` is (F, r), in the rig's independent readings. A lost frame is all NaN."""

    rig: Rig
    changes: Floats
    sample: Floats  # some rows of `changes`
    notes: tuple[str, ...]
    noise_is_stated: bool

    @classmethod
    def of(cls, intake: Intake, noise: ArrayLike | None, floor: float) -> Self:
        """`floor` is the share of the signal that the calibration need not explain."""
        frames, reference, notes = intake.frames, intake.reference, []
        averaged = intake.averaged
        present = np.isfinite(frames)
        kept = np.flatnonzero(2 * present.sum(axis=1) > present.sum(axis=1).max())
        counts = present[kept].sum(axis=0)
        used = (counts > _RARE * len(kept)) & (
            True if reference is None else np.isfinite(reference)
        )
        if used.sum() < _FEWEST_VALUES or not len(kept):
            raise InputError(
                f"Only {used.sum() if len(kept) else 0} values are present, too few "
                "for an image. Check the data and the reference."
            )
        if len(kept) < len(frames):
            notes.append(f"{len(frames) - len(kept)} frames lack most values and have no image.")
        if rare := int((~used & (counts > 0) & (counts <= _RARE * len(kept))).sum()):
            notes.append(f"{rare} values are missing in nearly all frames, so all leave them out.")
        if gappy := int((~present[kept][:, used]).any(axis=1).sum()):
            notes.append(f"{gappy} frames lack some values, and are imaged from the rest.")
        if reference is None and intake.is_recording:
            present[np.isin(range(len(frames)), kept, invert=True)] = False
            reference = np.sum(frames, axis=0, where=present) / np.where(used, counts, np.nan)
            averaged = len(kept)
            notes.append("There is no reference, so the images are changes from the mean frame.")
        some = kept[np.linspace(0, len(kept) - 1, min(len(kept), _SAMPLE)).astype(int)]
        sample = np.where(used, frames[some], np.nan)
        first = (
            sample[0] if reference is None else np.where(np.isnan(sample[0]), reference, sample[0])
        )
        first = np.where(used, first, np.nan)
        stated = Observations.of(intake.model.setup.protocol, first, reference, noise, averaged)

        uniform = sample[0] if reference is None else reference
        background, z, empty = calibrate(intake.model, uniform, floor)
        gains = np.ones(len(used))
        if reference is not None:
            known = np.isfinite(reference)
            estimated = channel_gains(empty[known], reference[known])
            gains[known] = estimated if np.median(np.abs(estimated - 1)) > _UNEVEN else 1.0
        base = empty if reference is None else reference
        deviation = None
        if stated.stated is not None:
            deviation = np.sqrt(stated.stated.variance) / np.where(used, stated.weights * gains, 1)
        if gappy:
            whole = Rig(Readings.of(intake.model, first[None]), background, z, True)
            smooth = (
                whole.readings.expansion @ whole.clutter.covariance @ whole.readings.expansion.T
            )
            precision = np.linalg.inv(smooth + _RIDGE * np.diag(np.diag(smooth)))

        def change(rows: Integers) -> Floats:
            values = np.where(used, (frames[rows] - base) / gains, np.nan)
            if gappy:
                values[:, used] = fill_gaps(values[:, used], precision)
            return values

        readings = Readings.of(intake.model, change(some), deviation)
        changes = np.full((len(frames), len(readings.estimator)), np.nan)
        for rows in np.array_split(kept, 1 + len(kept) // 256):
            changes[rows] = readings.reduce(change(rows))
        rig = Rig(readings, background, z, reference is not None)
        return cls(rig, changes, changes[some], tuple(notes), deviation is not None)

    def misfit(self, predicted: Floats) -> tuple[float, bool]:
        """The share of the sample that neither an image nor the contacts explain, and whether that
        is too much even for the noise."""
        rig, B = self.rig, self.rig.readings.expansion
        Jz = B @ rig.contact_jacobian
        rest = B @ (rig.empty + self.sample - predicted).T
        if len(B) > 4 * len(rig.z):
            rest -= Jz @ np.linalg.lstsq(Jz, rest, rcond=1e-2)[0]
        signal = self.sample + (not rig.has_reference) * rig.empty
        left, whole = (float(np.sum(v**2)) / len(signal) for v in (rest, B @ signal.T))
        frame = float(np.sum((B @ (rig.empty + self.sample).T) ** 2)) / len(self.sample)
        allowed = _POOR_FRAME**2 * frame
        if rig.has_reference:  # noise may be all of a change
            noise = np.inf if rig.readings.noise is None else np.sum(B @ rig.readings.noise * B)
            allowed = min(allowed, _POOR_CHANGE**2 * whole + 9 * noise + 1e-18 * frame)
        return math.sqrt(left / (whole or 1.0)), bool(left > allowed)
