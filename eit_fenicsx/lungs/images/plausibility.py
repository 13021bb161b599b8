"""Whether what rises and falls is breathing, and not noise, the pulse or an object in a tank.

Only a body with a tank's symmetry must breathe as a textbook does. In any other, lungs that are out
of step, paradoxical or in odd places are findings, and get a note.
"""

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.lungs.images.organs import Organs
from eit_fenicsx.lungs.images.tidal import Tidal
from eit_fenicsx.result.chest.breathing import pixel_factors
from eit_fenicsx.result.chest.grid import SIDES
from eit_fenicsx.result.image import Image

# The share of the breaths' voltages that their images leave: chests a tenth, and noise nearly all.
_NOISE = 0.75
# A change of the current or the gain moves all readings by one share. In a breath the shares'
# quartiles are further apart than this part of their median.
_UNIFORM = 0.15
# The pulse changes the heart this many times as much as the lungs, or else in the opposite sense
# and at least the second times as much.
_IN_HEART, _AGAINST_LUNGS = 4.0, 0.5
# A beat changes the lungs by under this many percent. Past that, the first ratio is doubled, since
# a sick chest may breathe mainly where the heart usually is.
_PERFUSION = 1.0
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
# The share in a second pattern that is worth a note: two equal lungs 45° apart have 0.15.
_OUT_OF_STEP = 0.12
# A side is paradoxical if it empties by this share of what the other fills, twice its usual error.
_PARADOXICAL = 0.08
_STILL = 1e-9  # a relative change that is rounding
_SAMPLE = 512
_OVERRIDE = "If this is a chest all the same, add `force=True`."
UNLIKE = "The swings of the impedance do not resemble each other."
ROUND_TANK = "The voltages are the same all round the belt, as in a round tank."


def are_beats(changes: Floats, basis: Floats, organs: Organs) -> Booleans:
    """Mark the images, `changes` (n, k) times `basis` (k, 32, 32), that look like the pulse."""
    lungs, heart = (changes @ mean for mean in organs.average(basis))
    in_heart = np.where(np.abs(lungs) < _PERFUSION, _IN_HEART, 2 * _IN_HEART)
    return np.abs(heart) > np.where(heart * lungs < 0, _AGAINST_LUNGS, in_heart) * np.abs(lungs)


