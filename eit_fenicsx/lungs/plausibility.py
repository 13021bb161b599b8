"""Whether what rises and falls is breathing, and not noise, the pulse or an object in a tank."""

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.lungs.organs import Organs
from eit_fenicsx.lungs.tidal import Tidal
from eit_fenicsx.result.breathing import pixel_factors
from eit_fenicsx.result.image import Image

# The share of the breaths' voltages that their images leave: chests a tenth, and noise nearly all.
_NOISE = 0.75
# A change of the current or the gain moves all readings by one share. In a breath the shares'
# quartiles are further apart than this part of their median.
_UNIFORM = 0.15
# The pulse changes the heart this many times as much as the lungs, or else in the opposite sense
# and at least the second times as much.
_IN_HEART, _AGAINST_LUNGS = 4.0, 0.5
# Of a chest's rise of impedance, over half is in a typical subject's lungs, and the median breath's
# image has a cosine above 0.95 with the mean one.
_IN_LUNGS, _ALIKE = 0.35, 0.75
# The share of the change that is a fall. Past the first it is worth a note. At a half, as when an
# object moves, nothing has entered.
_FALLING, _MOVING = 0.25, 0.42
# The asymmetry of a frame is 0.02 to 0.06 in a round tank, and above 0.2 in a chest.
_ROUND = 0.1
# The share of the lungs' changes that follow the breaths is above 0.9 in chests. A round body is
# taken for one only if nearly all do, over so many breaths.
_MAINLY, _ONLY, _FEWEST = 0.6, 0.85, 3
_SAMPLE = 512
ROUND_TANK = "The voltages are the same all round the belt, as in a round tank."


def are_beats(changes: Floats, basis: Floats, organs: Organs) -> Booleans:
    """Mark the images, `changes` (n, k) times `basis` (k, 32, 32), that look like the pulse."""
    lungs, heart = (changes @ basis[:, mask].sum(axis=1) / (mask.sum() or 1) for mask in organs)
    return np.abs(heart) > np.where(heart * lungs < 0, _AGAINST_LUNGS, _IN_HEART) * np.abs(lungs)


def judge_breathing(
    tidal: Tidal, frames: Frames, images: Image, organs: Organs
) -> tuple[str, list[str]]:
    """Decide whether the swings in `images` are breaths. Returns a status and its reasons."""
    is_round = _asymmetry(frames) < _ROUND
    status, reasons = _status(tidal, images, organs, is_round)
    return status, reasons + [ROUND_TANK] * is_round


def _status(tidal: Tidal, images: Image, organs: Organs, is_round: bool) -> tuple[str, list[str]]:
    image, (coefficients, basis, inside) = tidal.images, pixel_factors(tidal.images)
    low, median, high = np.nanquantile(tidal.relative_change, [0.25, 0.5, 0.75])
    if image.relative_residual > _NOISE or np.abs([low, high]).max() < 1e-9:
        return "no_breaths", ["The changes from frame to frame are no more than noise."]
    if high - low < _UNIFORM * abs(median):
        return "no_breaths", ["All readings change by one share, as with the current or the gain."]
    if are_beats(coefficients[:1], basis, organs)[0]:
        return "no_breaths", ["What changes is where the heart would be."]

    each = coefficients[:: 1 + len(image) // _SAMPLE] @ basis[:, inside]
    mean, units = each[0], each / np.linalg.norm(each, axis=1, keepdims=True).clip(1e-300)
    falling = float(-mean[mean < 0].sum() / np.abs(mean).sum())
    if np.nanmedian(units[1:] @ units[0]) < _ALIKE:
        return "not_a_chest", ["The swings of the impedance do not resemble each other."]
    if falling > _MOVING:
        return "not_a_chest", ["As much falls as rises, as when an object moves."]
    if mean.clip(0) @ organs.lungs[inside] < _IN_LUNGS * mean.clip(0).sum():
        return "not_a_chest", ["Most of the change lies outside the lungs."]
    following = _share_following_breaths(tidal, images, organs)
    if is_round and (following < _ONLY or len(tidal.turns) < _FEWEST):
        return "not_a_chest", []
    if following < _MAINLY:
        return "not_a_chest", ["Most of what changes in the lungs does not follow these swings."]
    note = (
        f"Of the tidal change, {falling:.0%} is a fall. Part of the lungs empties while the rest "
        "fills, or the setup does not suit the subject."
    )
    status = "converged" if tidal.turns[0, 2] > tidal.turns[0, 0] else "partial_breath"
    return status if image.status == "converged" else "poor_fit", [note] * (falling > _FALLING)


def _share_following_breaths(tidal: Tidal, images: Image, organs: Organs) -> float:
    """Return the share of the lungs' changes over an inspiration that is along the tidal image.

    No change counts for more than a breath, so that a few movements of the subject do not decide.
    """
    (coefficients, basis, _), (breaths, own, _) = map(pixel_factors, (images, tidal.images))
    lag = max(1, int(np.median(np.abs(tidal.turns[:, 1] - tidal.turns[:, 0]))))
    first = np.arange(0, len(images) - lag, 1 + len(images) // _SAMPLE)
    changes = (coefficients[first + lag] - coefficients[first]) @ basis[:, organs.lungs]
    mean = breaths[0] @ own[:, organs.lungs]
    powers = np.sum(changes**2, axis=1).clip(1e-300)
    weights, along = np.minimum(powers, mean @ mean), (changes @ mean) ** 2 / powers / (mean @ mean)
    return float(np.nansum(weights * along) / max(np.nansum(weights), 1e-300))


def _asymmetry(frames: Frames) -> float:
    """The median difference of the reference's log readings from those a turn of the belt away."""
    assert frames.reference is not None
    protocol, used = frames.model.setup.protocol, np.abs(frames.reference) > 0
    drive, reading = protocol.pairs[used].T
    drives, measures = protocol.drives[drive], protocol.measures[reading]
    turned = (drives.argmax(axis=1)[:, None] + np.arange(protocol.electrodes)) % protocol.electrodes
    shapes = np.hstack([np.take_along_axis(np.sign(a), turned, 1) for a in (drives, measures)])
    _, group, counts = np.unique(shapes, axis=0, return_inverse=True, return_counts=True)
    logs = np.log(np.abs(frames.reference[used]) / drives.max(axis=1))
    departures = (logs - (np.bincount(group, logs) / counts)[group])[counts[group] > 2]
    return float(np.median(np.abs(departures))) if len(departures) else np.inf
