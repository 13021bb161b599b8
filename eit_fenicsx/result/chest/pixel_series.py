"""Every frame's pixels in the layout of a Dräger `.bin` file, which eitprocessing loads."""

from pathlib import Path

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.result.chest.breathing import Breathing, pixel_factors
from eit_fenicsx.result.chest.grid import PIXELS

# The first frame's event, since the layout has no header.
_LABEL = b"eit-fenicsx pixels 1".ljust(30)  # readers strip spaces, and would show NULs
_FRAME = np.dtype(
    [
        ("days", "<f8"),
        ("unused", "<f4"),
        ("pixels", "<f4", (PIXELS, PIXELS)),
        ("turn", "<i4"),  # −1 after breathing out, 1 after breathing in
        ("event", "<i4"),
        ("event_text", "S30"),
        ("timing_error", "<i4"),
        ("ventilator", "<f4", 52),
    ]
)
_ABSENT, _DAY, _BATCH = -3.4e38, 86400.0, 1024
NEEDS_RATE = "A .bin file holds times, and the frame rate is unknown. Give `frame_rate=`."


def write_pixel_series(path: Path, result: Breathing) -> None:
    """Write each frame's pixels at the time of day of the recording's own clock.

    Outside the chest pixels are 0. A lost frame repeats its neighbour, with the error flag. Any
    events, pressure and flow are kept.
    """
    if result.frame_rate is None:
        raise InputError(NEEDS_RATE)
    coefficients, basis, inside = pixel_factors(result.images)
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
    signals = (result.pressure, 1 / 1.01972), (result.flow, 60.0)  # in mbar and L/min
    with path.open("wb") as stream:
        for first in range(0, slots[-1] + 1, _BATCH):
            wanted = np.arange(first, min(first + _BATCH, slots[-1] + 1))
            source = kept[(np.searchsorted(slots[kept], wanted, side="right") - 1).clip(0)]
            frames, is_lost = np.zeros(len(wanted), _FRAME), slots[source] != wanted
            frames["days"] = (result._start_time % _DAY + wanted / result.frame_rate) / _DAY
            frames["pixels"] = np.tensordot(coefficients[source] - result._level, basis * inside, 1)
            frames["turn"], frames["timing_error"] = turns[source] * ~is_lost, is_lost
            frames["event"] = np.searchsorted(marked, wanted, side="right")
            frames["event_text"] = np.where(
                np.isin(wanted, [0, *marked]), texts[frames["event"]], b" " * len(_LABEL)
            )
            frames["ventilator"] = _ABSENT
            for k, (values, factor) in enumerate(signals):
                if values is not None:
                    frames["ventilator"][:, k] = np.nan_to_num(factor * values[source], nan=_ABSENT)
            stream.write(frames.tobytes())
