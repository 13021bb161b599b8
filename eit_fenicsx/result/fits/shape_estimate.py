"""The values of a fit, and the statistics that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats, Numbers, apply_to_parts
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import finite
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom, split
from eit_fenicsx.problem.interior.region import covers
from eit_fenicsx.problem.interior.shapes import Shape
from eit_fenicsx.result.fits import chains
from eit_fenicsx.setup.setup import Setup

MESSAGES = {
    "converged": "The fit reached a minimum that explains the data.",
    "poor_fit": "These shapes do not explain the data, so do not trust them. Check the setup, "
    "give a reference frame, or fit more or other shapes.",
    "no_anomaly": "No anomaly is detectable: an empty body explains the data as well.",
    "not_converged": "The iterations ran out before a minimum. Allow more, or give a better start.",
    "stalled": "No step lowered the misfit, yet this is no minimum. Try another start or quality.",
}
_POOR_FIELD = (
    "This field does not explain the data, so do not trust it. Start it nearer to the truth, check "
    "the setup, give a reference frame, or let the field vary in more ways."
)
NO_SAMPLES = "This fit has no samples. Ask for some with `samples=1000`; it must also converge."


class Iterate(NamedTuple):
    """A point that the iteration tried."""

    phantom: Any  # a `Phantom` or a `Field`
    relative_residual: float
    damping: float
    accepted: bool


@dataclass(frozen=True, eq=False, repr=False)
class ShapeEstimate:
    """The fitted `phantom`, shapes or a `Field`. It is an answer only if `status` is "converged".

    `covariance` is in the order of `phantom.parameters`, and zero for fixed ones.
    `relative_residual` is ‖predicted − data‖ over ‖data‖, or over ‖data − reference‖ if there is a
    reference. `noise` is the standard deviation of one value in V, as stated or estimated.
    `alternatives` are other phantoms that explain the data as well, such as mirror images. For a
    sweep they are of the frequency with the strongest signal.

    For admittivities, `covariance` and `correlation` are of all real parts and then all imaginary
    ones, and a standard error's two parts are those of its value's. A fit across `frequencies` (Hz)
    has `spectra` (frequencies, shapes + 1) in S/m, with the background last, and their
    `spectra_std`. Its other fields are of the first frequency.

    `samples` (N, parameters) are of the posterior, if asked for. Row k is of chain k mod 4.
    """

    phantom: Any
    status: str
    covariance: Floats
    contact_impedance: Floats  # of each electrode, (L,), in Ω·m²
    relative_residual: float
    noise: float
    warnings: tuple[str, ...]  # what was detected, assumed or found suspect
    history: tuple[Iterate, ...]  # each iterate, with its `phantom`
    data: Floats  # the frame that was fitted, (N,), in V
    predicted: Floats  # the fitted model's frame, (N,), in V
    reference: Floats | None  # the frame of the empty body, (N,), in V
    setup: Setup  # as it was used, with any fitted geometry
    options: Mapping[str, Any]  # the arguments that the fit was made with
    versions: Mapping[str, str]  # of the packages that made it
    frequencies: Floats | None = None
    spectra: Numbers | None = None
    spectra_std: Numbers | None = None
    samples: Numbers | None = None
    alternatives: tuple[Phantom, ...] = field(default=(), kw_only=True)

    @property
    def message(self) -> str:
        """The status in words."""
        if self.status == "poor_fit" and isinstance(self.phantom, Field):
            return _POOR_FIELD
        is_open = self.status == "converged" and bool(self.alternatives)
        return MESSAGES[self.status] + " It has alternatives that do so as well." * is_open

    @property
    def std(self) -> Numbers:
        """The standard error of each parameter, in its own unit."""
        real, *imaginary = np.sqrt(np.diag(self.covariance)).reshape(-1, len(self.phantom.names))
        return real + 1j * imaginary[0] if imaginary else real

    def interval(self, probability: float = 0.95) -> Numbers:
        """Find the central interval (parameters, 2) that holds each with this `probability`.

        The ends are quantiles of the `samples` or, without any, multiples of `std` about the fit.
        """
        if not 0 < (probability := finite("The probability", probability)) < 1:
            raise InputError(f"The probability must lie between 0 and 1, not {probability:g}.")
        ends = np.array([1 - probability, 1 + probability]) / 2
        if self.samples is None:
            return self.phantom.parameters[:, None] + self.std[:, None] * scipy.special.ndtri(ends)
        return apply_to_parts(lambda part: np.quantile(part, ends, 0).T, self.samples)

    @property
    def effective_sample_size(self) -> Floats:
        """The number of independent samples that the `samples` are worth, for each parameter."""
        return chains.effective_sample_size(samples_of(self))

    @property
    def r_hat(self) -> Floats:
        """Each parameter's R̂: near 1 if the chains agree. Above 1.05 they have not mixed."""
        return chains.r_hat(samples_of(self))

    @property
    def correlation(self) -> Floats:
        """The correlation matrix of the parameters. A fixed one is correlated with itself only."""
        std = np.sqrt(np.diag(self.covariance))
        std = np.where(std > 0, std, 1.0)
        correlation = np.clip(self.covariance / np.outer(std, std), -1, 1)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    @property
    def size_std(self) -> Floats:
        """The standard error of each shape's `area` in m² or, in 3D, its `volume` in m³."""
        slopes = self._size_slopes
        return np.sqrt(np.einsum("ki,ij,kj->k", slopes, self.covariance, slopes).clip(0))

    @property
    def size_contrast_correlation(self) -> Floats:
        """The correlation between each shape's size and its sigma; 0 if either is fixed."""
        sigmas = [q["sigma"] for q in self._shape_columns]
        shared = (self._size_slopes * self.covariance[sigmas]).sum(axis=1)
        return np.clip(shared / np.maximum(self.size_std * self.std[sigmas].real, 1e-300), -1, 1)

    def __repr__(self) -> str:
        return f"<Fit, {self.status}: {self.phantom}, residual {self.relative_residual:.3g}>"

    @property
    def _shape_columns(self) -> list[dict[str, int]]:
        """The index among the parameters of each field of each shape."""
        return split(self.phantom, range(len(self.std)))[0] if shapes_of(self) else []

    @property
    def _size_slopes(self) -> Floats:
        """∂size/∂parameter, (shapes, parameters)."""
        slopes = np.zeros((len(shapes_of(self)), len(self.covariance)))
        for row, shape, index in zip(slopes, shapes_of(self), self._shape_columns, strict=True):
            row[list(index.values())] = LevelSet(shape).content_slopes
        return slopes


def shapes_of(fit: ShapeEstimate) -> tuple[Shape, ...]:
    """List the fitted shapes. A field has none."""
    return () if isinstance(fit.phantom, Field) else tuple(fit.phantom.shapes)


def samples_of(fit: ShapeEstimate) -> Numbers:
    """Return the fit's samples, or say how to get some."""
    if fit.samples is None:
        raise InputError(NO_SAMPLES)
    return fit.samples


def is_conductive(fit: ShapeEstimate, shape: Shape) -> bool:
    """Whether the shape conducts better than what it displaces at its centre."""
    centre = LevelSet(shape).centre[None]
    under = [region.conductivity for region in fit.setup.regions if covers(region, centre)[0]]
    return bool(abs(shape.sigma) > abs([fit.phantom.background, *under][-1]))
