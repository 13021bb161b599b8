"""The electrodes on the wall."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats, Number, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import (
    choice,
    finite,
    passive_array,
    positive,
    positive_array,
    real_array,
    whole,
)

MAX_ELECTRODES = 256


@dataclass(frozen=True)
class Electrodes:
    """`width` is in m along the wall, and `contact_impedance` in Ω·m²: one value, or one for each.
    A capacitive contact's impedance is complex, with a negative imaginary part.

    Electrode 1 is centred `first_angle` degrees counterclockwise from +x, seen from the domain's
    centre. The others follow in `direction`, at equal steps of `spacing`: "angle", or "length"
    along the wall. `positions` replaces all that by an angle or a point for each electrode.

    On a cylinder, `rings` holds the z of each ring in m; `count` is the total, numbered ring by
    ring. With a `height` in m electrodes are rectangular, and without one round. On a long
    body they are rectangular, and by default as high as they are wide.
    """

    count: int
    width: float | Sequence[float]
    contact_impedance: Number | Sequence[Number]
    first_angle: float = 0.0
    direction: str = "counterclockwise"
    _: KW_ONLY
    spacing: str = "angle"
    positions: Sequence[Any] | None = None
    rings: Sequence[float] | None = None
    height: float | None = None

    def __post_init__(self) -> None:
        count = whole("The electrode count", self.count, 2, MAX_ELECTRODES)
        checked = {
            "count": count,
            "width": _one_or_each(positive_array("The width", self.width, count, "electrode")),
            "contact_impedance": _one_or_each(contact_impedances(self.contact_impedance, count)),
            "first_angle": finite("first_angle", self.first_angle),
            "direction": choice("direction", self.direction, ("counterclockwise", "clockwise")),
            "spacing": choice("spacing", self.spacing, ("angle", "length")),
        }
        if self.height is not None:
            checked["height"] = positive("The electrode height", self.height, "m")
        if self.rings is not None:
            rings = tuple(finite("rings", z) for z in real_array("rings", self.rings).ravel())
            if not rings or count % len(rings):
                raise InputError(
                    f"{count} electrodes do not make {len(rings)} equal rings. The count is that "
                    "of all rings together."
                )
            checked["rings"] = rings
        if self.positions is not None:
            checked["positions"] = _positions(self.positions, count)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        is_laid_out = (self.first_angle, self.direction, self.spacing) != (
            0,
            "counterclockwise",
            "angle",
        )
        if (self.positions and is_laid_out) or (self._points.size and self.rings):
            raise InputError(
                "The positions say where each electrode is. Remove first_angle, direction and "
                "spacing, and rings too if they are points."
            )

    @property
    def impedances(self) -> Numbers:
        """The contact impedance of each electrode, (L,), in Ω·m²."""
        return np.full(self.count, self.contact_impedance)

    @property
    def _widths(self) -> Floats:
        return np.full(self.count, self.width, dtype=float)

    @property
    def _points(self) -> Floats:
        """The positions (L, dim) if they are points; else (L, 0)."""
        given = np.array(self.positions or ())
        return given if given.ndim == 2 else np.empty((self.count, 0))

    @property
    def _angles(self) -> Floats:
        """The centre of each electrode, (L,), in radians, unless the positions are points."""
        if self.positions and not self._points.size:
            return np.radians(self.positions)
        turn = 2 * np.pi if self.direction == "counterclockwise" else -2 * np.pi
        ring = self.count // len(self.rings or [0])
        return np.radians(self.first_angle % 360) + turn * (np.arange(self.count) % ring) / ring


def typical_width(electrodes: Electrodes) -> float:
    return float(np.median(electrodes.width))


def electrode_heights(electrodes: Electrodes) -> Floats:
    """Each electrode's extent along z, (L,), in m. Unless it is stated, that is its width."""
    return np.full(electrodes.count, electrodes.height or electrodes.width, dtype=float)


def centres_of(electrodes: Electrodes) -> Floats:
    """(L, dim) if the positions are points; else (L, 0)."""
    return electrodes._points


def flattened(electrodes: Electrodes) -> list[Electrodes]:
    """Each ring, as it lies on the body's section at its height."""
    widths, rings = electrodes._widths, len(electrodes.rings or [0])
    return [
        replace(
            electrodes,
            count=len(own),
            width=widths[own].tolist(),
            contact_impedance=1.0,
            positions=electrodes.positions and [electrodes.positions[k] for k in own],
            rings=None,
            height=None,
        )
        for own in np.arange(electrodes.count).reshape(rings, -1)
    ]


def contact_impedances(value: object, count: int) -> Numbers:
    """(L,) checked values, from that many or from a single one."""
    return passive_array("The contact impedance", value, count, "electrode", lossless=True)


def _one_or_each(values: Numbers) -> Number | tuple[Number, ...]:
    return tuple(values.tolist()) if (values != values[0]).any() else values[0].item()


def _positions(value: object, count: int) -> tuple[Any, ...]:
    given = real_array("positions", value)
    if given.shape not in ((count,), (count, 2), (count, 3)):
        raise InputError(
            f"positions needs an angle or a point for each electrode: expected {count}, found "
            f"shape {given.shape}."
        )
    finite("Each position", np.abs(given).max())
    return tuple(row if given.ndim == 1 else tuple(row) for row in given.tolist())
