"""The options that a method of imaging takes, and the result that it gives."""

from collections.abc import Callable
from typing import NamedTuple

from eit_fenicsx.arrays import Booleans, Floats, Numbers
from eit_fenicsx.inverse.noise.stated import StatedNoise
from eit_fenicsx.inverse.priors.learnt import GaussianPrior
from eit_fenicsx.inverse.priors.regularised import Prior
from eit_fenicsx.methods.images.gaps import Reduction
from eit_fenicsx.setup.setup import Setup


class ImageRequest(NamedTuple):
    """The options of `image`, checked."""

    method: str = "map"
    prior: str | Prior | GaussianPrior = "smoothness"
    weight: float | None = None
    segment: bool = False
    linear: bool = False
    noise: StatedNoise = None
    max_iterations: int = 60
    noise_figure: float = 0.5
    background: Floats | None = None  # σ of each cell
    within: Booleans | None = None  # the cells that may change
    bounds: tuple[float, float] | None = None  # on σ, in S/m
    is_calibrated: bool = True  # whether the data give conductivities in S/m

    @property
    def prior_name(self) -> str:
        return self.prior if isinstance(self.prior, str) else type(self.prior).__name__


class Reconstruction(NamedTuple):
    """Images whose log(σ/σ₀) is `coefficients` (frames, k) times `basis` (k, cells)."""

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
