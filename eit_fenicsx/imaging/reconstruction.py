"""What a method of imaging is asked for, and what it gives."""

from collections.abc import Callable
from typing import NamedTuple

from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.imaging.gaps import Reduction
from eit_fenicsx.setup.setup import Setup


class Request(NamedTuple):
    """The options of `image`, checked."""

    method: str = "map"
    prior: str = "smoothness"
    weight: float | None = None
    segment: bool = False
    linear: bool = False
    noise: ArrayLike | None = None
    max_iterations: int = 60
    noise_figure: float = 0.5
    background: Floats | None = None  # σ of each cell


class Reconstruction(NamedTuple):
    """log(σ/σ₀) is `coefficients` (frames, k) times `basis` (k, cells). See also `Image`."""

    coefficients: Floats
    basis: Floats
    background: float
    z: Floats
    prior: str
    weight: float | None
    residual: float
    status: str = "converged"
    iterations: int = 1
    notes: tuple[str, ...] = ()
    errors: Numbers | Callable[[], Numbers] | None = None  # of each cell, relative to its σ
    margins: Floats | None = None
    margin_std: Floats | None = None
    is_proportional: bool = False
    known: Floats | None = None  # σ₀ of each cell, unless it is `background` throughout
    setup: Setup | None = None  # if its regions have been scaled
    reduction: Reduction | None = None  # of a linear map of real values: frames to coefficients
