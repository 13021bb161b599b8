"""Frames as changes from the calibrated body without objects."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.data.recording import sample_of, usable
from eit_fenicsx.inverse.approximation_errors import CLOSE, measure_discrepancy
from eit_fenicsx.inverse.noise.stated import StatedNoise
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.readings import IndependentReadings, check_image_size
from eit_fenicsx.inverse.reference_state import ReferenceState, homogeneous
from eit_fenicsx.methods.calibration.homogeneous import fit_homogeneous, phase_notes
from eit_fenicsx.methods.calibration.known_background import (
    calibrate_about,
    scale_regions,
    settle_regions,
)
from eit_fenicsx.methods.images.gaps import Reduction, fill_gaps
from eit_fenicsx.setup.setup import Setup

# Gains whose typical error is below this are mostly the model's own error at the electrodes, and
# are left to the approximation errors. Taken out, they leave specks beside outlines.
_UNEVEN = 0.03
# In filling gaps, each value has this share of its variance to itself, as noise.
_RIDGE = 1e-3
# An image is poor if it leaves this share of the change from a reference, or of the whole frame.
# A smoothed one may leave more of the change, up to the third. Real tanks leave 0.03 of a frame or
# less, and channels whose gains are a fifth off leave about 0.1.
_POOR_CHANGE, _POOR_FRAME, _HOPELESS = 0.5, 0.08, 0.8
_FAR = (
    "The reference is far from the model, by {:.0%} of a typical reading, so the image is smoothed "
    "and places are rough. {}"
)
_REMEDIES = {
    2: 'For a chest, `Setup.load("adult")` does much better, as do the presets neonate and pig for '
    "theirs. For a tank, check the setup's shape, depth and electrodes.",
    3: "Check the setup's shape and electrodes. If the body is not uniform, image the reference "
    "alone, and give that image as the background.",
}


@dataclass(frozen=True, eq=False)
class Changes:
    """Frames as `values` (F, r) of the state's independent readings. A lost frame is all NaN."""

    state: ReferenceState
    values: Numbers
    sample: Numbers  # some rows of `values`
    notes: tuple[str, ...]
    setup: Setup  # with any regions at the level of the data
    reduction: Reduction  # which gave the values

    @classmethod
    def of(cls, frames: Frames, noise: StatedNoise, known: Floats | None = None) -> Self:
        """Calibrate and reduce the frames. A `known` σ of each cell replaces the uniform body."""
        frames, kept, used = usable(frames)
        check_image_size(frames.model, int(used.sum()))  # before the calibration takes its time
        reference, some = frames.reference, sample_of(kept)
        sample = frames.values[some]
        # Until gaps can be filled, the reference stands in for them.
        sample = sample if reference is None else np.where(np.isnan(sample), reference, sample)

        def observe(sample: Numbers) -> Observations:
            return Observations.of(
                frames, np.where(used, sample, np.nan), noise
            ).discount_noisy_electrodes()

        data = observe(sample)
        if known is None:
            frames = settle_regions(frames)
            found = fit_homogeneous(frames.model, data, homogeneous(frames.model))
        else:
            frames, found = calibrate_about(frames, data, known)
        (background, z, offset, gains), model = found, frames.model
        simulated = model.simulate(homogeneous(model)(background), contact_impedance=z)
        if reference is not None and np.median(np.abs(gains[used] - 1)) < _UNEVEN:
            offset, gains = reference - simulated, np.ones_like(gains)
        base, apart = (
            gains * simulated if reference is None else reference,
            measure_discrepancy(data, simulated),
        )

        def find_state(data: Observations) -> ReferenceState:
            readings = IndependentReadings.of(model, data.correct_channels(offset, gains))
            return ReferenceState(readings, background, z, reference is not None, apart)

        def change(values: Floats) -> Floats:
            return ((values - base) / gains)[:, used]

        @cache
        def precision() -> Floats:
            B = state.readings.expansion
            smooth = (
                B @ state.clutter.covariance({"clutter": 1.0})[: B.shape[1], : B.shape[1]] @ B.T
            )
            return np.linalg.inv(smooth + _RIDGE * np.diag(np.diag(smooth)))

        state = find_state(data)
        if np.isnan(frames.values).any(axis=1, where=used)[kept].any():
            filled = fill_gaps(change(frames.values[some]), precision())
            sample[:, used] = base[used] + gains[used] * filled
            state = find_state(observe(sample))
        reduction = Reduction(change, precision, state.readings.estimator.T)
        values = reduction.of_recording(frames.values, kept)
        setup, moved = (
            scale_regions(frames, model, background) if known is None else (frames.setup, [])
        )
        notes = (*frames.notes, *data.notes, *moved, *phase_notes(found, data)) + (
            _FAR.format(apart, _REMEDIES[model.mesh.dim]),
        ) * (apart > 2 * CLOSE)
        return cls(state, values, values[some], notes, setup, reduction)

    def misfit(self, predicted: Numbers) -> tuple[float, bool]:
        """Find the share of the sample that neither an image nor the contacts explain, and whether
        that is too much even for the noise. `predicted` has stacked parts along its last axis."""
        state, B = self.state, self.state.readings.expansion
        Jz = B @ state.contact_jacobian
        predicted = (
            predicted
            if state.parts == 1
            else [1, 1j] @ predicted.reshape(*predicted.shape[:-1], 2, -1)
        )
        rest = B @ (state.voltages + self.sample - predicted).T
        if len(B) > 4 * len(state.z):
            rest -= Jz @ np.linalg.lstsq(Jz, rest, rcond=1e-2)[0]
        signal = self.sample + (not state.has_reference) * state.voltages
        left, whole = (float(np.sum(np.abs(v) ** 2)) / len(signal) for v in (rest, B @ signal.T))
        frame = float(np.sum(np.abs(B @ (state.voltages + self.sample).T) ** 2)) / len(self.sample)
        allowed = _POOR_FRAME**2 * frame
        if state.has_reference:  # noise may be all of a change
            noise = np.inf if state.readings.noise is None else np.sum(B @ state.readings.noise * B)
            share = min(_POOR_CHANGE + max(state.discrepancy - CLOSE, 0), _HOPELESS)
            allowed = min(allowed, share**2 * whole + 9 * state.parts * noise + 1e-18 * frame)
        return math.sqrt(left / (whole or 1.0)), bool(left > allowed)
