"""A recording as the page's script reads it, which `script/content.js` describes."""

import base64
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.problem.bodies.domain import electrode_centres
from eit_fenicsx.result.chest.belt import find_wall
from eit_fenicsx.result.chest.breathing import (
    Breathing,
    pixel_factors,
    principal_components,
    turns_of,
)
from eit_fenicsx.result.chest.grid import LAYERS, PIXELS, SIDES
from eit_fenicsx.result.chest.period import INDICES, Period
from eit_fenicsx.setup.setup import Setup

# The frames are kept as principal components of 16 bits: as many as this many numbers allow, within
# the range. Past that, which is two hours at 50 Hz, frames are skipped.
_NUMBERS, _FEWEST, _MOST = 4_400_000, 12, 48
# The breaths' images are kept in full, as long as they take no more numbers than this.
_BREATH_NUMBERS = 600_000


def encode_array(values: ArrayLike, kind: str = "<f4") -> str:
    """Write an array's bytes in base64."""
    return base64.b64encode(np.ascontiguousarray(values, dtype=kind).tobytes()).decode()


def encode_recording(result: Breathing, noun: str) -> dict[str, Any]:
    """Encode the chest, frames, breaths and signals. The periods are named `noun` and a number."""
    count = int(np.clip(_NUMBERS // len(result.times), _FEWEST, _MOST))
    stride = -(-count * len(result.times) // _NUMBERS)
    inside, turns = pixel_factors(result.images)[2], turns_of(result) // stride
    signals = {("Airway pressure", "cmH2O"): result.pressure, ("Flow", "L/s"): result.flow}
    return {
        "unit": result.unit,
        "chest": _encode_outline(result.images.setup),
        "inside": encode_array(inside, "u1"),
        "lungs": encode_array(result._lungs, "u1"),
        "regions": _encode_regions(result, inside),
        "indices": INDICES,
        "frames": _encode_frames(result, inside, count, stride),
        "breaths": _encode_breaths(result, inside) | {"turns": encode_array(turns, "<i4")},
        "table": {name: encode_array(column) for name, column in result.table.items()},
        "periods": [
            {"name": f"{noun} {k}"} | _find_limits(result, period, stride)
            for k, period in enumerate(result.periods, start=1)
        ],
        "events": [{"time": time, "text": text} for time, text in result.events],
        "signals": [
            {"name": name, "unit": unit, "values": encode_array(values[::stride])}
            for (name, unit), values in signals.items()
            if values is not None
        ],
    }


def _place_in_box(setup: Setup, points: Floats) -> Floats:
    """Express points (n, 2) as shares of the chest's bounding box, from its top left."""
    low, high = setup.domain.bounds
    return np.abs([0, 1] - (points - low) / (high - low))


def _encode_outline(setup: Setup) -> dict[str, Any]:
    import shapely  # here, so that a tank's picture does not wait for it

    wall = _place_in_box(setup, find_wall(setup.domain).ring)
    outline = shapely.get_coordinates(shapely.LineString(wall).simplify(5e-4))
    centres = electrode_centres(setup.domain, setup.electrodes)
    width, height = np.ptp(setup.domain.bounds, axis=0)
    return {
        "aspect": float(height / width),
        "outline": outline.round(4).tolist(),
        "electrodes": _place_in_box(setup, centres).round(4).tolist(),
    }


def _encode_regions(result: Breathing, inside: Booleans) -> list[dict[str, str]]:
    def capitalise(masks: dict[str, Any]) -> dict[str, Any]:
        return {name.replace("mid", "mid-").capitalize(): mask for name, mask in masks.items()}

    groups = {"Sides": capitalise(SIDES), "Layers": capitalise(LAYERS), "Regions": result.regions}
    return [
        {"name": name, "group": group, "mask": encode_array(mask & inside, "u1")}
        for group, masks in groups.items()
        for name, mask in masks.items()
    ]


def _encode_frames(result: Breathing, inside: Booleans, count: int, stride: int) -> dict[str, Any]:
    series, maps = principal_components(result.images, count, inside)
    basis = pixel_factors(result.images)[1]
    series = series[::stride] - np.tensordot(maps, np.tensordot(result._level, basis, 1))
    steps = np.nanmax(np.abs(series), axis=0) / (2**15 - 1) + 1e-30
    return {
        "hasRate": result.frame_rate is not None,
        "times": encode_array(result.times[::stride]),
        "waveform": encode_array(result.waveform[::stride]),
        "series": encode_array(np.nan_to_num(np.rint(series / steps)), "<i2"),
        "maps": encode_array(maps * steps[:, None, None]),
    }


def _encode_breaths(result: Breathing, inside: Booleans) -> dict[str, str]:
    series, maps = np.empty((0, 0)), np.empty((0, PIXELS, PIXELS))
    if result._breaths is not None and result.breaths:
        count = max(_BREATH_NUMBERS // result.breaths, _MOST)
        series, maps = principal_components(result._breaths, count, inside)
    return {
        "series": encode_array(series),
        "maps": encode_array(maps),
        "isSteady": encode_array(result._is_settled, "u1"),
    }


def _find_limits(result: Breathing, period: Period, stride: int) -> dict[str, float]:
    """Find the times, on the page's own frames, between which a period's breaths lie."""
    frames = turns_of(result)[period.rows] if period.breaths else np.array(period.frames or [0])
    first, last = result.times[np.array([frames.min(), frames.max()]) // stride * stride]
    return {"from": float(first), "to": float(last)}
