"""The public entry to tracking: find the object, fit its path, and judge each frame."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.data.frames import Frames, prepare
from eit_fenicsx.data.recording import usable
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.approximation_errors import FLOOR, image_errors
from eit_fenicsx.inverse.evidence import Hyperprior
from eit_fenicsx.inverse.noise.model import noise_along
from eit_fenicsx.inverse.noise.stated import StatedNoise
from eit_fenicsx.inverse.priors.in_time import TimePrior
from eit_fenicsx.inverse.temporal.space_time import DataModes
from eit_fenicsx.methods.fits.tuning import DETECTION, VAGUE_SIZE
from eit_fenicsx.methods.images import cells
from eit_fenicsx.methods.images.changes import Changes
from eit_fenicsx.methods.images.reconstruction import ImageRequest
from eit_fenicsx.methods.images.tank import INSTRUMENT
from eit_fenicsx.methods.tracks.balls import Circles, Spheres
from eit_fenicsx.methods.tracks.follow import PathFit, TrackedFrames, TrackNoise, follow_path
from eit_fenicsx.methods.tracks.search import Sighting, find_object
from eit_fenicsx.model.model import Model
from eit_fenicsx.model.variants import draft
from eit_fenicsx.problem.bodies.domain import patches
from eit_fenicsx.result.provenance import package_versions
from eit_fenicsx.result.track import Track

# The drift of the background since the reference, as a share: none if the data allow.
_DRIFT = Hyperprior(1e-5, most=cells.LEVEL, start=1e-3)
# One ball fits poorly if it leaves this share of its signal, beyond the noise. In real tanks whose
# size and depth are not stated it leaves about half as much.
_POOR = 0.3
# A good rig's readings wander by about this share as the water moves and the contacts settle.
_WANDERING = 3e-3
# A frame is spoilt if it leaves so many times the χ² of the median frame, and is poor besides.
_SPOILT = 10.0
# The first look at the noise takes it as slow if it lasts about so many frames.
_SLOW = 10


def track(
    model: Model | None,
    data: ArrayLike,
    *,
    reference: ArrayLike | None = None,
    noise: StatedNoise = None,
) -> Track:
    """Follow one object through a recording, as a circle or in 3D a sphere. Check `status`.

    `data` is (frames, N) in V with NaN where missing, or what `read` returns. `reference` holds one
    or more frames of the body without the object. `noise` and the default setup, for a `model` of
    None, are as for `invert`.

    The centre and the size follow a smooth prior in time, and the data choose how smooth. The
    conductivity is the same in all frames. Without a frame rate, frames count as evenly spaced.
    """
    frames = prepare(model, data, reference)
    _check_recording(frames)
    frames = _leave_out_wild_frames(replace(frames, model=draft(frames.model)))
    changes, (_, kept, used) = Changes.of(frames, noise, stored_for="Tracking"), usable(frames)
    times = np.arange(len(frames.values), dtype=float) if frames.times is None else frames.times
    state, fit = changes.state, None
    respond = (Circles if state.model.mesh.dim == 2 else Spheres)(state)
    first = _estimate_noise(changes, times, kept)
    whitening = first.model.whitening(len(state.voltages), first.variances)
    seen = find_object(respond, changes.values[kept], whitening, first.constant)

    errors = image_errors(state, changes.sample, FLOOR)
    errors += noise_along("level", state.voltages[:, None], _DRIFT)
    chosen, spoilt = np.flatnonzero(seen.is_present), 0
    while len(chosen):
        rows = kept[chosen]
        readings = TrackedFrames(
            times[rows], changes.values[rows], np.isnan(frames.values[rows][:, used])
        )
        start = Sighting(seen.is_present, seen.sign, seen.radii[chosen], seen.centres[chosen])
        fit = follow_path(PathFit.start(respond, readings, first, start), errors)
        is_spoilt = _find_spoilt_frames(fit) & (not spoilt)  # once, to bound the time
        is_sound = _find_clear_stretches(fit, chosen) & ~is_spoilt & (not _is_drift(fit))
        if is_sound.all():
            break
        chosen, spoilt, fit = chosen[is_sound], spoilt + int(is_spoilt.sum()), None
    notes = [f"{spoilt} frames are not explained by the object, and are left out."] * bool(spoilt)
    return _describe_track(frames, changes, fit, kept[chosen], len(kept) - spoilt, notes)


def _check_recording(frames: Frames) -> None:
    if not frames.is_recording:
        raise InputError("A track needs a recording, but the data hold one frame. Use invert.")
    if frames.frequencies is not None and np.ptp(frames.frequencies):
        raise InputError("The data are a sweep. Choose a frequency with `variable=`.")
    if frames.reference is None:
        raise InputError("A track needs the body without the object. Give a `reference=`.")


def _leave_out_wild_frames(frames: Frames) -> Frames:
    """Leave out frames whose change is larger than the reference, which would spoil the noise."""
    assert frames.reference is not None
    sizes = np.nansum((frames.values - frames.reference) ** 2, axis=1)
    is_wild = sizes > max(np.nansum(frames.reference**2), _SPOILT * np.median(sizes))
    if not is_wild.any():
        return frames
    note = (
        f"{is_wild.sum()} frames change far more than an object can make them, and count as lost."
    )
    values = np.where(is_wild[:, None], np.nan, frames.values)
    return replace(frames, values=values, notes=(*frames.notes, note))


def _estimate_noise(changes: Changes, times: Floats, kept: Integers) -> TrackNoise:
    """Take the noise of a linear image, which needs no idea of the object."""
    linear = cells.solve_linear(changes.state, changes.sample, ImageRequest()).linear
    memory = TimePrior(times[kept], _SLOW * float(np.median(np.diff(times))))
    fresh = DataModes.of(linear, INSTRUMENT).choose_fresh_share(changes.values[kept], memory).fresh
    return TrackNoise(linear.noise, linear.variances, max(fresh, 0.1), 0.0, 1 - fresh, memory)


def _find_clear_stretches(fit: PathFit, numbers: Integers) -> Booleans:
    """Tell which frames lie in an unbroken stretch whose object is more than noise could make."""
    noise, is_clear = fit.noise, np.zeros(len(numbers), bool)
    before, after = (fit.whitening.apply(v.T).T for v in (fit.readings.changes, fit.left))

    def measure(errors: Floats) -> float:
        """The χ² of a stretch, counting slow errors as if they did not average out at all."""
        mean, own = errors.mean(axis=0), noise.fresh + len(errors) * noise.slow
        shared = own / len(errors) + noise.constant
        return float(np.sum((errors - mean) ** 2) / own + mean @ mean / shared)

    for stretch in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers) > 1) + 1):
        is_clear[stretch] = measure(before[stretch]) - measure(after[stretch]) > DETECTION
    return is_clear


def _find_spoilt_frames(fit: PathFit) -> Booleans:
    left, whole = (np.sum(fit.whiten(v) ** 2, axis=1) for v in (fit.left, fit.readings.changes))
    return (left > _SPOILT * np.median(left)) & (left > _POOR**2 * whole)


def _judge_misfit(fit: PathFit) -> tuple[float, bool]:
    """Find the share of the change that the track leaves, and whether that is too much."""
    state = fit.respond.state
    B, changes = state.readings.expansion, fit.readings.changes
    left, whole = B @ fit.left.T, B @ changes.T
    nuisances = B @ np.column_stack([state.voltages, state.contact_jacobian])
    nuisances /= np.linalg.norm(nuisances, axis=0) + 1e-300
    rest = left - nuisances @ np.linalg.lstsq(nuisances, left, rcond=1e-2)[0]
    # Reciprocity shows the noise. Without it, what changes from frame to frame does.
    if state.readings.noise is not None:
        noise = np.sum(B @ state.readings.noise * B) * len(changes)
    else:
        noise = np.sum(np.diff(left) ** 2)
    is_poor = np.sum(rest**2) > _POOR**2 * np.sum((whole - left) ** 2) + 1.5 * noise
    return math.sqrt(np.sum(rest**2) / np.sum(whole**2)), bool(is_poor)


def _is_drift(fit: PathFit) -> bool:
    """Whether the ball explains the change poorly, and is no stronger than a rig's drift."""
    B, signal = fit.respond.state.readings.expansion, fit.readings.changes - fit.left
    size = np.sqrt(np.mean((signal @ B.T) ** 2) / np.mean((B @ fit.respond.state.voltages) ** 2))
    return bool(size < _WANDERING) and _judge_misfit(fit)[1]


