"""A recording's frames on an even grid of time, with gaps where frames were lost."""

from typing import NamedTuple, Self

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.problem.acquisition.timing import estimate_rate

# A longer gap, in frames, is shortened to this on the grid. Times keep its true length.
_LONGEST_GAP = 500


class Timeline(NamedTuple):
    """The time of each of F frames, and its place on an even grid."""

    rate: float | None  # Hz
    times: Floats  # (F,): in s from the first frame or, without a rate, frame numbers from 1
    slots: Integers  # (F,): each frame's place on the grid

    @classmethod
    def of(cls, count: int, rate: float | None, stamps: Floats | None) -> Self:
        """Place `count` frames at this rate. Time `stamps` show gaps, and give a missing rate."""
        steps = np.ones(count - 1, dtype=int)
        if stamps is not None and len(stamps) == count and (own := estimate_rate(stamps)):
            spans, rate = np.diff(stamps) * own, rate or own
            # Where the clock jitters, only a long step is a gap.
            is_gap = spans > 1.5 + 2 * np.quantile(np.abs(spans - 1), 0.7)
            steps = np.where(is_gap, np.rint(spans).clip(1, 2**40), 1).astype(int)
        elapsed = np.r_[0, steps.cumsum()]
        slots = np.r_[0, steps.clip(max=_LONGEST_GAP).cumsum()]
        return cls(rate, elapsed / rate if rate else elapsed + 1.0, slots)

    @property
    def notes(self) -> list[str]:
        gaps = np.count_nonzero(np.diff(self.slots) > 1)
        return [f"The recording's clock shows {gaps} gaps, where frames are missing."] * bool(gaps)

    def on_grid(self, values: Floats) -> tuple[Floats, Booleans]:
        """Interpolate (F, n) values to the grid, and mark the slots that hold a frame."""
        is_there = np.isfinite(values[:, 0])
        grid, slots = np.arange(self.slots[-1] + 1), self.slots[is_there]
        filled = [np.interp(grid, slots, column[is_there]) for column in values.T]
        return np.column_stack(filled), np.isin(grid, slots)

    def frames(self, slots: Integers) -> Integers:
        """The frames at slots that hold one."""
        return np.searchsorted(self.slots, slots)

    def moment(self, frame: int | np.integer) -> str:
        """Name a frame's time for a message."""
        return f"{self.times[frame]:.1f} s" if self.rate else f"frame {self.times[frame]:.0f}"
