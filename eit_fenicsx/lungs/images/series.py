"""A chest's images over time, and the rhythms in them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.lungs.images.organs import Organs
from eit_fenicsx.lungs.images.plausibility import are_beats
from eit_fenicsx.lungs.recording.timeline import Timeline
from eit_fenicsx.lungs.rhythm.breaths import amplify_weak_runs, find_breaths
from eit_fenicsx.lungs.rhythm.pulse import Pulse, find_pulse
from eit_fenicsx.result.chest.breathing import pixel_factors, principal_components
from eit_fenicsx.result.image import Image

# If this share of the swings are beats of the heart, they have set the scale for the rest.
_MISLED = 0.3
# The pulse is sought in so many principal components of the heart's pixels.
_COMPONENTS = 6
# Where nothing breathes, a pulse has this correlation with all that changes in those pixels.
_ALONE = 0.5


@dataclass(frozen=True, eq=False)
class Series:
    """A recording's images as factors, with the global waveform and the organs' pixels."""

    images: Image
    timeline: Timeline
    organs: Organs
    coefficients: Floats  # (F, k); times `basis` (k, 32, 32) they give the impedance
    basis: Floats
    impedance: Floats  # (F,): its mean over the chest, NaN in a lost frame
    even: Floats  # the same on the timeline's grid, with its gaps bridged
    is_measured: Booleans

    @classmethod
    def of(cls, images: Image, timeline: Timeline, organs: Organs) -> Self:
        coefficients, basis, inside = pixel_factors(images)
        impedance = coefficients @ basis[:, inside].mean(axis=1)
        even, is_there = timeline.on_grid(impedance[:, None])
        return cls(images, timeline, organs, coefficients, basis, impedance, even[:, 0], is_there)

    def breaths(self, weakest: float = 1.0) -> Integers:
        """Find the breaths (breaths, 3) on the grid, without the pulse's swings in an apnoea.

        A run of breaths down to the share `weakest` of the usual depth is judged by its own depth.
        """
        found = find_breaths(even := self.even, self.is_measured, self.timeline.rate)
        if weakest < 1 and len(found) > 2:
            even = amplify_weak_runs(even, found, weakest)
        if even is not self.even:
            found = find_breaths(even, self.is_measured, self.timeline.rate)
        if (is_beat := self._are_beats(found)).sum() > _MISLED * len(found):
            found = find_breaths(even, self.is_measured, self.timeline.rate, found[is_beat])
        return found[~self._are_beats(found)]

    def pulse(self, breaths: Integers | None, usual: tuple[float, float]) -> Pulse | None:
        """Find the pulse, given its `usual` range in Hz. Its beat rises as the heart empties."""
        assert self.timeline.rate
        if not self.organs.heart.any():
            return None
        components, maps = principal_components(self.images, _COMPONENTS, self.organs.heart)
        series = self.timeline.on_grid(components)[0]
        if breaths is None:
            found = find_pulse(series, None, np.empty((0, 3), int), self.timeline.rate, usual)
        else:
            found = find_pulse(series, self.even, breaths, self.timeline.rate, usual)
        if found is None:
            return None
        likeness = np.corrcoef(found.beat, series @ maps.sum(axis=(1, 2)))[0, 1]
        if breaths is None and abs(likeness) < _ALONE:
            return None
        # The heart empties into the lungs. Its own pixels alone can mislead, being next to theirs.
        lungs, heart = self.organs.average(self.basis)
        contrast, beat = self.coefficients @ (heart - lungs), found.beat[self.timeline.slots]
        sign = np.copysign(1, np.nansum(beat * (contrast - np.nanmean(contrast))))
        return found._replace(beat=sign * beat)

    def _are_beats(self, slots: Integers) -> Booleans:
        start, top, end = (self.coefficients[k] for k in self.timeline.frames(slots).T)
        return are_beats(top - (start + end) / 2, self.basis, self.organs)
