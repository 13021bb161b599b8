"""The breaths of a chest's recording, with their images and measures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.result.chest.grid import PIXELS, REGIONS
from eit_fenicsx.result.chest.period import INDICES, TIMING, Period, format_measure
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.images.cell_image import log_factors
from eit_fenicsx.result.images.raster import Raster

MESSAGES = {
    "converged": "Breaths were found, and their image explains the data.",
    "partial_breath": "The recording holds no whole breath, so there is no rate. The image and the "
    "indices compare its fullest moment with its emptiest. Record for longer.",
    "no_breaths": "Nothing in the recording rises and falls as breathing does, so there is no "
    "tidal image.",
    "not_a_chest": "These data do not look like lungs in this belt, so no breaths are counted. "
    "Check the setup and the belt's direction. For a tank, make an image instead.",
    "poor_fit": "The tidal image leaves much of the data unexplained, so do not trust it or the "
    "indices. Check the setup, the belt's direction and its contacts.",
}
NOTICE = "This is a research tool, and no medical device."
_SEVERAL_STATES = (
    "Breaths were found, in {count} unlike states. The image and the measures are those of state "
    "{number} alone, which has most breaths. Compare the states to see the others."
)


@dataclass(frozen=True, eq=False, repr=False)
class Breathing:
    """The breaths of a recording, which are an answer only if `status` is "converged".

    What the recording cannot tell is None. Left and right are the subject's. Impedance is in
    percent, as −100 Δσ/σ, and rises as air enters. `times` are in s or, without a `frame_rate`,
    frame numbers. `waveform` is the chest's mean impedance, above its median end-expiratory level.

    `images` has every frame. `tidal` is the mean change from breathing out to breathing in, and
    `pulse` that from a full heart to an empty one. The indices are those of `tidal.pixels(32)`.
    `std` has their standard errors by name, which count what the image cannot resolve. `table` has
    a row for each breath, as columns by name. `resting` is the conductivity after breathing out,
    with its `std`, unless the voltages cannot show it.

    `periods` are the steady states. Where there are several, `tidal` and all measures of the breath
    are those of the one with most breaths. `maps`, `pendelluft` and the like are as for a `Period`.
    `regions` are the user's masks (32, 32). `pressure` (cmH2O) and `flow` (L/s) are the
    ventilator's at each frame. `events` are pairs of a time, as in `times`, and a text. A device's
    own images have its own `unit` in place of percent.
    """

    status: str
    warnings: tuple[str, ...]  # what was detected, assumed or found suspect
    frame_rate: float | None  # Hz
    times: Floats
    waveform: Floats
    images: Image
    tidal: Image | None
    pulse: Image | None
    resting: Image | None
    rotation: float | None  # degrees from the sternum to electrode 1, towards the left, as used
    table: Mapping[str, Floats]
    breaths_per_minute: float | None  # from the mean time between end-inspirations
    heart_rate: float | None  # beats a minute
    loose_electrodes: tuple[int, ...]  # those that lost contact, from 1
    right_share: float | None  # of the tidal change, from 0 to 1
    left_share: float | None  # of the tidal change, from 0 to 1
    ventral_share: float | None  # of the front layer of four, from 0 to 1
    midventral_share: float | None  # of the second layer
    middorsal_share: float | None  # of the third layer
    dorsal_share: float | None  # of the back layer
    centre_of_ventilation: float | None  # 0 at the front, 1 at the back
    centre_right_to_left: float | None  # 0 at the subject's right, 1 at the left
    global_inhomogeneity: float | None  # 0 for even ventilation
    ventral_silent_space: float | None  # a share of the lungs, before the centre
    dorsal_silent_space: float | None  # a share of the lungs, behind the centre
    std: Mapping[str, float]
    periods: tuple[Period, ...]
    maps: Mapping[str, Floats]
    pendelluft: float | None  # 0 if all pixels fill together
    delay_inhomogeneity: float | None  # a share of the inspiration
    time_constant: float | None  # s
    regions: Mapping[str, Booleans]
    region_shares: Mapping[str, float]  # of the tidal change, for each of the `regions`
    pressure: Floats | None
    flow: Floats | None
    events: tuple[tuple[float, str], ...]
    clock: Floats | None  # each frame's time of day in s, if the recording has a clock
    unit: str  # of impedance: "%" or "a.u."
    _lungs: Booleans  # (32, 32): where the anatomy has them
    _is_settled: Booleans  # for each row of `table`: whether it is in no transition
    _breaths: Image | None  # a frame for each row of `table`: its tidal image
    _beats: tuple[Floats, Floats]  # (frames, n) times (n, k): the pulse's part of the coefficients
    _turns: Integers  # (breaths, 3): the frames at which each starts, is fullest, and ends
    _level: Floats  # (k,): the coefficients of `images` at the end-expiratory level
    _start_time: float = 0.0  # of the first frame, by the recording's own clock, in s

    @property
    def message(self) -> str:
        """The status in words."""
        if self.status == "converged" and len(self.periods) > 1:
            number = 1 + self.periods.index(main_period(self.periods))
            return _SEVERAL_STATES.format(count=len(self.periods), number=number)
        return MESSAGES[self.status]

    @property
    def breaths(self) -> int:
        """The number of whole breaths."""
        return len(self._turns)

    def pixels(self, frames: slice = slice(None)) -> Floats:
        """Return the impedance (frames, 32, 32) of a slice of `frames`, NaN outside the chest.

        It is in the `unit`, above the end-expiratory level.
        """
        coefficients, basis, inside = pixel_factors(self.images)
        return np.where(inside, np.tensordot(coefficients[frames] - self._level, basis, 1), np.nan)

    def waveforms(self) -> dict[str, Floats]:
        """Return the impedance (frames,) of the chest as "global", and each region's part of it.

        The regions are the two sides, the four layers, and the user's as `region_NAME`. Beside each
        NAME are `NAME_pulse`, which is 0 if no pulse was found, and the rest as `NAME_breath`.
        """
        coefficients, basis, inside = pixel_factors(self.images)
        masks = {"global": inside, **REGIONS} | {f"region_{n}": m for n, m in self.regions.items()}
        found: dict[str, Floats] = {}
        for name, mask in masks.items():
            weights = basis[:, mask & inside].sum(axis=1) / inside.sum()
            whole = coefficients @ weights - self._level @ weights
            pulse = self._beats[0] @ (self._beats[1] @ weights) + 0 * whole
            found |= {name: whole, f"{name}_breath": whole - pulse, f"{name}_pulse": pulse}
        return found

    def __repr__(self) -> str:
        return f"<Ventilation, {self.status}: {self.breaths} breaths in {len(self.times)} frames>"


def main_period(periods: tuple[Period, ...]) -> Period:
    """Return the period with most breaths."""
    return max(periods, key=lambda period: period.breaths)


def with_coefficients(image: Image, coefficients: Floats, times: Floats | None = None) -> Image:
    """Return other frames (frames, k) on the basis of `image`."""
    return replace(image, _coefficients=coefficients, times=times)


def pixel_factors(image: Image) -> tuple[Floats, Floats, Booleans]:
    """Factor the impedance in percent as (frames, k) times (k, 32, 32). Also return the chest."""
    raster, (coefficients, basis) = Raster.of(image.mesh, image.setup, PIXELS), log_factors(image)
    return coefficients, -100 * basis[:, raster.cells], raster.inside


def principal_components(image: Image, count: int, within: Booleans) -> tuple[Floats, Floats]:
    """Factor the pixels `within` as (frames, n) times (n, 32, 32), with n ≤ `count`."""
    coefficients, basis, _ = pixel_factors(image)
    some = coefficients[np.flatnonzero(np.isfinite(coefficients[:, 0]))[:: 1 + len(image) // 2048]]
    Q, R = np.linalg.qr(basis[:, within].T)
    axes = np.linalg.svd(some @ R.T, full_matrices=False)[2][:count]
    maps = np.zeros((len(axes), *within.shape))
    maps[:, within] = axes @ Q.T
    return coefficients @ (R.T @ axes.T), maps


def turns_of(result: Breathing) -> Integers:
    return result._turns


def in_words(result: Breathing) -> dict[str, str]:
    """Write the rates, the indices and the measures of timing as people read them, by label."""
    labels = {"breaths_per_minute": "Breathing rate", "heart_rate": "Heart rate"} | INDICES | TIMING
    words = {"Breaths": str(result.breaths)}
    for name, label in labels.items():
        words[label] = format_measure(
            name, getattr(result, name), result.unit, result.std.get(name)
        )
    return words | {f"Region {name}": f"{v:.1%}" for name, v in result.region_shares.items()}