def _describe_track(
    frames: Frames,
    changes: Changes,
    fit: PathFit | None,
    found: Integers,
    sound: int,
    notes: list[str],
) -> Track:
    """Put the result together. Of so many `sound` frames, those `found` hold the object."""
    model, residual, status = changes.state.model, 1.0, "no_anomaly"
    parameters, std = np.full((2, len(frames.values), model.mesh.dim + 2), np.nan)
    options: dict[str, Any] = {"backend": model.backend, "quality": model.quality}
    options |= {"order": model.order, "cells": len(model.mesh.cells)}
    if fit is not None:
        parameters[found], std[found], (residual, is_poor) = (
            fit.balls,
            fit.find_std(),
            _judge_misfit(fit),
        )
        status = "poor_fit" if is_poor else fit.status
        if absent := sound - len(found):
            notes.append(f"{absent} frames show no object.")
        if np.median(std[found, 0] / parameters[found, 0]) > VAGUE_SIZE:
            notes.append("The data cannot separate size from contrast, so both follow their prior.")
        if _has_one_ring(frames):
            notes.append(
                "The electrodes lie in one plane, so the object may be on either side of it, "
                "whatever its error bars say."
            )
    return Track(
        setup=changes.setup,
        status=status,
        parameters=parameters,
        std=std,
        times=frames.times,
        background=float(changes.state.background.real),
        correlation_time=None if fit is None else fit.prior.in_time.correlation_time,
        relative_residual=residual,
        is_calibrated=frames.is_calibrated,
        warnings=(*changes.notes, *notes),
        options=options,
        versions=package_versions(),
    )


def _has_one_ring(frames: Frames) -> bool:
    domain = frames.setup.domain
    centres = [patch.mean(axis=(0, 1)) for patch in patches(domain, frames.setup.electrodes)]
    spreads = np.linalg.svd(centres - np.mean(centres, axis=0), compute_uv=False)
    return domain.dim == 3 and bool(spreads[-1] < 0.02 * spreads[0])
