"""The values of an image, on cells and on pixels."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from eit_fenicsx.arrays import Booleans, Floats, Integers, Number, Numbers, scale_errors
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.interpolation import locate
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.problem.checks import whole
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.shapes import Shape, check_dimension
from eit_fenicsx.result.deferred import Deferred
from eit_fenicsx.result.images.figures_of_merit import figures_of_merit
from eit_fenicsx.result.images.raster import Raster
from eit_fenicsx.setup.setup import Setup

MESSAGES = {
    "converged": "The image explains the data.",
    "poor_fit": "This image leaves much of the data unexplained, so do not trust it. Check the "
    "setup and the order of the values, give a reference frame, or lower the weight.",
    "not_converged": "The iterations ran out before a minimum. Allow more, or raise the weight.",
    "stalled": "No step lowered the misfit, yet this is no minimum. Try another prior or weight.",
}
# Values of a recording that are held at once, and the largest |log(σ/σ₀)| of a linear image.
_BATCH, _LIMIT = 1 << 18, 30.0
_NO_SEGMENTS = "This image has no segments. Make it with segment=True."
_OF_A_DEVICE = "A device's own images have no error bars. For those, export its voltages."
_TOO_OLD = "This image was saved without {}, by an earlier release. Make it anew from its data."


@dataclass(frozen=True, eq=False, repr=False)
class CellImage:
    """A conductivity in each cell of `mesh`, which is an answer only if `status` is "converged".

    `background` is the σ of the homogeneous body that best fits the reference, or else the data.
    It holds outside the setup's regions; of a background that was given, it is the median. Unless
    `is_calibrated` its unit is unknown, and only ratios to it mean anything. `weight` is the
    prior's. `relative_residual` is the share of the data, or of their change from the reference,
    that neither the image nor the contact impedances explain.

    A recording's arrays have a leading axis of frames, and are computed when asked for. To keep
    memory flat, take one frame at a time: `image[k]`, or `for frame in image`. `frame_rate` (Hz)
    and `times` (s) are None if the data do not state them.
    """

    mesh: Mesh
    setup: Setup  # as it was used
    status: str
    background: Number
    contact_impedance: Floats  # of each electrode, (L,), in Ω·m²
    weight: float | None
    relative_residual: float
    iterations: int  # of Levenberg-Marquardt
    is_difference: bool  # whether the image is of the change from a reference
    is_calibrated: bool
    warnings: tuple[str, ...]  # what was detected, assumed or found suspect
    options: Mapping[str, Any]  # the arguments that the image was made with
    versions: Mapping[str, str]  # of the packages that made it
    _coefficients: Floats  # (frames, k); times `_basis` (k, cells) they give log(σ/background)
    _basis: Floats
    _margins: Floats | None  # (2, points): positive where resistive, and where conductive
    frame_rate: float | None = None  # Hz
    times: Floats | None = None  # of each frame, in s
    # If so, the product is Δσ/σ instead, so that sums of pixels stay in proportion to the signal.
    _is_proportional: bool = False
    _known: Floats | None = None  # (cells,): a background that is not uniform, in S/m
    # (cells,): relative to the cell's σ or, if proportional, to its background's. For admittivities
    # the real part is that of the modulus, and the imaginary part that of the phase.
    _errors: Deferred | None = None
    _margin_std: Floats | None = None  # (2, points)
    # (k, frames + cells), under a prior in time: each frame's amounts of k patterns, and those
    # patterns. Their product adds to the square of `_errors`, in its real and imaginary part apart.
    _frame_errors: Deferred | None = None

    @property
    def message(self) -> str:
        """The status in words."""
        return MESSAGES[self.status]

    @property
    def conductivity(self) -> Floats:
        """The σ in S/m, (cells,) or (frames, cells). It is positive, or a complex admittivity."""
        logs = self._coefficients @ self._basis
        return background_of(self) * ratios_of(self, logs[0] if len(self) == 1 else logs)

    @property
    def change(self) -> Floats:
        """The conductivity less the background and its regions, in S/m, shaped alike."""
        return self.conductivity - background_of(self)

    @property
    def std(self) -> Numbers:
        """The standard error in S/m of each value of `conductivity`, and of `change`.

        It counts what the data cannot resolve, as far as the prior expects it, beside the noise.
        For admittivities its two parts are those of the value's. It is computed on first use.
        """
        if self._errors is None:
            is_of_device = self.options.get("method") == "device"
            raise InputError(_OF_A_DEVICE if is_of_device else _TOO_OLD.format("error bars"))
        errors, sigma = self._errors(), self.conductivity
        if self._frame_errors is not None:
            errors = _vary_errors(errors, self._frame_errors()).reshape(sigma.shape)
        sigma = background_of(self) + 0 * sigma if self._is_proportional else sigma
        return scale_errors(errors, sigma)

    @property
    def probabilities(self) -> Floats:
        """Each cell's probability (3, cells) of being background, resistive and conductive.

        `segments` names an object where its probability exceeds `options["threshold"]`.
        """
        return _compute_probabilities(self, lambda values: values[:, self.mesh.cells].mean(axis=2))

    def pixel_probabilities(self, count: int = 256) -> Floats:
        """Sample `probabilities` as (3, `count`, `count`). Outside the body all is background."""
        return sample_probabilities(self, Raster.of(self.mesh, self.setup, count))

    @property
    def segments(self) -> Integers:
        """The class of each cell: 0 (background), 1 (resistive) or 2 (conductive)."""
        if self._margins is None:
            raise InputError(_NO_SEGMENTS)
        return _classify(self._margins[:, self.mesh.cells].mean(axis=2))

    def pixels(self, count: int = 256) -> Floats | Integers:
        """Sample the image at `count` pixels a side over the bounding box, with row 0 at the top.

        They are the segments if there are any, 0 outside the body. Otherwise they are the change
        from a reference, or else the conductivity, in S/m and NaN outside.
        """
        return sample_pixels(self, Raster.of(self.mesh, self.setup, count))

    def figures_of_merit(self, target: Shape) -> dict[str, float]:
        """Compute GREIT's five figures of merit for one frame that holds just this `target`.

        The spot is where the image passes a quarter of its peak. `position_error`, positive towards
        the middle, and `resolution`, the spot's radius, are in radii of the body.
        `shape_deformation` is the share of the spot outside a circle of its size, and `ringing` the
        opposite sign outside that.

        `amplitude_response` divides the integral of log(σ/σ₀) by the target's size times its
        polarisability, d(σ − σ₀)/(σ + (d − 1)σ₀) in d dimensions, so that it stays near 1 at any
        contrast. Adler et al. divide by the size times (σ − σ₀)/σ₀: for theirs, multiply ours by
        dσ₀/(σ + (d − 1)σ₀). EIDORS divides by the response at the centre instead.

        On a half-space only the part under the electrodes counts, and the radii are that part's.
        """
        if len(self) > 1 or not isinstance(target, Shape):
            raise InputError("Figures of merit need one frame, and a shape such as a Circle.")
        change = (self._coefficients @ self._basis)[0]
        around = self.background
        if self._known is not None:
            check_dimension(type(target), self.mesh.dim)
            around = self._known[locate(self.mesh, LevelSet(target).centre[None])[0][0]]
        return figures_of_merit(self.mesh, change.real, abs(around), target)

    def __len__(self) -> int:
        """The number of frames."""
        return len(self._coefficients)

    def __getitem__(self, frame: int) -> Self:
        """One frame, counted from 0."""
        k = whole("The frame", frame, -len(self), len(self) - 1)
        return replace(self, _coefficients=self._coefficients[[k]], **self._of_frame(k))

    def __iter__(self) -> Iterator[Self]:
        for k, row in enumerate(row for logs in self._batches() for row in logs):
            yield replace(
                self, _coefficients=np.ones((1, 1)), _basis=row[None], **self._of_frame(k)
            )

    def __repr__(self) -> str:
        frames = f"{len(self)} frames of " if len(self) > 1 else ""
        return f"<Image, {self.status}: {frames}{len(self.mesh.cells)} cells>"

    def _of_frame(self, frame: int) -> dict[str, Any]:
        """Pick one frame's time and errors."""
        own: dict[str, Any] = {"times": None if self.times is None else self.times[[frame]]}
        if (every := self._frame_errors) is not None:
            columns = np.r_[frame % len(self), -len(self.mesh.cells) : 0]
            own["_frame_errors"] = Deferred(lambda: every()[:, columns])
        return own

    def _batches(self) -> Iterator[Floats]:
        """Yield log(σ/background) as (frames, cells), some frames at a time."""
        step = 1 + _BATCH // len(self.mesh.cells)
        return (self._coefficients[k : k + step] @ self._basis for k in range(0, len(self), step))


