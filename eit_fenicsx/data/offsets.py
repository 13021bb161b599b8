"""Single-ended readings, whose ground differs from drive to drive."""

from collections.abc import Callable

import numpy as np
import scipy

from eit_fenicsx.arrays import Booleans, Floats, Numbers
from eit_fenicsx.data.rig.reciprocity import reciprocity_noise
from eit_fenicsx.problem.acquisition.conventions import Conventions
from eit_fenicsx.problem.acquisition.patterns import is_single_ended
from eit_fenicsx.problem.acquisition.protocol import Protocol, conventions


def centre_by_drive(values: Numbers, protocol: Protocol, used: Booleans) -> Numbers:
    """Subtract from (N,) or (F, N) values the mean of the used ones under the same drive."""
    return values - (_drive_mean_matrix(protocol, used) @ values.T).T[..., protocol.pairs[:, 0]]


def _drive_mean_matrix(protocol: Protocol, used: Booleans) -> "scipy.sparse.csr_array":
    index, drive = np.flatnonzero(used), protocol.pairs[used, 0]
    shares, shape = 1 / np.bincount(drive)[drive], (len(protocol.drives), len(protocol))
    return scipy.sparse.csr_array((shares, (drive, index)), shape)


def centred_protocol(protocol: Protocol, used: Booleans) -> Protocol:
    """Build the protocol that reads what `centre_by_drive` makes of this one's used values."""
    drive, rows = protocol.pairs[:, 0], protocol.measures[protocol.pairs[:, 1]]
    counts = np.bincount(drive[used], minlength=len(protocol.drives))
    means = np.zeros(protocol.drives.shape)
    np.add.at(means, drive[used], rows[used] / counts[drive[used], None])
    if (np.ptp(means, axis=1) < 1e-12).all():  # the model's own ground
        return protocol
    # A lone reading is all offset. It is left out, but its pattern must not be zero.
    shifted = np.where((used & (counts[drive] > 1))[:, None], rows - means[drive], rows)
    measures, reading = np.unique(shifted, axis=0, return_inverse=True)
    kept = Conventions(
        polarity=conventions(protocol).polarity, exclude=conventions(protocol).exclude
    )
    pairs = np.column_stack([drive, reading.ravel()])
    return Protocol(protocol.drives, measures, pairs, _conventions=kept)


def has_offsets(values: Floats, protocol: Protocol, used: Booleans) -> bool:
    """Whether a frame's means over each drive are more than its noise explains."""
    means = (values - centre_by_drive(values, protocol, used))[used]
    if np.linalg.norm(means) <= 1e-9 * np.linalg.norm(values[used]):
        return False
    noise = reciprocity_noise(protocol, centre_by_drive(values, protocol, used), used.astype(float))
    return noise is None or bool(means @ means > 4 * len(protocol.drives) * noise.variance)


def without_offsets(
    protocol: Protocol, frames: Numbers, typical: Floats, base: Numbers | None, notes: list[str]
) -> tuple[Protocol, Callable[[Numbers], Numbers] | None]:
    """Return the protocol for centred values and the function that centres them, if needed."""
    used = np.isfinite(typical if base is None else typical + base)
    if not used.any():
        return protocol, None
    grounded = centred_protocol(protocol, used)
    if grounded is protocol:
        samples = [*frames[:: max(len(frames) - 1, 1)], *([] if base is None else [base])]
        if np.iscomplexobj(frames):  # `typical` has another phase, so it can fill no gap
            parts = [(p, used & np.isfinite(f)) for f in samples for p in (f.real, f.imag)]
        else:
            parts = [(np.where(np.isfinite(frame), frame, typical), used) for frame in samples]
        if not any(has_offsets(part, protocol, present) for part, present in parts):
            return protocol, None
        notes.append("Each drive has its own offset, which is taken out.")
    drive = protocol.pairs[:, 0]
    kept = np.where(used & (np.bincount(drive, used)[drive] > 1), 1.0, np.nan)
    means = _drive_mean_matrix(protocol, used)

    def centring(values: Numbers) -> Numbers:
        values = values - (means @ values.T).T[..., drive]
        values *= kept
        return values

    return grounded, centring


def reciprocity_error(protocol: Protocol, values: Floats, used: Booleans) -> float | None:
    """The root mean square difference of two readings that should be equal, over that of all."""
    if is_single_ended(protocol):
        values, protocol = centre_by_drive(values, protocol, used), centred_protocol(protocol, used)
    if not (size := np.linalg.norm(values[used])):
        return None
    noise = reciprocity_noise(protocol, values / size, used.astype(float))
    return None if noise is None else float(np.sqrt(2 * noise.variance * used.sum()))
