"""A linear reconstruction that is prepared once, and then takes frames one at a time."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.frames import Frames, prepare
from eit_fenicsx.data.recording import sample_of, usable
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.reference_state import homogeneous
from eit_fenicsx.methods.images.image import check_options, reconstruct
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.checks import LARGEST, real_array
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.result.images.cell_image import background_of, ratios_of
from eit_fenicsx.result.images.raster import Raster

# Frames that ask for a larger weight than this hold no object, and would blank every later image.
_BLANK = 400.0
# The objects that stand in then: how many, their radius in units of the scale, and their σ/σ₀.
_COUNT, _RADIUS, _RATIO = 4, 0.2, 0.2
# The noise of a fair rig, relative to its frame, for a single frame that shows none.
_FAIR = 1e-3
_ONE_FRAME = (
    "One frame shows its noise only roughly, so later images may be smoother than they need be. "
    "Prepare the imager on several frames."
)


class LiveImager:
    """A linear imager. Call it with a frame (N,) for the `pixels` of its change, in S/m.

    `data` are the rig's first frames, which settle the patterns, the noise and the regularisation.
    Without a `reference`, their mean is it. If they show an empty tank, the regularisation suits
    objects a fifth of its size. The other arguments are those of `image`.

    `image` is that of the first frames, with the `status` and the `warnings`; later frames are not
    judged. A NaN is a missing value, and a frame that lacks most values gives NaN throughout.
    """

    def __init__(
        self,
        model: Model | None,
        data: ArrayLike,
        *,
        reference: ArrayLike | None = None,
        pixels: int = 32,
        method: str = "map",
        weight: float | None = None,
        noise_figure: float | None = None,
    ) -> None:
        request = check_options(method, "smoothness", weight, None, noise_figure)._replace(
            linear=True
        )
        frames = prepare(model, data, reference)
        if frames.reference is None and not frames.is_recording:
            frames = replace(frames, reference=frames.values[0], averaged=1)
        if (
            frames.reference is not None
            and not np.nan_to_num(frames.values - frames.reference).any()
        ):
            request = request._replace(noise=_guess_noise(frames))
            frames = replace(frames, notes=(*frames.notes, _ONE_FRAME))
        raster = Raster.of(frames.model.mesh, frames.setup, pixels)
        self.image, found = reconstruct(frames, request)
        made, cells = self.image, raster.cells[raster.inside]
        free = made if weight is None else reconstruct(frames, request._replace(weight=None))[0]
        if request.method == "map" and not frames.setup.anatomy and (free.weight or 0) > _BLANK:
            made, found = reconstruct(_add_objects(frames), request)
        assert frames.conversion and found.reduction
        self._made, self._conversion, self._reduction = made, frames.conversion, found.reduction
        self._inside, self._basis = raster.inside, np.ascontiguousarray(found.basis[:, cells])
        self._background = np.broadcast_to(background_of(made), len(made.mesh.cells))[cells]
        self._fewest = np.isfinite(frames.values).sum(axis=1).max() / 2

    def __call__(self, frame: ArrayLike) -> Floats:
        values, length = real_array("The frame", frame).ravel(), len(self._conversion.order)
        if len(values) != length:
            raise InputError(
                f"The frame must hold {length} values, as the first ones did, not {len(values)}. "
                "Check that nothing was cut off."
            )
        values = self._conversion(np.where(np.abs(values) < LARGEST, values, np.nan))
        pixels = np.full(self._inside.shape, np.nan)
        if np.isfinite(values).sum() > self._fewest:
            logs = self._reduction(values[None])[0] @ self._basis
            pixels[self._inside] = self._background * (ratios_of(self._made, logs) - 1)
        return pixels


def _guess_noise(frames: Frames) -> float:
    """Estimate the relative noise of a frame that is its own reference, and so shows no change.

    What breaks reciprocity is an upper bound. Without any, the frame was simulated or averaged.
    """
    data = Observations.of(replace(frames, reference=None), frames.values[:1], None)
    level = math.sqrt(data.noise.variance * data.count) if data.noise else 0.0
    return level if level > _FAIR**2 else _FAIR


def _add_objects(frames: Frames) -> Frames:
    """Add to some of the frames the change that an object would make."""
    frames, kept, used = usable(frames)
    model, domain, reference = frames.model, frames.setup.domain, frames.reference
    assert reference is not None
    points, sigma = model.mesh.centroids, homogeneous(model)(1.0)
    depths, z = domain.distance(points), 1e-3 * typical_width(frames.setup.electrodes)
    centres = np.random.default_rng(0).choice(points[depths > 0.3 * depths.max()], _COUNT)
    reach = np.linalg.norm(points - centres[:, None], axis=2) / (_RADIUS * domain.scale)
    empty, *others = (
        model.simulate(sigma * ratios, contact_impedance=z)
        for ratios in (1.0, *np.where(reach <= reach.min(axis=1, keepdims=True).clip(1), _RATIO, 1))
    )
    scale = np.median(np.abs(reference[used])) / np.median(np.abs(empty[used]))
    rows = frames.values[np.resize(sample_of(kept), _COUNT)]
    return replace(frames, values=rows + scale * (np.array(others) - empty), times=None)
