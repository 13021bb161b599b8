"""Choosing the sound ones among a stream's reference frames, without a reference to go by."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.live.judge import Judge
from eit_fenicsx.live.rig import Rig
from eit_fenicsx.live.symptoms import Symptoms
from eit_fenicsx.live.verdict import Verdict
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.measurement import Measurement
from eit_fenicsx.problem.checks import LARGEST, SMALLEST

# Frames are of the same rig in the same state if their usual reading differs by less than this.
_ALIKE = 0.25


class Reference(NamedTuple):
    verdicts: list[Verdict | None]  # of each frame
    judge: Judge | None  # of later frames, unless too few of these were sound


class ReferenceChooser:
    """Judges blocks of reference frames, of which `template` says what the values are."""

    def __init__(self, model: Model | None, template: Measurement) -> None:
        self._model, self._template = model, template
        self._rig: Rig | None = None
        self._typical = np.empty(0)

    def describe(self, frames: Floats) -> Measurement:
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

    def choose(self, frames: Floats) -> Reference:
        """Judge frames (F, N): first by the model alone, then by the typical one of those left."""
        frames = np.where(np.abs(frames) < LARGEST, frames, np.nan)
        verdicts: list[Verdict | None] = [
            None if (np.abs(frame) > SMALLEST).any() else Verdict("dead") for frame in frames
        ]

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
            base = self._find_base(frames[sound])
            judge = Judge(self._find_rig(base), base, frames[sound])
            for k in sound:
                verdicts[k] = judge.judge(frames[k])
        # One frame that passes among many that fail has had nothing to be compared with.
        if len(sound := list_sound()) < min(2, len(frames) - 1) or not sound:
            return Reference([v or Verdict("inconsistent") for v in verdicts], None)
        base = np.mean(frames[sound], axis=0)
        judge = Judge(self._find_rig(base), base, frames[sound])
        judge.judge(frames[-1])  # so that it knows what the next one might repeat
        return Reference(verdicts, judge)

    def _find_base(self, frames: Floats) -> Floats:
        """Find the median of the frames that are about as near the model as the nearest is.

        Most frames may share a fault, but a fault hardly brings a frame nearer.
        """
        rig = self._find_rig(_find_median(frames))
        values = rig.convert(frames)
        misfits = np.mean(np.fmin(np.abs(values - rig.expected) / rig.sizes, 2), axis=1)
        distances = np.mean(np.abs(values - values[misfits.argmin()]) / rig.sizes, axis=1)
        nearest = np.sort(distances[distances > 0])[:1].sum()
        return _find_median(frames[distances <= 3 * nearest])

    def _find_rig(self, typical: Floats) -> Rig:
        """Prepare for frames like this one (N,), unless the last such frame was much the same."""
        if self._rig is not None:
            old = self._typical
            is_same = np.array_equal(np.abs(old) > 0, np.abs(typical) > 0)
            if is_same and np.nanmedian(np.abs(typical - old) - _ALIKE * np.abs(old)) <= 0:
                return self._rig
        self._rig, self._typical = Rig(prepare(self._model, self.describe(typical))), typical
        return self._rig


def _find_median(frames: Floats) -> Floats:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of values all NaN
        return np.nanmedian(frames, axis=0)
