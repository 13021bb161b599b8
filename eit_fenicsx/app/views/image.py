"""A saved image for the page: what it holds, a frame of it, and a cell's course in time."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import eit_fenicsx as eit
from eit_fenicsx.app.views.body import describe_body, pack
from eit_fenicsx.app.views.layers import ImageLayer, list_layers

# So many frames of a recording set its colours, which miss this share of the body at most.
_SAMPLES, _OUTLIERS = 60, 1e-3
# The colours reach this factor beyond the values, so that a uniform image has a scale too.
_MARGIN = 1.005
# Values that span more than this factor get logarithmic colours.
_WIDE = 20
# The most values that are kept for time courses. A longer recording gives every k-th frame.
_MOST_VALUES = 50_000_000


@lru_cache(maxsize=2)
def load_image(path: Path) -> "tuple[eit.Image, dict[str, ImageLayer]]":
    """Open an image, and list its layers. A result's files never change."""
    image = eit.Image.load(path)
    return image, list_layers(image)


def describe_image(path: Path) -> dict[str, Any]:
    """Describe the body, the layers and the frames, and say where the image is strongest."""
    image, layers = load_image(path)
    numbers = np.unique(np.linspace(0, len(image) - 1, _SAMPLES).round().astype(int))
    frames, areas = [image[int(k)] for k in numbers], _measure_cells_in_view(image)
    changes = np.nan_to_num([np.abs(frame.change) for frame in frames])
    strongest = int(np.argmax(changes**2 @ areas))
    shares = [areas[image.segments == k].sum() for k in (1, 2)] if "segments" in layers else []
    return {
        "body": describe_body(image.setup, image.mesh),
        "layers": [_describe_layer(name, own, frames, areas) for name, own in layers.items()],
        "frames": _describe_frames(image),
        "frame": int(numbers[strongest]),
        "point": _find_peak(image.mesh, changes[strongest], areas).tolist(),
        "background": float(np.real(image.background)) if image.is_calibrated else None,
        "residual": image.relative_residual,
        "isDifference": image.is_difference,
        "shares": [float(share / areas.sum()) for share in shares],
    }


def read_frame(path: Path, name: str, frame: int) -> dict[str, str | None]:
    """Give a layer's values in one frame, counted from 0, and any standard errors."""
    image, layer = _find_layer(path, name)
    errors = layer.read_errors and pack(layer.read_errors(image[frame]))
    return {"values": pack(layer.read(image[frame])), "errors": errors}


def read_course(path: Path, name: str, cell: int) -> dict[str, Any]:
    """Give a layer's values in one cell, for every `stride`-th frame."""
    stride, table = _tabulate(path, name)
    if cell >= table.shape[1]:
        raise eit.InputError("The image has no such cell. Reload the page.")
    return {"stride": stride, "values": pack(table[:, cell])}


@lru_cache(maxsize=1)
def _tabulate(path: Path, name: str) -> tuple[int, NDArray[Any]]:
    image, layer = _find_layer(path, name)
    stride = -(-len(image) * len(image.mesh.cells) // _MOST_VALUES)
    frames = image if stride == 1 else (image[k] for k in range(0, len(image), stride))
    row = np.dtype((np.float32, len(layer.read(image[0]))))
    return stride, np.fromiter(map(layer.read, frames), row, -(-len(image) // stride))


def _find_layer(path: Path, name: str) -> "tuple[eit.Image, ImageLayer]":
    image, layers = load_image(path)
    if name not in layers:
        raise eit.InputError("The image has no such quantity. Reload the page.")
    return image, layers[name]


def _measure_cells_in_view(image: "eit.Image") -> NDArray[Any]:
    """Give each cell's area, or 0 beyond the bounds, where a half-space goes on."""
    (low, high), centres = image.setup.domain.bounds, image.mesh.centroids
    return image.mesh.areas * ((low <= centres) & (centres <= high)).all(axis=1)


def _find_peak(mesh: "eit.Mesh", sizes: NDArray[Any], areas: NDArray[Any]) -> NDArray[Any]:
    """Find the middle of the strongest feature, passing over the tiny cells at electrodes."""
    peak = np.argmax(sizes * np.minimum(areas / areas[areas > 0].mean(), 1))
    reach = np.ptp(mesh.centroids[areas > 0], axis=0).max() / 6
    is_near = np.linalg.norm(mesh.centroids - mesh.centroids[peak], axis=1) <= reach
    weights = areas * is_near * (sizes >= 0.8 * sizes[peak])
    return np.average(mesh.centroids, axis=0, weights=weights if sizes[peak] else areas)


def _describe_layer(
    name: str, layer: ImageLayer, frames: "list[eit.Image]", areas: NDArray[Any]
) -> dict[str, Any]:
    low, high = layer.limits or _find_range(layer, frames, areas)
    is_wide = high > _WIDE * low > 0
    return {
        "name": name,
        "quantity": layer.title,
        "unit": layer.unit,
        "palette": layer.palette,
        "low": low,
        "high": high,
        "spacing": "halves" if layer.palette == "change" else "log" if is_wide else "even",
        "classes": layer.classes,
        "isOnPixels": layer.is_on_pixels,
    }


def _find_range(
    layer: ImageLayer, frames: "list[eit.Image]", areas: NDArray[Any]
) -> tuple[float, float]:
    """Find limits that hold the frames' values. Rare ones far beyond the rest are left outside."""
    rows = [values for values in map(layer.read, frames) if np.isfinite(values).all()]
    if not rows:
        return -1.0, 1.0
    shares = [_OUTLIERS, 1 - _OUTLIERS]
    usual = [np.quantile(row, shares, weights=areas, method="inverted_cdf") for row in rows]
    seen, room = np.array(rows)[:, areas > 0], 0.25 * np.ptp(usual)
    low, high = max(seen.min(), np.min(usual) - room), min(seen.max(), np.max(usual) + room)
    most = float(max(-low, high)) or 1.0
    if layer.palette == "change":
        return _MARGIN * max(-most, layer.floor), _MARGIN * most
    if low > 0:
        return float(low) / _MARGIN, float(high) * _MARGIN
    return float(low) - (_MARGIN - 1) * most, float(high) + (_MARGIN - 1) * most


def _describe_frames(image: "eit.Image") -> dict[str, Any]:
    """Say what tells the frames apart: their times in s, their frequencies, or neither."""
    hertz = image.options.get("frequencies", ())
    if len(hertz) == len(image) > 1:
        return {"count": len(image), "unit": "Hz", "places": list(hertz)}
    if image.times is None:
        return {"count": len(image), "unit": "", "places": None}
    return {"count": len(image), "unit": "s", "places": image.times.tolist()}
