"""Whether a frame's change from the reference is one that a body can cause.

Every body obeys reciprocity, however large its objects. So the part of a change that breaks it is
noise, or else a fault. Where the protocol repeats too little for that, a change must at least be
mostly one that cells and contacts can make.
"""

import numpy as np
from scipy.special import chdtri

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.rig.faults import MATTERS, STANDS_OUT
from eit_fenicsx.data.rig.open_leads import BY_CHANCE, MOST
from eit_fenicsx.live.rig import RigModel
from eit_fenicsx.live.symptoms import Symptoms, estimate_noise, estimate_rounding
from eit_fenicsx.live.verdict import Verdict

# Less than this share of a reading is harmless, however quiet the rig: contacts drift by as much.
_HARMLESS = 2e-3
# A rig measures a frame's readings one after another, so a body that moves breaks reciprocity by
# about this share of its change.
_MOTION = 0.1
# The noise is known from few frames, and may be this many times larger.
_SLACK = 1.5
# No body leaves this share of its change unexplained, as no image that is called good does.
_POOR = 0.5
# A reading is wild if it changes by this share of its size.
_WILD = 0.3
# An object that changes other readings by this share may change a few by far more.
_FAR_REACHING = 0.5
# A group is named if it explains the first share of what is wrong, and no smaller one explains the
# second share of that.
_EXPLAINS, _AS_WELL = 0.4, 0.85


