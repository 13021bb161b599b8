"""A round tank in three dimensions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.bodies.pads import Pad, PadSize
from eit_fenicsx.problem.bodies.planar import Disk, Planar
from eit_fenicsx.problem.bodies.solid import Entities, Units, place_pads
from eit_fenicsx.problem.bodies.upright import Upright
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.problem.electrodes import Electrodes


@dataclass(frozen=True)
class Cylinder(Upright):
    """A cylinder of that `radius` about the z axis, from z = 0 up to `height`, in m."""

    radius: float
    height: float

    kind = "cylinder"

    def __post_init__(self) -> None:
        for name in ("radius", "height"):
            value = positive(f"The domain's {name}", getattr(self, name), "m")
            object.__setattr__(self, name, value)
        self._check_proportions()

    @cached_property
    def _section(self) -> Planar:
        return Disk(self.radius)

    @property
    def _top(self) -> float:
        return self.height

    def _pad_on_side(self, place: float, z: float, size: PadSize) -> Pad:
        is_band = size.is_band(2 * np.pi * self.radius)
        if size.form == "round" and size.width > self.radius and not is_band:
            raise InputError(
                f"Round electrodes on this cylinder's side are at most {self.radius:g} m wide. "
                "Give wider ones a height."
            )
        return super()._pad_on_side(place, z, size)

    def _draw(self, occ: Any, units: Units, pads: Sequence[Pad]) -> int:
        tag = occ.addCylinder(*units([0, 0, 0]), 0, 0, self.height / self.radius, 1)
        # The side's seam goes where it is clear of electrodes, or at least cuts off no sliver.
        seams, clear = np.linspace(0, 2 * np.pi, 2000), np.full(2000, np.inf)
        for pad in filter(_is_on_side, pads):
            beyond = np.abs((seams - _angle(pad) + np.pi) % (2 * np.pi) - np.pi)
            beyond -= pad.width / self.radius / 2
            clear = np.minimum(clear, np.where(beyond > 0, beyond, -1e-3 * beyond))
        occ.rotate([(3, tag)], 0, 0, 0, 0, 0, 1, seams[clear.argmax()])
        return int(tag)

    def _draw_pad(self, occ: Any, units: Units, pad: Pad, faces: Entities) -> Entities:
        """Draw a piece of the side: a rectangle, or what a rod through the wall would cut out."""
        if not _is_on_side(pad):
            return super()._draw_pad(occ, units, pad, faces)
        angle, z, margin = _angle(pad), units(pad.centre)[2], 1.2 if pad.form == "round" else 1.0
        width, height = pad.width / self.radius, pad.height / self.radius
        ends = (occ.addPoint(1, 0, z + side * margin * height / 2) for side in (-1, 1))
        edge = [(1, occ.addLine(*ends))]
        occ.rotate(edge, 0, 0, 0, 0, 0, 1, angle - margin * width / 2)
        patch = [p for p in occ.revolve(edge, 0, 0, 0, 0, 0, 1, margin * width) if p[0] == 2]
        if pad.form == "round":
            rod = occ.addCylinder(0, 0, z, 2 * np.cos(angle), 2 * np.sin(angle), 0, width / 2)
            patch = occ.intersect(patch, [(3, rod)])[0]
        return patch


def is_side_wired_cylinder(domain: Domain, electrodes: Electrodes) -> TypeGuard[Cylinder]:
    """Whether the domain is a cylinder, and every electrode a patch on its side."""
    return isinstance(domain, Cylinder) and all(map(_is_on_side, place_pads(domain, electrodes)))


def electrode_places(domain: Cylinder, electrodes: Electrodes) -> Floats:
    """Give the angle and z of each electrode's centre, then its width and height, as (L, 4)."""
    pads = place_pads(domain, electrodes)
    return np.array([[_angle(pad), pad.centre[2], pad.width, pad.height] for pad in pads])


def _is_on_side(pad: Pad) -> bool:
    return pad.form in ("round", "rectangle") and not pad.normal[2]


def _angle(pad: Pad) -> float:
    return float(np.arctan2(pad.centre[1], pad.centre[0]))
