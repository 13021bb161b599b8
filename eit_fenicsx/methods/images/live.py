"""A linear reconstruction that is prepared once, and then takes frames one at a time."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.data.frames import Frames, prepare
from eit_fenicsx.data.recording import sample_of, usable
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.priors.in_time import TimePrior
from eit_fenicsx.inverse.reference_state import homogeneous
from eit_fenicsx.inverse.temporal.space_time import CausalPosterior, DataModes
from eit_fenicsx.mesh.mesh import areas_in_view
from eit_fenicsx.methods.images.image import check_options, reconstruct
from eit_fenicsx.methods.images.in_time import read_data
from eit_fenicsx.methods.images.reconstruction import Reconstruction
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.checks import LARGEST, finite, positive, real_array
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.result.images.cell_image import background_of, ratios_of
from eit_fenicsx.result.images.raster import Raster
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.memory import check_memory

# Frames that ask for a larger weight than this hold no object, and would blank every later image.
_BLANK = 400.0
# The objects that stand in then: how many, their radius in units of the scale, and their σ/σ₀.
_COUNT, _RADIUS, _RATIO = 4, 0.2, 0.2
# The noise of a fair rig, relative to its frame, for a single frame that shows none.
_FAIR = 1e-3
# First frames of an unknown rate have their noise judged as if so many fell in a correlation time.
_FRAMES_A_TIME = 10
# So many columns of the matrix are found at once.
_COLUMNS = 256
_ONE_FRAME = (
    "One frame shows its noise only roughly, so later images may be smoother than they need be. "
    "Prepare the imager on several frames."
)


class LiveImager:
    """A linear imager. Call it with a frame (N,) for the `pixels` of its change, in S/m.

    The image is (pixels, pixels) with row 0 at the top, or in 3D (pixels, pixels, pixels), and is
    NaN outside the body. `data` (frames, N) are the rig's first frames, which settle the patterns,
    the noise and the regularisation. Without a `reference`, their mean is it. If they show an empty
    tank, the regularisation suits objects a fifth of its size. The `model`, `method`, `weight` and
    `noise_figure` are as for `image`.

    With a `correlation_time` in s, each image also draws on the frames before it, which lowers the
    noise. Give each call its frame's `time` in s, or else a `frame_rate` in Hz if the data lack it.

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
        correlation_time: float | None = None,
        frame_rate: float | None = None,
    ) -> None:
        request = check_options(method, "smoothness", weight, None, noise_figure, correlation_time)
        seconds, request = request.correlation_time, request._replace(correlation_time=None)
        request = request._replace(linear=True, stored_for="A live image")
        rate = None if frame_rate is None else positive("The frame rate", frame_rate, "Hz")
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
        reference = usable(frames)[0].reference
        assert reference is not None
        self._reference = self._conversion.restore(reference)
        self._rate, self._time = rate or frames.frame_rate, 0.0
        timed = replace(frames, frame_rate=self._rate)
        self._memory = None if seconds is None else _Memory(found, timed, cells, seconds)

    @property
    def reference(self) -> Floats:
        """The frame (N,) whose image is zero, in the order and the unit of your own frames."""
        return self._reference.copy()

    @property
    def inside(self) -> Booleans:
        """The mask of the pixels that lie in the body, in the shape of an image."""
        return self._inside.copy()

    @cached_property
    def matrix(self) -> Floats:
        """The reconstruction matrix (pixels², N), in S/m for each unit of your frames.

        `matrix @ (frame - reference)` is the flattened image of one frame, to first order and with
        no prior in time. In 3D it has pixels³ rows. Rows outside the body are zero, and so are the
        columns of values that are not used.
        """
        count, size = len(self._reference), np.abs(self._reference).max()
        check_memory(16 * self._inside.size * count, "The matrix", "Ask for fewer pixels.")
        matrix, rows = np.zeros((self._inside.size, count)), np.flatnonzero(self._inside)
        start = self._reduction.change(self._conversion(self._reference[None]))
        for some in np.array_split(np.arange(count), 1 + count // _COLUMNS):
            nudged = self._reference + size * (some[:, None] == np.arange(count))
            slopes = (self._reduction.change(self._conversion(nudged)) - start) / size
            logs = slopes @ self._reduction.onto @ self._basis
            matrix[np.ix_(rows, some)] = (self._background * logs).T
        return matrix

    def save_matrix(self, path: PathLike) -> None:
        """Write the `matrix` and the `reference` to `path`: `.npz`, `.mat` or `.h`.

        NumPy's and MATLAB's files also hold `inside`, and each pixel's `centres` (pixels², 2) in m.
        The C99 header holds floats, and a function `eit_image(frame, image)` that applies them.
        """
        from eit_fenicsx.result.images.matrix_file import write_matrix

        write_matrix(path, self.image, self.matrix, self._reference, self._inside)

    def __call__(self, frame: ArrayLike, time: float | None = None) -> Floats:
        """Image a `frame` (N,). Its `time` in s matters only to a prior in time.

        Without a time, each call counts as one frame at the frame rate. A frame of NaN then stands
        for a lost one. A time before the last one starts anew.
        """
        values, length = real_array("The frame", frame).ravel(), len(self._conversion.order)
        if len(values) != length:
            raise InputError(
                f"The frame must hold {length} values, as the first ones did, not {len(values)}. "
                "Check that nothing was cut off."
            )
        values = self._conversion(np.where(np.abs(values) < LARGEST, values, np.nan))
        pixels = np.full(self._inside.shape, np.nan)
        self._advance(time)
        if np.isfinite(values).sum() > self._fewest:
            if self._memory is None:
                logs = self._reduction(values[None])[0] @ self._basis
            else:
                logs = self._memory.add_frame(values, self._time)
            pixels[self._inside] = self._background * (ratios_of(self._made, logs) - 1)
        return pixels

    def _advance(self, time: float | None) -> None:
        if time is not None:
            self._time = finite("The time", time)
        elif self._rate:
            self._time += 1 / self._rate
        elif self._memory:
            raise InputError(
                "A prior in time needs to know when each frame was taken. Give the imager a "
                "`frame_rate=`, or each call its frame's time."
            )


class _Memory:
    """The causal prior in time, from a model's frames to log(σ/σ₀) in some cells."""

    def __init__(
        self, found: Reconstruction, first: Frames, cells: Integers, seconds: float
    ) -> None:
        (first, kept, _), model = usable(first), found.frame_model
        assert model and found.reduction
        interval = 1 / first.frame_rate if first.frame_rate else seconds / _FRAMES_A_TIME
        times = np.asarray(interval * kept) if first.times is None else first.times[kept]
        prior = TimePrior(times, seconds)
        modes = DataModes.of(model.posterior, model.instrument)
        modes = modes.choose_fresh_share(read_data(found, first, kept), prior)
        self._posterior = CausalPosterior(modes, prior)
        self._reduction = found.reduction._replace(onto=model.to_data @ modes.analysis)
        self._basis = modes.synthesis @ model.to_coefficients @ found.basis[:, cells]

    def add_frame(self, values: Floats, time: float) -> Floats:
        return self._posterior.update(self._reduction(values[None])[0], time) @ self._basis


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
    depths = depths * (areas_in_view(model.mesh) > 0)  # not in a half-space's padding
    centres = np.random.default_rng(0).choice(points[depths > 0.3 * depths.max()], _COUNT)
    reach = np.linalg.norm(points - centres[:, None], axis=2) / (_RADIUS * domain.scale)
    empty, *others = (
        model.simulate(sigma * ratios, contact_impedance=z)
        for ratios in (1.0, *np.where(reach <= reach.min(axis=1, keepdims=True).clip(1), _RATIO, 1))
    )
    scale = np.median(np.abs(reference[used])) / np.median(np.abs(empty[used]))
    rows = frames.values[np.resize(sample_of(kept), _COUNT)]
    return replace(frames, values=rows + scale * (np.array(others) - empty), times=None)
