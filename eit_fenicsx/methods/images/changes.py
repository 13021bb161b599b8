"""Frames as changes from the calibrated body without objects."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Self

import numpy as np

from eit_fenicsx.arrays import Floats, Number, Numbers
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.data.recording import sample_of, usable
from eit_fenicsx.inverse.approximation_errors import CLOSE, measure_discrepancy
from eit_fenicsx.inverse.large.image_size import LargeImage, check_stored_image, plan_image
from eit_fenicsx.inverse.noise.stated import StatedNoise
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.readings import IndependentReadings
from eit_fenicsx.inverse.reference_state import ReferenceState, homogeneous
from eit_fenicsx.methods.calibration.homogeneous import fit_homogeneous, phase_notes
from eit_fenicsx.methods.calibration.known_background import (
    calibrate_about,
    scale_regions,
    settle_regions,
)
from eit_fenicsx.methods.images.gaps import Reduction, fill_gaps
from eit_fenicsx.model.model import Model
from eit_fenicsx.setup.setup import Setup

if TYPE_CHECKING:
    from eit_fenicsx.inverse.large.coarse_cells import CoarseCells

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
_BY_PRODUCTS = (
    "The Jacobian is too large for the memory, so the image is found from products with it. Its "
    "weight and error bars are approximate."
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
    def of(
        cls,
        frames: Frames,
        noise: StatedNoise,
        known: Floats | None = None,
        stored_for: str | None = None,
    ) -> Self:
        """Calibrate and reduce the frames. A `known` σ of each cell replaces the uniform body.

        The memory decides if the Jacobian is stored, unless `stored_for` names what needs it.
        """
        frames, kept, used = usable(frames)
        count, large = int(used.sum()), None
        if stored_for:  # before the calibration takes its time
            check_stored_image(frames.model, count, stored_for)
        else:
            large = plan_image(frames.model, count, 1 + np.iscomplexobj(frames.values))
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
            data, rest = data.correct_channels(offset, gains), (reference is not None, apart)
            if large is None:
                return ReferenceState(IndependentReadings.of(model, data), background, z, *rest)
            readings, coarse = _reduce_sizes(model, data, background, z, large)
            return ReferenceState(readings, background, z, *rest, coarse)

        def change(values: Floats) -> Floats:
            return ((values - base) / gains)[:, used]

        @cache
        def precision() -> Floats:
            B = state.readings.expansion
            smooth = (
                B @ state.clutter.covariance({"clutter": 1.0})[: B.shape[1], : B.shape[1]] @ B.T
            )
            return np.linalg.inv(smooth + _RIDGE * np.diag(np.diag(smooth)))

        read: Callable[[Floats], Floats] = change
        state = find_state(data)
        if np.isnan(frames.values).any(axis=1, where=used)[kept].any():
            if large and large.combinations:  # too many values for their precision
                read = _add_filling(change, state)
                filled = read(frames.values[some])
            else:
                filled = fill_gaps(change(frames.values[some]), precision())
            sample[:, used] = base[used] + gains[used] * filled
            del state  # so that two never lie side by side
            state = find_state(observe(sample))
        reduction = Reduction(read, precision, state.readings.estimator.T)
        values = reduction.of_recording(frames.values, kept)
        setup, moved = (
            scale_regions(frames, model, background) if known is None else (frames.setup, [])
        )
        notes = (*frames.notes, *data.notes, *moved, *phase_notes(found, data)) + (
            _FAR.format(apart, _REMEDIES[model.mesh.dim]),
        ) * (apart > 2 * CLOSE)
        notes += _note_large(state, count, large)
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
        if B.shape[0] > 4 * len(state.z):
            rest -= Jz @ np.linalg.lstsq(Jz, rest, rcond=1e-2)[0]
        signal = self.sample + (not state.has_reference) * state.voltages
        left, whole = (float(np.sum(np.abs(v) ** 2)) / len(signal) for v in (rest, B @ signal.T))
        left, whole = (power + state.readings.remainder.power for power in (left, whole))
        frame = float(np.sum(np.abs(B @ (state.voltages + self.sample).T) ** 2)) / len(self.sample)
        allowed = _POOR_FRAME**2 * frame
        if state.has_reference:  # noise may be all of a change
            noise = state.readings.noise_power()
            share = min(_POOR_CHANGE + max(state.discrepancy - CLOSE, 0), _HOPELESS)
            allowed = min(allowed, share**2 * whole + 9 * state.parts * noise + 1e-18 * frame)
        return math.sqrt(left / (whole or 1.0)), bool(left > allowed)


def _reduce_sizes(
    model: Model, data: Observations, background: Number, z: Numbers, large: LargeImage
) -> tuple[IndependentReadings, "CoarseCells"]:
    """Choose the readings and the coarse cells of an image that stores no Jacobian."""
    from eit_fenicsx.inverse.large.coarse_cells import CoarseCells
    from eit_fenicsx.inverse.large.combined_readings import CombinedReadings

    coarse, sigma = CoarseCells.of(model.mesh, large.groups), homogeneous(model)(background)
    if large.combinations is None:
        return IndependentReadings.of(model, data), coarse
    return CombinedReadings.about(model, data, sigma, z, large.combinations), coarse


def _add_filling(
    change: Callable[[Floats], Floats], state: ReferenceState
) -> Callable[[Floats], Floats]:
    """Make the `change` of frames fill their gaps too, for a state of combined readings."""
    from eit_fenicsx.inverse.large.combined_readings import CombinedReadings

    assert isinstance(state.readings, CombinedReadings)
    size = len(state.voltages)
    smooth = state.clutter.covariance({"clutter": 1.0})[:size, :size]
    fill = state.readings.prepare_filling(smooth, _RIDGE)
    return lambda values: fill(change(values))


def _note_large(state: ReferenceState, values: int, large: LargeImage | None) -> tuple[str, ...]:
    if large is None:
        return ()
    combined = f" The {values:,} values enter as {len(state.voltages):,} combinations of them."
    return (_BY_PRODUCTS + combined * bool(large.combinations),)
