"""The options that a method of imaging takes, and the result that it gives."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from eit_fenicsx.arrays import Booleans, Floats, Numbers
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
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
    stored_for: str | None = None  # names a caller that needs the whole linear map
    is_calibrated: bool = True  # whether the data give conductivities in S/m
    correlation_time: float | None = None  # of a prior in time, in s

    @property
    def prior_name(self) -> str:
        return self.prior if isinstance(self.prior, str) else type(self.prior).__name__


class FrameModel(NamedTuple):
    """The linear Gaussian model behind the image of one frame, which a prior in time builds on.

    A frame's data in the `posterior` are its change (values,) times `to_data`, with any imaginary
    parts after the real ones, less the `shift`.
    """

    posterior: LinearPosterior
    instrument: tuple[Hashable, ...]  # the components of its noise that may be new in each frame
    to_data: Floats  # (values, n)
    to_values: Floats  # (n, values): the change that data stand for
    to_coefficients: Floats  # (n, k): from the data plus the shift to the first k coefficients
    # Images the same frames under a posterior with other noise or variances.
    reconstruct: Callable[[LinearPosterior], "Reconstruction"]
    shift: Floats | float = 0.0  # by the prior's mean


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
    frame_model: FrameModel | None = None  # of a linear map that is a posterior mean
    frame_errors: Callable[[], Numbers] | None = None  # where they differ; see `CellImage`
    jacobian: str = "stored"  # or "products", if the memory could not hold it
