"""The quantities that the page can show of an image, each with its unit and its colours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import eit_fenicsx as eit

type Read = Callable[[eit.Image], NDArray[Any]]

# Pixels a side, as in `drawing/section.js`.
_SIDE = 256
_CLASSES = "background", "resistive", "conductive"


@dataclass(frozen=True)
class ImageLayer:
    """A quantity, with functions that give its values and their errors for one frame.

    The values are on the cells, unless `is_on_pixels`. `limits` are those of a fixed scale.
    A change's colours need not go below `floor`, since a fall ends at zero conductivity.
    """

    title: str
    unit: str
    palette: str
    read: Read
    read_errors: Read | None = None
    is_on_pixels: bool = False
    limits: tuple[float, float] | None = None
    classes: tuple[str, ...] | None = None
    floor: float = -np.inf


def list_layers(image: "eit.Image") -> dict[str, ImageLayer]:
    """List an image's layers by name. The first is what `eit.plot` shows."""
    # Without a calibration, only ratios to the background are known.
    size = 1.0 if image.is_calibrated else 100 / abs(image.background)
    unit = "S/m" if image.is_calibrated else "% of the background"
    layers = _list_part(image, "conductivity", unit, size)
    if "threshold" in image.options:
        return _list_segments(image) | {"conductivity": layers["conductivity"]}
    if not np.iscomplexobj(image.background):
        return layers
    if image.is_calibrated and len(hertz := image.options.get("frequencies", ())) == 1:
        vacuum = np.imag(eit.admittivity(1.0, 1.0, hertz[0]))
        return layers | _list_part(image, "permittivity", "relative", -1j / float(vacuum))
    return layers | _list_part(image, "permittivity", f"as ωε, {unit}", -1j * size)


def _list_part(image: "eit.Image", name: str, unit: str, factor: complex) -> dict[str, ImageLayer]:
    """List the change, the level and the error of the real part of `factor` times σ."""

    def make_reader(attribute: str) -> Read:
        return lambda frame: (factor * getattr(frame, attribute)).real

    errors = make_reader("std") if _has_errors(image) else None
    around = np.nan_to_num(np.abs(image[0].conductivity - image[0].change))
    floor = -abs(factor) * max(float(around.max()), abs(image.background))
    change = ImageLayer(
        f"Change of {name}", unit, "change", make_reader("change"), errors, floor=floor
    )
    layers = {f"{name}-change": change} if image.is_difference else {}
    layers[name] = ImageLayer(name.capitalize(), unit, "level", make_reader("conductivity"), errors)
    if errors:
        layers[f"{name}-error"] = ImageLayer(f"Standard error of {name}", unit, "error", errors)
    return layers


def _has_errors(image: "eit.Image") -> bool:
    try:
        return image[0].std is not None
    except eit.InputError:
        return False


def _list_segments(image: "eit.Image") -> dict[str, ImageLayer]:
    """List the classes and their probabilities. In 2D, pixels resolve them within the cells."""
    is_flat = image.mesh.dim == 2

    def read_pixels(values: NDArray[Any]) -> NDArray[Any]:
        low, high = image.setup.domain.bounds
        x, y = (low + (np.arange(_SIDE)[:, None] + 0.5) / _SIDE * (high - low)).T
        centres = np.stack(np.meshgrid(x, y[::-1]), axis=-1).reshape(-1, 2)
        return np.where(image.setup.domain.distance(centres) >= 0, values.ravel(), np.nan)

    def read_classes(frame: "eit.Image") -> NDArray[Any]:
        return read_pixels(frame.pixels(_SIDE)) if is_flat else frame.segments

    def make_probability(k: int) -> ImageLayer:
        def read(frame: "eit.Image") -> NDArray[Any]:
            if is_flat:
                return 100 * read_pixels(frame.pixel_probabilities(_SIDE)[k])
            return 100 * frame.probabilities[k]

        title = f"Probability of being {_CLASSES[k]}"
        return ImageLayer(title, "%", "level", read, None, is_flat, (0, 100))

    classes = ImageLayer("Segments", "", "classes", read_classes, None, is_flat, (0, 2), _CLASSES)
    return {"segments": classes} | {_CLASSES[k]: make_probability(k) for k in (1, 2)}
