"""The indices of tidal images, after the TREND consensus.

Frerichs et al., Thorax 72 (2017) 83. The lung area of the global inhomogeneity follows Zhao et al.,
Intensive Care Med. 35 (2009) 1900.
"""

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.result.chest.grid import REGIONS

# Of the largest tidal change: a pixel is ventilated above the first share, and silent below it. The
# lung area is what lies above the second, with its mirror image.
VENTILATED, _LUNG_AREA = 0.1, 0.2


def indices(air: Floats, lungs: Booleans) -> dict[str, Floats]:
    """Compute the indices of images (n, 32, 32), positive where air enters and NaN outside.

    Row 0 is at the front, and the subject's left is in the last column. `lungs` (32, 32) is where
    the anatomy has them. An image in which no air enters has indices of NaN.
    """
    inside, air = np.isfinite(air), np.nan_to_num(air)
    peak, shares = air.max(axis=(1, 2), keepdims=True), _share_among_pixels(air)
    is_ventilated, total = shares > 0, shares.sum(axis=(1, 2), keepdims=True)
    places = (np.arange(len(lungs)) + 0.5) / len(lungs)
    centre = shares.sum(axis=2) @ places

    area = air > _LUNG_AREA * peak
    area = (area | area[..., ::-1]) & inside
    in_area = np.ma.masked_array(air, ~area).reshape(len(air), -1)
    spread = np.abs(in_area - np.ma.median(in_area, axis=1, keepdims=True)).sum(axis=1)

    silent = (lungs & ~is_ventilated).sum(axis=2) / np.where(total[:, 0] > 0, lungs.sum(), np.nan)
    is_ventral = places < centre[:, None]
    return {f"{name}_share": shares[:, mask].sum(axis=1) for name, mask in REGIONS.items()} | {
        "centre_of_ventilation": centre,
        "centre_right_to_left": shares.sum(axis=1) @ places,
        "global_inhomogeneity": np.ma.filled(spread / in_area.sum(axis=1), np.nan),
        "ventral_silent_space": (silent * is_ventral).sum(axis=1),
        "dorsal_silent_space": (silent * ~is_ventral).sum(axis=1),
    }


def region_shares(air: Floats, masks: dict[str, Booleans]) -> dict[str, Floats]:
    """Compute the share of images (n, 32, 32) that lies in each mask, as for a side or a layer."""
    shares = _share_among_pixels(np.nan_to_num(air)) if masks else air
    return {name: shares[:, mask].sum(axis=1) for name, mask in masks.items()}


def _share_among_pixels(air: Floats) -> Floats:
    """Return each ventilated pixel's share of its image, 0 for the others, and NaN without any."""
    peak = air.max(axis=(1, 2), keepdims=True)
    is_ventilated = air > VENTILATED * np.where(peak > 0, peak, np.inf)
    total = np.sum(air, axis=(1, 2), where=is_ventilated, keepdims=True)
    return is_ventilated * air / np.where(total > 0, total, np.nan)


def standard_errors(images: Floats, truths: Floats, lungs: Booleans) -> dict[str, float]:
    """Estimate the indices' standard errors from simulated images and their truths, (n, 32, 32).

    An index is within 1.645 standard errors of its truth in nine cases of ten, as a normal one is.
    """
    found, true = indices(images, lungs), indices(truths, lungs)
    errors = {name: np.nan_to_num(np.abs(found[name] - true[name]), nan=1.0) for name in found}
    return {name: float(np.quantile(sizes, 0.9) / 1.645) for name, sizes in errors.items()}
