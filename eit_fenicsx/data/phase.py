"""The phase that a frame's complex readings share. Without it they look like real ones."""

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers

# A phase and its opposite differ only in polarity. The one within 90° of this is taken, as both
# bodies and instruments lag.
_CENTRE = np.radians(-20)
_LEADS = np.radians(0.5)  # more than the scatter of the channels explains


def common_phase(frame: Numbers) -> float:
    """Estimate the phase that a frame's readings share, in radians.

    It is taken from the steps between readings, which are free of offsets. No step may outweigh the
    rest.
    """
    steps = np.diff(frame[np.isfinite(frame)])
    if not len(steps := steps[steps != 0]):
        return 0.0
    steps = steps / np.maximum(np.abs(steps), np.median(np.abs(steps)))
    return float(_CENTRE + np.angle(np.sum(steps**2) * np.exp(-2j * _CENTRE)) / 2)


def in_phase(frames: Numbers) -> Floats:
    """The real parts of (N,) or (F, N) values, once each frame's common phase is taken out."""
    if not np.iscomplexobj(frames):
        return frames
    phases = np.apply_along_axis(common_phase, -1, frames)
    return (frames * np.exp(-1j * phases)[..., None]).real


def note_leading_phase(frame: Numbers) -> list[str]:
    """Warn if the voltages lead the current, as no body's do."""
    if not np.iscomplexobj(frame) or (phase := common_phase(frame)) < _LEADS:
        return []
    return [
        f"The voltages lead the current by {np.degrees(phase):.2g}°, but a body's lag. Either the "
        "instrument shifts the phase, or it stores the imaginary part with the opposite sign, "
        "which would reverse changes of permittivity."
    ]
