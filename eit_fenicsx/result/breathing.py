"""What a recording says about a chest's ventilation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.result.cell_image import log_factors
from eit_fenicsx.result.chest_grid import PIXELS
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.raster import Raster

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
# Each index of a tidal image, with its name in words.
INDICES = {
    "right_share": "Right",
    "left_share": "Left",
    "ventral_share": "Ventral (front)",
    "midventral_share": "Mid-ventral",
    "middorsal_share": "Mid-dorsal",
    "dorsal_share": "Dorsal (back)",
    "centre_of_ventilation": "Centre, front to back",
    "centre_right_to_left": "Centre, right to left",
    "global_inhomogeneity": "Global inhomogeneity",
    "ventral_silent_space": "Silent space, ventral",
    "dorsal_silent_space": "Silent space, dorsal",
}


@dataclass(frozen=True, eq=False, repr=False)
class Breathing:
    """The breaths of a recording, which are an answer only if `status` is "converged".

    What the recording cannot tell is None. Left and right are the subject's. Impedance is in
    percent, as −100 Δσ/σ, and rises as air enters. `times` are in s or, without a `frame_rate`,
    frame numbers. `waveform` is the chest's mean impedance, above its median end-expiratory level.

    `images` has every frame. `tidal` is the mean change from breathing out to breathing in, and
    `pulse` that from a full heart to an empty one. The indices are those of `tidal.pixels(32)`.
    `std` has their standard errors by name, which count what the image cannot resolve. `table` has
    a row for each breath, as columns by name.
    """

    status: str
    warnings: tuple[str, ...]
    frame_rate: float | None  # Hz
    times: Floats
    waveform: Floats
    images: Image
    tidal: Image | None
    pulse: Image | None
    table: Mapping[str, Floats]
    breaths_per_minute: float | None
    heart_rate: float | None  # a minute
    loose_electrodes: tuple[int, ...]  # from 1
    right_share: float | None
    left_share: float | None
    ventral_share: float | None
    midventral_share: float | None
    middorsal_share: float | None
    dorsal_share: float | None
    centre_of_ventilation: float | None  # 0 at the front, 1 at the back
    centre_right_to_left: float | None
    global_inhomogeneity: float | None
    ventral_silent_space: float | None  # shares of the anatomy's lungs
    dorsal_silent_space: float | None
    std: Mapping[str, float]
    _turns: Integers  # (breaths, 3): the frames at which each starts, is fullest, and ends
    _level: Floats  # (k,): the coefficients of `images` at the end-expiratory level
    _start_time: float = 0.0  # of the first frame, by the recording's own clock, in s

    @property
    def message(self) -> str:
        """The status in words."""
        return MESSAGES[self.status]

    @property
    def breaths(self) -> int:
        """The number of whole breaths."""
        return len(self._turns)

    def pixels(self, frames: slice = slice(None)) -> Floats:
        """Return the impedance (frames, 32, 32) above the end-expiratory level, NaN outside."""
        coefficients, basis, inside = pixel_factors(self.images)
        return np.where(inside, np.tensordot(coefficients[frames] - self._level, basis, 1), np.nan)

    def __repr__(self) -> str:
        return f"<Ventilation, {self.status}: {self.breaths} breaths in {len(self.times)} frames>"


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
    """The rates and the indices, as people read them."""

    def text(value: float | None, form: str) -> str:
        return "unknown" if value is None else form.format(value)

    rates = {"Breathing rate": result.breaths_per_minute, "Heart rate": result.heart_rate}
    words = {"Breaths": str(result.breaths)}
    words |= {label: text(rate, "{:.1f} /min") for label, rate in rates.items()}
    for name, label in INDICES.items():
        form = "{:.2f}" if name == "global_inhomogeneity" else "{:.1%}"
        words[label] = text(getattr(result, name), form)
        words[label] += f" ± {form.format(result.std[name])}" if result.std else ""
    return words
