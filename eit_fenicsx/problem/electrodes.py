"""The electrodes: their sizes, their contacts and where they go."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats, Integers, Number, Numbers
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
    """A body's electrodes, `count` in all.

    `width` is in m along the wall, and `contact_impedance` in Ω·m²: one value, or one for each.
    A capacitive contact's impedance is complex, with a negative imaginary part.

    Electrode 1 is centred `first_angle` degrees counterclockwise from +x, seen from the domain's
    centre. The others follow in `direction`, at equal steps of `spacing`: "angle", or "length"
    along the wall. `positions` replaces all that by an angle or a point for each electrode.

    In 3D, `rings` holds the z of each ring in m, and `count` is the total. The `layout` "rings"
    numbers them ring by ring. In a "zigzag" each step round the body also goes to the next ring.
    In a "square" one the numbers run up the rings at one angle, and down at the next.

    With a `height` in m electrodes are rectangular, and without one round, on a long body too.
    In 3D, one as wide as the circumference is a band.

    `placement` is "wall"; "face", for a round patch on a 2D sheet; or "inside", for a ball within a
    3D body. It is one word, or one for each. The last two have the diameter `width`.

    A point in `positions` is moved onto the wall. Beyond 0.5% of the body's radius, or 2% on a 3D
    file's triangles, a note says so, and beyond 10% it is refused. In 3D it may lie on any side or
    lid. With angles as `positions`, `rings` may hold each electrode's z. By default there is one
    ring, at half height.

    A rectangle's width is level, or along x on a lid, and on an upright side it may go round a
    corner. A band needs a `height`, and a width within 1% of the circumference. The electrodes of
    one body are all round or all rectangular. Bands, probes and face electrodes are never moved by
    a fit, and have no Jacobian by position.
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
    layout: str = "rings"
    placement: str | Sequence[str] = "wall"

    def __post_init__(self) -> None:
        count = whole("The electrode count", self.count, 2, MAX_ELECTRODES)
        checked = {
            "count": count,
            "width": _one_or_each(positive_array("The width", self.width, count, "electrode")),
            "contact_impedance": _one_or_each(contact_impedances(self.contact_impedance, count)),
            "first_angle": finite("first_angle", self.first_angle),
            "direction": choice("direction", self.direction, ("counterclockwise", "clockwise")),
            "spacing": choice("spacing", self.spacing, ("angle", "length")),
            "layout": choice("layout", self.layout, ("rings", "zigzag", "square")),
            "placement": _placements(self.placement, count),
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
        layout = self.first_angle, self.direction, self.spacing
        is_laid_out = layout != (0, "counterclockwise", "angle")
        if (self.positions and is_laid_out) or (self._points.size and self.rings):
            raise InputError(
                "The positions say where each electrode is. Remove first_angle, direction and "
                "spacing, and rings too if they are points."
            )
        if self.layout != "rings" and (self.positions or len(self.rings or ()) < 2):
            raise InputError(f"A {self.layout} layout needs two rings or more, and no positions.")
        if self.placement != "wall" and not self._points.size:
            raise InputError("Electrodes that are not on the wall need their positions as points.")

    @property
    def impedances(self) -> Numbers:
        """The contact impedance of each electrode, (L,), in Ω·m²."""
        return np.full(self.count, self.contact_impedance)

    @property
    def _widths(self) -> Floats:
        return np.full(self.count, self.width, dtype=float)

    @property
    def _placements(self) -> np.ndarray:
        return np.broadcast_to(self.placement, self.count)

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
        k, rings = np.arange(self.count), len(self.rings or [0])
        ring = self.count // rings
        steps = {"rings": k % ring, "zigzag": k / rings, "square": k // rings}[self.layout]
        return np.radians(self.first_angle % 360) + turn * steps / ring

    def _levels(self, default: float) -> Floats:
        """Give each electrode the z of its ring, (L,), or the default if there are no rings."""
        k, z = np.arange(self.count), np.array(self.rings or [default])
        up_and_down = np.where(k // len(z) % 2, -1 - k, k) % len(z)
        rings = {"rings": k * len(z) // self.count, "zigzag": k % len(z), "square": up_and_down}
        return z[rings[self.layout]]


def typical_width(electrodes: Electrodes) -> float:
    return float(np.median(electrodes.width))


def electrode_heights(electrodes: Electrodes) -> Floats:
    """Each electrode's extent along z, (L,), in m. Without a height it is round."""
    return np.full(electrodes.count, electrodes.height or electrodes.width, dtype=float)


def is_two_plane_belt(electrodes: Electrodes) -> bool:
    """Tell whether the electrodes go round a body once, in a zigzag or a square on two rings."""
    return len(electrodes.rings or ()) == 2 and electrodes.layout != "rings"


def belt_planes(electrodes: Electrodes) -> tuple[Floats, Integers]:
    """Give each electrode of a belt its height above the belt's middle in m, and its site.

    The site is the electrode's own index. In a square layout, each pair shares its first's.
    """
    z, k = electrodes._levels(0.0), np.arange(electrodes.count)
    return z - (z.max() + z.min()) / 2, k - k % 2 * (electrodes.layout == "square")


def inner_electrodes(electrodes: Electrodes, dim: int) -> tuple[Integers, Floats, Floats]:
    """List the electrodes that are not on the wall: their indices, centres (n, dim) and radii."""
    index = np.flatnonzero(electrodes._placements != "wall")
    return index, electrodes._points[index].reshape(len(index), dim), electrodes._widths[index] / 2


def contact_impedances(value: object, count: int) -> Numbers:
    """Check the contact impedances, given one for each electrode or one for all, and give (L,)."""
    return passive_array("The contact impedance", value, count, "electrode", lossless=True)


def _one_or_each(values: Numbers) -> Number | tuple[Number, ...]:
    return tuple(values.tolist()) if (values != values[0]).any() else values[0].item()


def _placements(value: object, count: int) -> str | tuple[str, ...]:
    given = value if isinstance(value, list | tuple | np.ndarray) else [value] * count
    words = tuple(choice("placement", word, ("wall", "face", "inside")) for word in given)
    if len(words) != count:
        raise InputError(
            f"placement is one word, or one for each electrode: expected {count}, found "
            f"{len(words)}."
        )
    return words if len(set(words)) > 1 else words[0]


def _positions(value: object, count: int) -> tuple[Any, ...]:
    given = real_array("positions", value)
    if given.shape not in ((count,), (count, 2), (count, 3)):
        raise InputError(
            f"positions needs an angle or a point for each electrode: expected {count}, found "
            f"shape {given.shape}."
        )
    finite("Each position", np.abs(given).max())
    return tuple(row if given.ndim == 1 else tuple(row) for row in given.tolist())