class Judge:
    """The tests of a rig's frames against its reference `frames` (F, N), of which some may be bad.

    `base` (N,) is a typical sound one.
    """

    def __init__(self, rig: RigModel, base: Floats, frames: Floats) -> None:
        self._rig, self._base = rig, rig.convert(base)
        self._last = np.zeros(len(self._base))  # the change of the latest sound frame
        self._symptoms = Symptoms(rig, self._base, frames)
        R, relative = rig.nonreciprocal, rig.convert(frames) / rig.sizes
        is_checked = (shares := np.diag(R)) > 1e-6
        spread = np.sqrt(np.where(is_checked, shares, np.inf))
        # Channels whose gains differ break the reciprocity of a change as they do the reference's.
        errors = np.abs(R @ (self._base / rig.sizes)) / spread
        self._gain_error = _find_usual(errors[is_checked])
        self._tolerance = np.hypot(_MOTION, errors.clip(self._gain_error))
        noise = np.zeros(len(R))
        if is_checked.any():
            noise[is_checked] = self._learn_noise(
                (relative @ R / spread)[:, is_checked], is_checked
            )
        noise = np.maximum(noise, estimate_rounding(rig.convert(frames)) / rig.sizes)
        self._variances = np.where(is_checked, shares * (noise**2 + _HARMLESS**2), np.inf)
        self._squares = R**2
        counts = np.r_[rig.members @ is_checked, is_checked.sum()].clip(1)
        # Reciprocal readings share one error, so there may be half as many as readings.
        freedom, chance = np.ceil(counts / 2), BY_CHANCE / len(counts)
        self._limits = _SLACK**2 * counts * chdtri(freedom, chance) / freedom
        self._single_limit = _SLACK**2 * chdtri(1, BY_CHANCE / len(R))
        self._noise = self._learn_noise(relative, slice(None))
        left = np.sum(rig.unexplained**2, axis=0) @ self._noise**2
        self._allowed = _SLACK**2 * left * chdtri(len(R) / 4, BY_CHANCE) / (len(R) / 4)
        self._allowed += len(R) * (MATTERS / 2) ** 2

    def _learn_noise(self, series: Floats, readings: np.ndarray | slice) -> Floats:
        """Estimate the noise of values over their sizes (F, k). A failing lead's is not usual."""
        sizes = self._rig.sizes[readings]
        if len(series) == 1:  # all that breaks its reciprocity may be noise
            errors = self._rig.nonreciprocal @ (self._base / self._rig.sizes) * self._rig.sizes
            return 2 * np.maximum(_find_usual(errors) / sizes, self._gain_error)
        noise = estimate_noise(series * sizes, sizes)
        usual = np.maximum(np.median(noise), sizes * np.median(noise / sizes))
        return np.minimum(noise, STANDS_OUT * usual) / sizes

    def judge(self, frame: Floats) -> Verdict | None:
        """Return what is wrong with the rig's next frame (N,), if anything."""
        verdict, values = self._symptoms.find(frame)
        if verdict:
            return verdict
        change = (values - self._base) / self._rig.sizes
        if self._breaks_reciprocity(change) or self._is_unexplained(change):
            return self._blame(change)
        step = (change - self._last) / (1 + (self._last * np.sign(self._base)).clip(0))
        verdict = self._find_loose_electrode(change) or self._find_loose_electrode(step)
        self._last = self._last if verdict else change
        return verdict

    def _breaks_reciprocity(self, change: Floats) -> bool:
        errors = (broken := self._rig.nonreciprocal @ change) ** 2
        if not self._are_too_large(errors / self._variances):  # even for the noise alone
            return False
        # A fault must not excuse itself by its own size, so a change that is far larger than usual
        # counts only as far as the other readings bear it out.
        sizes = np.abs(change)
        usual = max(2.0, 4 * np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])
        most = np.maximum(usual, np.abs(change - broken) - np.abs(broken))
        errors /= self._variances + self._squares @ (self._tolerance * sizes.clip(max=most)) ** 2
        return self._are_too_large(errors)

    def _are_too_large(self, squares: Floats) -> bool:
        """Test squared standard errors (n,) one by one, in each group, and all together."""
        if squares.max() > self._single_limit or squares.sum() > self._limits[-1]:
            return True
        return bool((self._rig.members @ squares > self._limits[:-1]).any())

    def _is_unexplained(self, change: Floats) -> bool:
        left = self._rig.unexplained @ change
        share = _POOR**2 + self._gain_error**2
        return bool(left @ left > share * (change @ change) + self._allowed)

    def _find_loose_electrode(self, change: Floats) -> Verdict | None:
        """Find a group whose readings all grow or shrink wildly, while no other reading follows.

        That may obey reciprocity, but an object that does so much reaches other readings too.
        """
        if self._rig.is_single_ended:  # a contact alone changes an electrode's own voltage
            return None
        sizes = np.abs(change) - 4 * self._noise
        if np.count_nonzero(is_wild := sizes > max(_WILD, sizes.max() / STANDS_OUT)) < 3:
            return None
        rig, wild = self._rig, np.flatnonzero(is_wild)
        is_uniform = abs(np.sign(change[wild] * self._base[wild]).sum()) >= MOST * rig.counts
        for k in np.flatnonzero(is_uniform & rig.members[:, wild].all(axis=1))[:1]:
            own = rig.groups[k].readings
            most = np.median(sizes[own]) / STANDS_OUT
            if sizes[~own].max() < max(min(most, _FAR_REACHING), most / STANDS_OUT):
                return Verdict("unreliable", rig.groups[k].electrodes)
        return None

    def _blame(self, change: Floats) -> Verdict:
        """Name the smallest group of readings without which the change is most like a body's."""
        shares = self._rig.explain_by_group(change) if self._rig.groups else np.zeros(1)
        left = self._rig.unexplained @ change
        single = np.max(left**2 / np.diag(self._rig.unexplained)) / (left @ change)
        if shares.max() < _EXPLAINS or single > _AS_WELL * shares.max():
            return Verdict("inconsistent")
        counts = np.where(shares > _AS_WELL * shares.max(), self._rig.counts - shares, np.inf)
        return Verdict("unreliable", self._rig.groups[counts.argmin()].electrodes)


def _find_usual(errors: Floats) -> float:
    """Estimate the deviation of normal errors, of which some may be wild."""
    return float(np.median(np.abs(errors)) / 0.6745) if len(errors) else 0.0