def background_of(image: CellImage) -> float | Floats:
    """Return what the image's change is relative to, in S/m: one value, or one for each cell."""
    return image.background if image._known is None else image._known


def ratios_of(image: CellImage, logs: Numbers) -> Numbers:
    """Convert a product of the image's `log_factors` to σ over the reference's σ."""
    x, phase = logs.real.clip(-_LIMIT, _LIMIT), 1j * logs.imag if np.iscomplexobj(logs) else 0
    if image._is_proportional:  # below a half, it goes on as an exponential of the same slope
        return np.where(x > -0.5, 1 + x, np.exp(2 * x + 1) / 2) + phase
    return np.exp(x + phase)


def log_factors(image: CellImage) -> tuple[Floats, Floats]:
    """Return (frames, k) and (k, cells), whose product is log(σ/reference's σ), to first order."""
    return image._coefficients, image._basis


def is_segmented(image: CellImage) -> bool:
    return image._margins is not None


def shown(image: CellImage) -> Floats:
    """Return what a picture shows: the change, or without a reference the conductivity."""
    return image.change if image.is_difference else image.conductivity


def sample_pixels(image: CellImage, raster: Raster) -> Floats | Integers:
    """Sample the image's segments, or else its `shown` values, at the raster's points."""
    if image._margins is None:
        return np.where(raster.inside, shown(image)[..., raster.cells], np.nan)
    corners = image._margins[:, image.mesh.cells[raster.cells]]
    return _classify((corners * raster.weights).sum(axis=-1)) * raster.inside


