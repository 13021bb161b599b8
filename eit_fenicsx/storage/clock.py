"""Times of day in text."""

import re
from datetime import date

import numpy as np

from eit_fenicsx.arrays import Floats

DAY = 86_400.0  # s
_CLOCK = re.compile(
    r"(?:(\d{4})[-/.](\d\d)[-/.](\d\d)\.?[t ]+|(?<![\d.:]))"
    r"(\d\d?):(\d\d):(\d\d(?:\.\d+|,\d+(?=[;\t\]\" ]))?)(?: ?([ap])m\b)?"
)


def clock_time(text: str) -> float:
    """Parse a line's first time of day to s, with any date that starts with its year, or NaN."""
    if not (match := _CLOCK.search(text[:200].lower())):
        return np.nan
    year, month, day, hours, minutes, seconds, half = match.groups()
    try:
        days = date(int(year), int(month), int(day)).toordinal() - 730_000 if year else 0
    except ValueError:
        return np.nan
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    return DAY * days + 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", "."))


def unwrap_midnight(seconds: Floats) -> Floats:
    """Count times in s from the first one's midnight, so that they keep rising past the next.

    They are rounded to 1 µs, and NaN stays NaN.
    """
    with np.errstate(all="ignore"):
        first = np.r_[seconds[np.isfinite(seconds)], 0][0]
        days = np.cumsum(np.diff(seconds, prepend=first) < -DAY / 2)
        return (seconds - first + DAY * days).round(6) + round(first % DAY, 6)
