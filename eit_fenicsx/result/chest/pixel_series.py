"""Every frame's pixels in the layout of a Dräger `.bin` file, which eitprocessing loads."""

from pathlib import Path

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.result.chest.breathing import Breathing, pixel_factors
from eit_fenicsx.storage.clock import DAY
from eit_fenicsx.storage.draeger_pixels import CMH2O_PER_MBAR, describe_frame

# The first frame's event, since the layout has no header.
_LABEL = b"eit-fenicsx pixels 1".ljust(30)  # readers strip spaces, and would show NULs
_FRAME = describe_frame(ventilator_values=52)
_ABSENT, _BATCH = -3.4e38, 1024
NEEDS_RATE = "A .bin file holds times, and the frame rate is unknown. Give `frame_rate=`."


def write_pixel_series(path: Path, result: Breathing) -> None:
    """Write each frame's pixels at the time of day of the recording's own clock.

    Outside the chest pixels are 0. A lost frame repeats its neighbour, with the error flag. Any
    events, pressure and flow are kept.
    """
    if result.frame_rate is None:
        raise InputError(NEEDS_RATE)
    coefficients, basis, inside = pixel_factors(result.images)
    basis = (basis * inside).reshape(len(basis), -1)
    slots = np.rint(result.times * result.frame_rate).astype(int)
    kept = np.flatnonzero(np.isfinite(result.waveform))
    turns = np.zeros(len(slots), dtype=int)
    turns[result._turns] = [-1, 1, -1]
    # The first frame holds the label, so an event there moves to the second.
    events = {max(round(t * result.frame_rate), 1): text for t, text in sorted(result.events)}
    marked, label = list(events), _LABEL if result.unit == "%" else b""
    texts = np.array(
        [t.ljust(30) for t in (label, *(t.encode("cp1252", "replace") for t in events.values()))],
        "S30",
    )
    signals = (result.pressure, 1 / CMH2O_PER_MBAR), (result.flow, 60.0)  # in mbar and L/min
    with path.open("wb") as stream:
        for first in range(0, slots[-1] + 1, _BATCH):
            wanted = np.arange(first, min(first + _BATCH, slots[-1] + 1))
            source = kept[(np.searchsorted(slots[kept], wanted, side="right") - 1).clip(0)]
            frames, is_lost = np.zeros(len(wanted), _FRAME), slots[source] != wanted
            frames["days"] = (result._start_time % DAY + wanted / result.frame_rate) / DAY
            frames["pixels"] = (coefficients[source] - result._level) @ basis
            frames["turn"], frames["timing_error"] = turns[source] * ~is_lost, is_lost
            frames["event"] = np.searchsorted(marked, wanted, side="right")
            frames["text"] = np.where(
                np.isin(wanted, [0, *marked]), texts[frames["event"]], b" " * len(_LABEL)
            )
            frames["ventilator"] = _ABSENT
            for k, (values, factor) in enumerate(signals):
                if values is not None:
                    frames["ventilator"][:, k] = np.nan_to_num(factor * values[source], nan=_ABSENT)
            stream.write(frames.tobytes())