def are_unlike(swings: Image) -> bool:
    """Test whether the images of most swings differ in form from their mean, which is frame 0."""
    coefficients, basis, inside = pixel_factors(swings)
    each = coefficients[:: 1 + len(swings) // _SAMPLE] @ basis[:, inside]
    units = each / np.linalg.norm(each, axis=1, keepdims=True).clip(1e-300)
    return bool(np.nanmedian(units[1:] @ units[0]) < _ALIKE)


def judge_breathing(
    tidal: Tidal, frames: Frames, images: Image, organs: Organs, force: bool
) -> tuple[str, list[str]]:
    """Decide whether the swings in `images` are breaths. Returns a status, its reasons and notes.

    With `force`, swings that would be refused count as breaths that fit poorly.
    """
    is_round = _measure_asymmetry(frames) < _ROUND
    status, reasons = _find_status(tidal, images, organs, is_round)
    reasons += [ROUND_TANK] * is_round
    if status not in ("no_breaths", "not_a_chest"):
        return status, reasons
    if force and np.nanmax(np.abs(tidal.relative_change)) > _STILL:
        return "poor_fit", [f"The status would be {status}, but that was overridden.", *reasons]
    return status, reasons + [_OVERRIDE] * (not force and not is_round and status == "not_a_chest")


def _find_status(
    tidal: Tidal, images: Image, organs: Organs, is_round: bool
) -> tuple[str, list[str]]:
    """Put the swings to each test in turn. The first that fails gives the status and the reason."""
    image, (coefficients, basis, inside) = tidal.images, pixel_factors(tidal.images)
    low, median, high = np.nanquantile(tidal.relative_change, [0.25, 0.5, 0.75])
    if image.relative_residual > _NOISE or np.abs([low, high]).max() < _STILL:
        return "no_breaths", ["The changes from frame to frame are no more than noise."]
    if high - low < _UNIFORM * abs(median):
        return "no_breaths", ["All readings change by one share, as with the current or the gain."]
    if are_beats(coefficients[:1], basis, organs)[0]:
        return "no_breaths", ["What changes is where the heart would be."]

    if are_unlike(image):
        return "not_a_chest", [UNLIKE]
    mean = coefficients[0] @ basis[:, inside]
    falling = float(-mean[mean < 0].sum() / np.abs(mean).sum())
    in_lungs = float(mean.clip(0) @ organs.lungs[inside] / (mean.clip(0).sum() or 1))
    following, second = _share_following_breaths(tidal, images, organs)
    if is_round and falling > _MOVING:
        return "not_a_chest", ["As much falls as rises, as when an object moves."]
    if is_round and in_lungs < _IN_LUNGS:
        return "not_a_chest", ["Most of the change lies outside the lungs."]
    if is_round and (following < _ONLY or len(tidal.turns) < _FEWEST):
        return "not_a_chest", []
    if following + second < _MAINLY:
        return "not_a_chest", ["Most of what changes in the lungs does not follow these swings."]

    notes = _note_paradox({side: mean[mask[inside]].sum() for side, mask in SIDES.items()}, falling)
    if in_lungs < _IN_LUNGS:
        notes.append(
            f"Only {in_lungs:.0%} of the ventilation is where lungs usually are. They may be "
            "displaced, or the belt or the setup may not suit the subject."
        )
    if second > _OUT_OF_STEP:
        notes.append(
            f"Of what changes in the lungs, {second:.0%} is out of step with the breath, as when "
            "regions fill at different times. The tidal image shows only what is in step: see the "
            "pendelluft and the map of delays."
        )
    status = "converged" if tidal.turns[0, 2] > tidal.turns[0, 0] else "partial_breath"
    return status if image.status == "converged" else "poor_fit", notes


def _note_paradox(sides: dict[str, float], falling: float) -> list[str]:
    """Describe what empties in a breath, from each side's sum and the share that is a fall."""
    least, most = sorted(sides, key=sides.__getitem__)
    if -sides[least] > _PARADOXICAL * sides[most] > 0:
        return [
            f"The {least} lung moves paradoxically: it empties while the {most} one fills, by "
            f"{-sides[least] / sides[most]:.0%} as much. The shares count only what fills."
        ]
    note = (
        f"Of the tidal change, {falling:.0%} is a fall. Part of the lungs empties while the rest "
        "fills, or the setup does not suit the subject. The shares count only what fills."
    )
    return [note] * (falling > _FALLING)


def _share_following_breaths(tidal: Tidal, images: Image, organs: Organs) -> tuple[float, float]:
    """Return the shares of the lungs' changes along the tidal image, and along one other pattern.

    The changes are over the time of an inspiration. None counts for more than a breath, so that a
    few movements of the subject do not decide.
    """
    (coefficients, basis, _), (breaths, own, _) = map(pixel_factors, (images, tidal.images))
    lag = max(1, int(np.median(np.abs(tidal.turns[:, 1] - tidal.turns[:, 0]))))
    first = np.arange(0, len(images) - lag, 1 + len(images) // _SAMPLE)
    changes = (coefficients[first + lag] - coefficients[first]) @ basis[:, organs.lungs]
    mean, changes = breaths[0] @ own[:, organs.lungs], changes[np.isfinite(changes).all(axis=1)]
    size = float(np.linalg.norm(mean)) or 1.0
    changes /= np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), size)
    if not (whole := np.sum(changes**2)):
        return 0.0, 0.0
    along = changes @ mean / size
    rest = changes - np.outer(along, mean / size)
    return float(along @ along / whole), float(np.linalg.norm(rest, 2) ** 2 / whole)


def _measure_asymmetry(frames: Frames) -> float:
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