def sample_probabilities(image: CellImage, raster: Raster) -> Floats:
    """Sample the three classes' probabilities at the raster's points."""
    corners = image.mesh.cells[raster.cells]
    return _compute_probabilities(
        image, lambda values: (values[:, corners] * raster.weights).sum(axis=-1), raster.inside
    )


def _vary_errors(typical: Numbers, factors: Numbers) -> Numbers:
    """Find the errors (frames, cells) from those of the typical frame and from `_frame_errors`."""
    excess = factors[:, : -len(typical)].real.T @ factors[:, -len(typical) :]
    real = np.sqrt((typical.real**2 + excess.real).clip(0))
    if not np.iscomplexobj(typical):
        return real
    return real + 1j * np.sqrt((typical.imag**2 + excess.imag).clip(0))


def _compute_probabilities(
    image: CellImage, interpolated: Callable[[Floats], Floats], inside: Booleans | bool = True
) -> Floats:
    """Turn the margins and their errors, `interpolated` from the vertices, into probabilities."""
    if image._margins is None:
        raise InputError(_NO_SEGMENTS)
    if image._margin_std is None:
        raise InputError(_TOO_OLD.format("probabilities"))
    margins, std = interpolated(image._margins), interpolated(image._margin_std).clip(1e-12)
    own = inside * scipy.special.ndtr(
        margins / std + scipy.special.ndtri(image.options["threshold"])
    )
    # Where the two kinds overlap, the one with the wider margin has the first claim.
    leads = np.array([margins[0] >= margins[1], margins[0] < margins[1]])
    own = np.where(leads, own, np.minimum(own, 1 - own[::-1]))
    return np.concatenate([(1 - own.sum(axis=0, keepdims=True)).clip(0), own])


def _classify(margins: Floats) -> Integers:
    """Give 0 where no margin is positive, and else 1 or 2 for the wider margin."""
    return np.where(margins.max(axis=0) > 0, 1 + margins.argmax(axis=0), 0).astype(np.uint8)
