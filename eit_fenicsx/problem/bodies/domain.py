"""What every kind of body has in common."""

import typing
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.electrodes import Electrodes

MAX_PIXELS = 4096
# Narrower electrodes or gaps, relative to the domain's scale, are below what Gmsh can grade to.
NARROWEST = 1e-4


class Domain(ABC):
    """A body: what shapes stay inside, and what electrodes lie on. Lengths are in m."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    kind: ClassVar[str]  # its `shape` in a setup file

    @property
    @abstractmethod
    def bounds(self) -> Floats:
        """The lowest and the highest corner of the bounding box, (2, dim)."""

    @abstractmethod
    def distance(self, points: Floats) -> Floats:
        """The distance of (n, dim) points from the wall, positive inside."""

    @abstractmethod
    def _patches(self, electrodes: Electrodes) -> list[Floats]: ...

    @property
    def dim(self) -> int:
        return self.bounds.shape[1]

    @property
    def scale(self) -> float:
        """Half the bounding box in x or y, whichever is more. For a disk, its radius."""
        return float(np.ptp(self.bounds, axis=0)[:2].max() / 2)

    def _check_gaps(self, widths: Floats, gaps: Floats) -> None:
        """`gaps` is (L, L): between each two electrodes, and infinite on the diagonal."""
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


class Geometry(typing.Protocol):
    """All of a setup that a mesh depends on."""

    @property
    def domain(self) -> Domain: ...

    @property
    def electrodes(self) -> Electrodes: ...


def thickness(domain: Domain) -> float:
    """What turns integrals over the mesh into integrals over the body."""
    return getattr(domain, "depth", 1.0) if domain.dim == 2 else 1.0


def patches(domain: Domain, electrodes: Electrodes) -> list[Floats]:
    """Each electrode as (k, 2, dim) segments: itself in 2D, and its rim in 3D.

    Raises `InputError` if the electrodes do not fit.
    """
    return domain._patches(electrodes)


def pixel_centres(domain: Domain, pixels: int) -> Floats:
    """(rows, columns, 2) points over the bounding box, with row 0 at the top.

    In 3D they are (layers, rows, columns, 3), with layer 0 at the bottom.
    """
    if pixels**domain.dim > MAX_PIXELS**2:
        most = round(MAX_PIXELS ** (2 / domain.dim))
        raise InputError(f"{pixels} pixels a side are past the limit of {most}. Ask for fewer.")
    low, high = domain.bounds
    x, y, *z = (low + (np.arange(pixels)[:, None] + 0.5) / pixels * (high - low)).T
    return np.stack(np.meshgrid(*z, y[::-1], x, indexing="ij")[::-1], axis=-1)
