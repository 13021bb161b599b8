"""What every kind of body has in common."""

import logging
import math
import typing
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.wall import Wall
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.problem.electrodes import Electrodes

log = logging.getLogger(__name__)

MAX_PIXELS = 4096
# Narrower electrodes or gaps, relative to the domain's scale, are below what Gmsh can grade to.
NARROWEST = 1e-4


class Domain(ABC):
    """A body: what shapes stay inside, and what electrodes lie on. Lengths are in m."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    kind: ClassVar[str]  # its `shape` in a setup file
    # A position within this share of the scale from the wall is on it, as far as a ruler can tell.
    _ON_WALL: ClassVar[float] = 0.005

    @property
    @abstractmethod
    def bounds(self) -> Floats:
        """The lowest and the highest corner of the bounding box, (2, dim), in m."""

    @abstractmethod
    def distance(self, points: Floats) -> Floats:
        """Compute the distances (n,) of `points` (n, dim) from the wall, in m, positive inside."""

    @abstractmethod
    def _patches(self, electrodes: Electrodes) -> list[Floats]:
        """Place the electrodes, as `patches` describes."""

    def _centres(self, electrodes: Electrodes) -> Floats:
        """Find where the centres (L, dim) come to lie, for positions that are given as points."""
        return electrodes._points

    def _around(self, electrodes: Electrodes) -> Self:
        """Set the bounds of a body without end by its electrodes. Any other stays as it is."""
        return self

    def _ends_at(self, points: Floats) -> Booleans:
        """Whether each of (n, dim) points could lie on the wall of a mesh of this body."""
        return np.abs(self.distance(points)) <= 1e-6 * self.scale

    @property
    def _wall(self) -> Wall | None:
        """The wall of a 2D body that is described by its outline."""
        return None

    @property
    def _lines(self) -> Floats:
        return np.empty((0, 2, 2)) if self._wall is None else self._wall.ring[None]

    @property
    def _has_fixed_mesh(self) -> bool:
        return False

    @property
    def _given_mesh(self) -> Any:
        return None

    @property
    def dim(self) -> int:
        """The number of dimensions, 2 or 3."""
        return self.bounds.shape[1]

    @property
    def scale(self) -> float:
        """Half the bounding box in x or y, whichever is more, in m. For a disk, its radius."""
        return float(np.ptp(self.bounds, axis=0)[:2].max() / 2)

    def _check_extent(self, depth: float, height: float | None) -> None:
        """Check how far a 2D body reaches along z: a slab's `depth`, or an infinite `height`."""
        object.__setattr__(self, "depth", positive("The domain's depth", depth, "m"))
        if height is None:
            return
        if not (isinstance(height, float) and height == math.inf):
            raise InputError(
                f"The height of a 2D body can only be inf, for a long one, not {height!r:.40}. "
                "For a 3D body of finite height use Prism(outline, height)."
            )
        if depth != 1 or self.dim != 2:
            raise InputError(
                "A long body is 2D and has no depth. Remove either its depth or its height."
            )

    def _check_gaps(self, widths: Floats, gaps: Floats) -> None:
        """Refuse electrodes too narrow or too close. `gaps` is (L, L), with inf on its diagonal."""
        least = NARROWEST * self.scale
        if widths.min() < least:
            raise InputError(
                f"The electrode width of {widths.min():g} m is below the limit of {NARROWEST:g} "
                "times the domain's radius. Check that both are in metres."
            )
        if len(pairs := np.argwhere(np.triu(gaps < least))):
            (j, k), more = pairs[0], len(pairs) - 1
            raise InputError(
                f"Electrodes {j + 1} and {k + 1} overlap or touch"
                + (f", as do {more} more pairs" if more > 1 else ", as does one more pair" * more)
                + f": the gap is {gaps[j, k]:.3g} m. Reduce the width or the count, or move them."
            )


class BodyWithElectrodes(typing.Protocol):
    """A body with its electrodes."""

    @property
    def domain(self) -> Domain: ...

    @property
    def electrodes(self) -> Electrodes: ...


