"""The linear images of a recording, each of which draws on the frames before and after it."""

from functools import partial

import numpy as np

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.data.recording import usable
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.priors.in_time import TimePrior
from eit_fenicsx.inverse.temporal.space_time import SpaceTimePosterior
from eit_fenicsx.methods.images.gaps import correct_fills, fill_gaps
from eit_fenicsx.methods.images.reconstruction import FrameModel, Reconstruction

# The frames' errors differ at the ends and beside gaps. So many patterns describe that closely.
_PATTERNS = 6


def smooth_in_time(found: Reconstruction, frames: Frames, seconds: float) -> Reconstruction:
    """Replace images of single frames by those under a prior with this correlation time."""
    (frames, kept, _), model = usable(frames), found.frame_model
    assert model and frames.times is not None
    prior, data = TimePrior(frames.times[kept], seconds), read_data(found, frames, kept)
    posterior = SpaceTimePosterior.of(model.posterior, model.instrument, data, prior)
    data = posterior.smooth(_refill_gaps(found, frames.values, kept, data, posterior))
    found = model.reconstruct(posterior.modes.posterior)
    model = found.frame_model or model
    coefficients, count = found.coefficients.copy(), model.to_coefficients.shape[1]
    coefficients[kept, :count] = (data + model.shift) @ model.to_coefficients
    by_mode = posterior.modes.synthesis @ model.to_coefficients @ found.basis[:count]
    return found._replace(
        coefficients=coefficients,
        errors=partial(_find_typical_errors, model, posterior),
        frame_errors=partial(_compare_frames, posterior, by_mode, kept, len(coefficients)),
    )


def read_data(found: Reconstruction, frames: Frames, kept: Integers) -> Floats:
    """Reduce the frames `kept` to the data (kept, n) of the image's posterior."""
    assert found.frame_model and found.reduction
    reduction = found.reduction._replace(onto=found.frame_model.to_data)
    values = reduction.of_recording(frames.values, kept)[kept]
    return stack_parts(values.T).T - found.frame_model.shift


def _refill_gaps(
    found: Reconstruction, frames: Numbers, kept: Integers, data: Floats, at: SpaceTimePosterior
) -> Floats:
    """Let missing values follow the whole recording. So far each follows its own frame alone."""
    model, reduction = found.frame_model, found.reduction
    assert model and reduction
    batches = (
        reduction.change(frames[some]) for some in np.array_split(kept, 1 + len(kept) // 256)
    )
    rows = np.flatnonzero(np.concatenate([np.isnan(batch).any(axis=1) for batch in batches]))
    if not len(rows):
        return data
    changes, parts = reduction.change(frames[kept[rows]]), np.eye(1 + np.iscomplexobj(frames))
    missing = np.tile(np.isnan(changes), len(parts))
    filled = stack_parts(fill_gaps(changes, reduction.precision()).T).T
    to_data, to_values = np.kron(parts, model.to_data), np.kron(parts, model.to_values)
    # What the reduction drops is noise alone. It ties a missing value to its reciprocal one.
    dropped, modes = np.eye(len(to_data)) - to_data @ to_values, at.modes
    variance = np.mean(modes.fresh_variances * np.sum((modes.synthesis @ to_values) ** 2, axis=1))
    ties = dropped @ dropped.T / variance

    def spread(values: Floats) -> Floats:
        whole = np.zeros(data.shape)
        whole[rows] = values @ to_data
        return whole

    def weigh(values: Floats, whole: Floats) -> Floats:
        return at.weigh(whole)[rows] @ to_data.T + values @ ties

    alone = to_data @ modes.analysis
    steps = correct_fills(
        missing, weigh(filled, data), lambda v: weigh(v, spread(v)), alone @ alone.T + ties
    )
    return data + spread(steps)


def _find_typical_errors(model: FrameModel, at: SpaceTimePosterior) -> Numbers:
    """Find the errors (cells,) of the median frame, as those of one frame with less noise."""
    errors = model.reconstruct(at.single_frame(at.typical)).errors
    assert callable(errors)
    return errors()


def _compare_frames(
    at: SpaceTimePosterior, by_mode: Numbers, kept: Integers, count: int
) -> Numbers:
    """Factor each frame's variance of log σ, less the median frame's.

    Returns (k, frames + cells): the amount of each of k patterns in each frame, and the patterns.
    `by_mode` (n, cells) holds the image of each mode. Imaginary parts are of the phase.
    """
    excess = (at.unexplained - at.typical) / (1 - at.modes.fresh_variances)
    powers = by_mode.real**2 + (1j * by_mode.imag**2 if np.iscomplexobj(by_mode) else 0)
    sizes = np.linalg.norm(powers, axis=1)
    strongest = np.linalg.svd(excess * sizes, full_matrices=False)[0][:, :_PATTERNS]
    amounts = np.zeros((count, strongest.shape[1]))
    amounts[kept] = strongest
    return np.hstack([amounts.T, strongest.T @ excess @ powers])
