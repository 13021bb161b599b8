"""A source's frames with their numbers and times, and at the pace of a replay."""

import math
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from eit_fenicsx.arrays import Floats
from eit_fenicsx.live.sources import ArraySource, LineSource

_USUAL_RATE = 25.0  # Hz, at which frames without times are replayed
_PAUSE = 2.0  # s. A longer wait between frames is a break, which a replay cuts short.
_RUSH = 0.1  # s that a replay makes up for, once it has been held up


class Arrival(NamedTuple):
    number: int  # from 1
    time: float  # s since the first frame, or NaN
    received: float  # s, by the monotonic clock
    values: Floats | None
    damage: str  # to its line, if it has no values
    line: int


def time_frames(source: LineSource | ArraySource, origin: float | None) -> Iterator[Arrival]:
    """Number and time the frames. Those of a connection have arrived in s since its `origin`.

    A known rate is steadier than the times of arrival, but does not know of breaks.
    """
    seconds, stamp = 0.0, math.nan
    for number, raw in enumerate(source, start=1):
        assert source.template
        rate, step, stamp = source.template.frame_rate, raw.time - stamp, raw.time
        is_exact = isinstance(source, ArraySource) and step > 0
        if rate and not (is_exact or step > _PAUSE + 1 / rate):
            step = 1 / rate
        if number > 1 or not (rate or math.isfinite(stamp)):
            seconds += step
        received = time.monotonic() if origin is None else origin + stamp
        yield Arrival(number, seconds, received, raw.values, raw.damage, raw.line)


def pace_frames(
    frames: Iterator[Arrival], speed: float, ended: threading.Event
) -> Iterator[Arrival]:
    """Hold each frame back until it is due at `speed` times the recorded pace."""
    due, last = time.monotonic(), 0.0
    for frame in frames:
        step, last, now = frame.time - last, frame.time, time.monotonic()
        due = max(due + (min(step, _PAUSE) if step >= 0 else 1 / _USUAL_RATE) / speed, now - _RUSH)
        ended.wait(due - now)
        yield frame._replace(received=min(due, time.monotonic()))