def thickness(domain: Domain) -> float:
    """The factor from integrals over the mesh to those over the body: a slab's depth, or else 1."""
    return getattr(domain, "depth", 1.0) if domain.dim == 2 else 1.0


def is_long(domain: Domain) -> bool:
    """Whether the domain is the 2D section of a body without end along z.

    Its electrodes are centred on z = 0, and `electrode_heights` gives their extent along z.
    """
    return domain.dim == 2 and getattr(domain, "height", None) == math.inf


def is_endless(domain: Domain) -> bool:
    """Whether the body goes on beyond its bounds, as a half-space does."""
    return bool(domain.distance(domain.bounds[:1])[0] > 0.1 * domain.scale)


def extent_of(domain: Domain) -> dict[str, Any]:
    """The `depth` and `height` that make another 2D body reach as far along z as this one."""
    return {"depth": thickness(domain), "height": math.inf if is_long(domain) else None}


def has_outline(domain: Domain) -> bool:
    """Whether the domain is a 2D body with one known outline, along which electrodes can slide."""
    return domain._wall is not None


def wall_lines(domain: Domain) -> Floats:
    """The wall of a 2D body as lines through points, (lines, points, 2)."""
    return domain._lines


def has_fixed_mesh(domain: Domain) -> bool:
    """Whether the domain is that of a given mesh, so that no other mesh can be made of it."""
    return domain._has_fixed_mesh


def given_mesh(domain: Domain) -> Any:
    """The mesh that the domain was taken from, or None. One without electrodes is no `Mesh`."""
    return domain._given_mesh


def bound_by_electrodes(domain: Domain, electrodes: Electrodes) -> Domain:
    """Give a body without end the bounds that its electrodes see."""
    return domain._around(electrodes)


def is_on_mesh_wall(domain: Domain, points: Floats) -> Booleans:
    """Whether each of (n, dim) points could lie on the outer wall of a mesh of this body."""
    return domain._ends_at(points)


def move_to_wall(domain: Domain, electrodes: Electrodes) -> Electrodes:
    """Move positions that lie clearly off the wall onto it, and log a note of that."""
    if not electrodes._points.size:
        return electrodes
    centres = domain._centres(electrodes)
    moves = np.linalg.norm(centres[:, : electrodes._points.shape[1]] - electrodes._points, axis=1)
    is_far = moves > domain._ON_WALL * domain.scale
    if not is_far.any():
        return electrodes
    k, others = moves.argmax(), is_far.sum() - 1
    side = "inside" if domain.distance(electrodes._points[[k]])[0] > 0 else "outside"
    log.warning(
        f"The position of electrode {k + 1} is {1e3 * moves[k]:.3g} mm {side} the wall, and was "
        f"moved onto it{f', like {others} more' if others else ''}. Check the positions and the "
        "body's size."
    )
    return replace(electrodes, positions=centres.tolist())


def patches(domain: Domain, electrodes: Electrodes) -> list[Floats]:
    """Give each electrode as (k, 2, dim) segments: itself in 2D, and its rim in 3D.

    Raises `InputError` if the electrodes do not fit.
    """
    return domain._patches(electrodes)


def electrode_centres(domain: Domain, electrodes: Electrodes) -> Floats:
    """Find the mean point (L, dim) of each electrode's `patches`, in m."""
    return np.array([patch.mean(axis=(0, 1)) for patch in patches(domain, electrodes)])


def pixel_centres(domain: Domain, pixels: int) -> Floats:
    """Lay (rows, columns, 2) points over the bounding box, with row 0 at the top.

    In 3D they are (layers, rows, columns, 3), with layer 0 at the bottom.
    """
    if pixels**domain.dim > MAX_PIXELS**2:
        most = round(MAX_PIXELS ** (2 / domain.dim))
        raise InputError(f"{pixels} pixels a side are past the limit of {most}. Ask for fewer.")
    low, high = domain.bounds
    x, y, *z = (low + (np.arange(pixels)[:, None] + 0.5) / pixels * (high - low)).T
    return np.stack(np.meshgrid(*z, y[::-1], x, indexing="ij")[::-1], axis=-1)
