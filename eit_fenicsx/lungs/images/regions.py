"""The user's own regions of interest, as masks on the pixels of a chest's image."""

import os
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Booleans
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.region_masks import read_masks
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.result.chest.grid import PIXELS, QUADRANTS
from eit_fenicsx.storage.atomic import PathLike

type Regions = Mapping[str, ArrayLike] | ArrayLike | PathLike

_MOST, _HIGHEST = 64, 255
_FORMS = (
    f"Give a {PIXELS} × {PIXELS} array of 0 and 1 for each region, or one that numbers the regions "
    "from 1, with row 0 at the front."
)


def check_regions(regions: Regions | None) -> dict[str, Booleans]:
    """Return masks (32, 32) by name, from "quadrants", a file, or arrays with or without names."""
    if regions is None:
        return {}
    if isinstance(regions, str | os.PathLike):
        if str(regions).lower() == "quadrants":
            return dict(QUADRANTS)
        regions = read_masks(regions)
    masks: dict[str, Booleans] = {}
    for name, array in regions.items() if isinstance(regions, Mapping) else [("", regions)]:
        masks |= _split_array(str(name), array)
    if not 0 < len(masks) <= _MOST:
        raise InputError(
            f"There are {len(masks)} regions, where 1 to {_MOST} are allowed. {_FORMS}"
        )
    return masks


def _split_array(name: str, array: ArrayLike) -> dict[str, Booleans]:
    """Return the masks in one array: itself, its layers, or its numbered parts."""
    title = f"The region {name!r:.40}" if name else "The array of regions"
    is_mask = isinstance(array, np.ndarray) and array.dtype == bool
    values = np.nan_to_num(real_array(title, 1.0 * np.asarray(array) if is_mask else array))
    if values.ndim == 3 and values.shape[1:] != (PIXELS, PIXELS):
        values = np.moveaxis(values, 2, 0)  # as MATLAB stacks them
    if values.ndim not in (2, 3) or values.shape[-2:] != (PIXELS, PIXELS):
        raise InputError(f"{title} has the shape {np.shape(array)}. {_FORMS}")
    if not np.isin(values, np.arange(_HIGHEST + 1)).all():
        raise InputError(f"{title} holds other than whole numbers from 0 to {_HIGHEST}. {_FORMS}")
    numbers = np.unique(values[values > 0])
    layers = (
        dict(enumerate(values > 0, 1))
        if values.ndim == 3
        else {int(n): values == n for n in numbers}
    )
    if not layers or not all(mask.any() for mask in layers.values()):
        raise InputError(f"{title} has a mask without any pixel. {_FORMS}")
    if name and len(layers) == 1:
        return {name: next(iter(layers.values()))}
    return {f"{name}_{number}".removeprefix("_"): mask for number, mask in layers.items()}
