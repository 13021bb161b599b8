"""Electrodes in their places on a 3D body, or within it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.facets import join_points, measures

_CIRCLE = np.exp(2j * np.pi * np.arange(65) / 64) / 2
_SQUARE = _CIRCLE / np.maximum(np.abs(_CIRCLE.real), np.abs(_CIRCLE.imag)) / 2
# A width this close to the circumference, as a share of it, makes a band.
_BAND = 0.01
# An electrode does not reach round an edge to a face whose normal has a lower cosine with its own.
FACING = 0.3


class PadSize(NamedTuple):
    """An electrode that is yet to be placed. It is round if it has no height. Lengths in m."""

    number: int  # from 1
    width: float
    height: float | None

    @property
    def form(self) -> str:
        return "round" if self.height is None else "rectangle"

    @property
    def rise(self) -> float:
        """Its extent at a right angle to its width."""
        return self.height or self.width

    @property
    def rim(self) -> tuple[Floats, Floats]:
        """Points round the flat electrode: how far each lies across from its centre, and up."""
        unit = _CIRCLE if self.height is None else _SQUARE
        return self.width * unit.real, self.rise * unit.imag

    def is_band(self, circumference: float) -> bool:
        """Whether it goes all the way round a body of that circumference."""
        if self.width > (1 + _BAND) * circumference:
            raise InputError(
                f"Electrode {self.number} is {self.width:g} m wide, but the body is only "
                f"{circumference:.4g} m round. Give the width in metres; a band has just that one."
            )
        if self.width > (1 - _BAND) * circumference and self.height is None:
            raise InputError(
                f"Electrode {self.number} is as wide as the circumference, and so is a band. Give "
                "the electrodes a height."
            )
        return self.width > (1 - _BAND) * circumference


def overhang_error(number: int) -> InputError:
    """Make the error for the electrode of that number, which does not fit on its face."""
    return InputError(
        f"Electrode {number} reaches over an edge of the body. Move it or make it smaller."
    )


@dataclass(frozen=True, eq=False)
class Pad:
    """One placed electrode. Lengths in m."""

    form: str  # "round", "rectangle" or "band" on the wall, or a "probe", which is a ball
    centre: Floats
    normal: Floats  # outward; zero for a probe
    width: float
    height: float
    rim: Floats  # (n, 2, 3) segments; for a probe, three great circles

    @property
    def area(self) -> float:
        return self.width * self.height * {"round": np.pi / 4, "probe": np.pi}.get(self.form, 1.0)

    @property
    def rim_length(self) -> float:
        return float(measures(self.rim).sum())

    @property
    def is_flat(self) -> bool:
        """Whether it lies in one plane."""
        rise = np.abs((self.rim - self.centre) @ self.normal).max()
        return self.form != "probe" and bool(rise < 1e-9 * self.width)

    def beyond(self, points: Floats) -> Floats:
        """Estimate how far (n, 3) points of the wall lie outside the electrode; negative on it."""
        offset = points - self.centre
        if self.form == "band":
            return np.abs(offset[:, 2]) - self.height / 2
        if self.form != "rectangle":
            return np.linalg.norm(offset, axis=1) - self.width / 2
        across, up = _split_offset(offset, tangents(self.normal)[1])
        return np.maximum(across - self.width / 2, up - self.height / 2)


def tangents(normal: Floats) -> tuple[Floats, Floats]:
    """The directions of an electrode's width and height. The width is level; on a lid, along x."""
    across = np.cross([0, 1, 0] if abs(normal[2]) > 0.99 else [0, 0, 1], normal)
    across /= np.linalg.norm(across)
    return across, np.cross(normal, across)


def flat_rim(size: PadSize, centre: Floats, normal: Floats) -> Floats:
    """Points (n, 3) round an electrode in the plane that touches the wall at its centre."""
    return centre + np.transpose(size.rim) @ np.array(tangents(normal))


def make_pad(size: PadSize, centre: Floats, normal: Floats, rim: Floats) -> Pad:
    """Make a round or rectangular electrode, from (n, 3) points along its rim."""
    return Pad(size.form, centre, normal, size.width, size.rise, join_points(rim))


def make_band(size: PadSize, centre: Floats, normal: Floats, rings: Sequence[Floats]) -> Pad:
    """Make a band between two closed rings of (n, 3) points."""
    return Pad("band", centre, normal, size.width, size.rise, np.vstack([*map(join_points, rings)]))


def make_probe(centre: Floats, diameter: float) -> Pad:
    ring = diameter * np.column_stack([_CIRCLE.real, _CIRCLE.imag, 0 * _CIRCLE.real])
    rim = np.vstack([join_points(centre + np.roll(ring, k, axis=1)) for k in range(3)])
    return Pad("probe", centre, np.zeros(3), diameter, diameter, rim)


def measure_gaps(pads: Sequence[Pad], along_wall: Floats | None = None) -> Floats:
    """Measure the gap between each two electrodes, (L, L), which is negative if they overlap.

    `along_wall` is (L, L): the level distance between two centres along a curved wall, or NaN.
    """
    centres, normals = (np.array([getattr(p, name) for p in pads]) for name in ("centre", "normal"))
    forms, sizes = np.array([p.form for p in pads]), np.array([[p.width, p.height] for p in pads])
    ups = np.array([np.eye(3)[2] if p.form == "probe" else tangents(p.normal)[1] for p in pads])
    offsets, is_probe, is_band = centres - centres[:, None], forms == "probe", forms == "band"
    across, up = _split_offset(offsets, ups[:, None])
    is_apart = normals @ normals.T < FACING  # on different faces
    if along_wall is not None:
        is_known = ~np.isnan(along_wall)
        across, is_apart = np.where(is_known, along_wall, across), is_apart & ~is_known
    wide, high = np.moveaxis((sizes[:, None] + sizes) / 2, -1, 0)
    is_rectangle = (forms == "rectangle")[:, None]
    gaps = np.where(is_rectangle, np.maximum(across - wide, up - high), np.hypot(across, up) - wide)
    gaps[is_apart] = np.inf
    is_upright = (np.abs(normals[:, 2]) < 0.99) & ~is_probe
    with_band = (is_band[:, None] | is_band) & is_upright[:, None] & is_upright
    gaps[with_band] = (np.abs(offsets[..., 2]) - high)[with_band]
    probes = np.ix_(is_probe, is_probe)
    gaps[probes] = (np.linalg.norm(offsets, axis=-1) - wide)[probes]
    np.fill_diagonal(gaps, np.inf)
    return gaps


def _split_offset(offset: Floats, up: Floats) -> tuple[Floats, Floats]:
    """Split offsets (..., 3) into their lengths at a right angle to `up`, and along it."""
    rise = np.sum(offset * up, axis=-1)
    return np.sqrt((np.sum(offset**2, axis=-1) - rise**2).clip(0)), np.abs(rise)
