"""Choosing the sound ones among a stream's reference frames, without a reference to go by."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.data.rig.faults import MATTERS, STANDS_OUT
from eit_fenicsx.errors import InputError
from eit_fenicsx.live.judge import Judge
from eit_fenicsx.live.rig import RigModel
from eit_fenicsx.live.symptoms import Symptoms
from eit_fenicsx.live.verdict import Verdict
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.measurement import Measurement, align_reference
from eit_fenicsx.problem.checks import LARGEST, SMALLEST

# Frames are of the same rig in the same state if their usual reading differs by less than this.
_ALIKE = 0.25
# Two frames of a rig agree on which values are above their median, with a correlation above this.
# Noise gives 0. Each frame is compared with so many others.
_LIKE, _SAMPLE = 0.5, 32


class Reference(NamedTuple):
    verdicts: list[Verdict | None]  # of each frame
    judge: Judge | None = None  # of later frames, unless too few of these were sound
    sound: Measurement | None = None


class ReferenceChooser:
    """Judges blocks of reference frames, of which `template` says what the values are."""

    def __init__(self, model: Model | None, template: Measurement) -> None:
        self._model, self._template = model, template
        self._rig: RigModel | None = None
        self._typical = np.empty(0)

    def _describe(self, frames: Floats) -> Measurement:
        """Give frames (F, N) or one frame what is known of their source."""
        frames = np.where(np.abs(frames) < LARGEST, frames, np.nan)
        return replace(
            self._template,
            values=frames,
            reference=None,
            times=None,
            frequencies=None,
            pressure=None,
            flow=None,
            events=(),
        )

    def choose(self, frames: Floats, is_latest: bool = True) -> Reference:
        """Judge frames (F, N): first by the model alone, then by the typical one of those left.

        If they are the stream's latest, the next frame is not to repeat their last.
        """
        if not len(frames):
            return Reference([])
        frames = np.where(np.abs(frames) < LARGEST, frames, np.nan)
        verdicts = _find_empty_frames(frames)

        def list_sound() -> list[int]:
            return [k for k, verdict in enumerate(verdicts) if verdict is None]

        if sound := list_sound():
            rig = self._find_rig(_find_median(frames[sound]))
            symptoms = Symptoms(rig, rig.expected, frames[sound])
            for k in sound:
                is_blank = rig.blank and np.array_equal(frames[k] == 0, self._typical == 0)
                dead = Verdict("dead", rig.blank) if is_blank else None
                verdicts[k] = dead or symptoms.find(frames[k])[0]
        if sound := list_sound():
            base = _find_median(best := self._find_best(frames[sound]))
            judge = Judge(self._find_rig(base), base, best)
            for k in sound:
                verdicts[k] = judge.judge(frames[k])
        if (sound := list_sound()) and (restless := _find_restless_electrode(rig, frames[sound])):
            verdicts = [verdict or restless for verdict in verdicts]
        # One frame that passes among many that fail has had nothing to be compared with.
        if len(sound := list_sound()) < min(2, len(frames) - 1) or not sound:
            return Reference([v or Verdict("inconsistent") for v in verdicts])
        base = np.mean(frames[sound], axis=0)
        judge = Judge(self._find_rig(base), base, frames[sound])
        if is_latest:
            judge.judge(frames[-1])
        return Reference(verdicts, judge, self._describe(frames[sound]))

    def choose_given(self, given: Measurement) -> Reference:
        """Judge a reference that was taken earlier, and refuse one that cannot serve."""
        frames = np.atleast_2d(align_reference(given, self._template, []).values)
        if frames.shape[1] != (length := self._template.values.shape[-1]):
            raise InputError(
                f"The reference has {frames.shape[1]} values, but the frames have {length}. Use a "
                "reference of the same rig."
            )
        if (found := self.choose(frames, is_latest=False)).judge is None:
            fault = next(verdict for verdict in found.verdicts if verdict)
            raise InputError(f"The reference is not sound. {fault.describe()}")
        return found

    def _find_best(self, frames: Floats) -> Floats:
        """Find the frame that is nearest the model, and those that are much like it.

        Most frames may share a fault, but a fault hardly brings a frame nearer.
        """
        rig = self._find_rig(_find_median(frames))
        values = rig.convert(frames)
        misfits = np.mean(np.fmin(np.abs(values - rig.expected) / rig.sizes, 2), axis=1)
        distances = np.mean(np.abs(values - values[misfits.argmin()]) / rig.sizes, axis=1)
        nearest = np.sort(distances[distances > 0])[:1].sum()
        return frames[distances <= 3 * nearest]

    def _find_rig(self, typical: Floats) -> RigModel:
        """Prepare for frames like this one (N,), unless the last such frame was much the same."""
        if self._rig is not None:
            old = self._typical
            is_same = np.array_equal(np.abs(old) > 0, np.abs(typical) > 0)
            if is_same and np.nanmedian(np.abs(typical - old) - _ALIKE * np.abs(old)) <= 0:
                return self._rig
        self._rig, self._typical = RigModel(prepare(self._model, self._describe(typical))), typical
        return self._rig


def _find_empty_frames(frames: Floats) -> list[Verdict | None]:
    """Find the frames (F, N) that hold only zeros, or are like none of the others, as noise is."""
    values = np.nan_to_num(frames)
    signs = np.sign(values - np.median(values, axis=1, keepdims=True))
    sample = np.arange(len(frames))[:: 1 + len(frames) // _SAMPLE]
    likeness = signs @ signs[sample].T / np.abs(signs).sum(axis=1, keepdims=True).clip(1)
    likeness[sample, np.arange(len(sample))] = 0
    is_lone = (likeness.max(axis=1) < _LIKE) & signs.any(axis=1) & (len(frames) > 1)
    return [
        Verdict("dead") if is_zero else Verdict("inconsistent") if is_odd else None
        for is_zero, is_odd in zip(~(np.abs(frames) > SMALLEST).any(axis=1), is_lone, strict=True)
    ]


def _find_restless_electrode(rig: RigModel, frames: Floats) -> Verdict | None:
    """Find an electrode whose readings jump about in most frames (F, N), as if it floated."""
    if len(frames) < 2:
        return None
    steps = np.median(np.abs(np.diff(rig.convert(frames), axis=0)), axis=0) / rig.sizes
    for _, electrodes, own in (group for group in rig.groups if group.kind == "electrode"):
        if np.quantile(steps[own], 0.25) > max(STANDS_OUT * np.median(steps[~own]), MATTERS):
            return Verdict("unreliable", electrodes)
    return None


def _find_median(frames: Floats) -> Floats:
    """Find the median frame. A zero stands for a value that is not measured, if all have it."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of values all NaN
        return np.nanmedian(np.where(frames.any(axis=0) & (frames == 0), np.nan, frames), axis=0)
