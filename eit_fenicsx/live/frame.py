"""One frame of a stream, as users get it."""

from dataclasses import dataclass, field

from eit_fenicsx.arrays import Floats


@dataclass(frozen=True, eq=False)
class LiveFrame:
    """One frame of a `LiveStream`. Only one whose `status` is "ok" has an image.

    The `status` is "reference", "ok", or what is wrong. With its line: "cut", "merged" or
    "garbled". With its values: "incomplete", "repeated", "stuck", "saturated", "lost_drive",
    "open", "dead", "rescaled", "unreliable" (some electrodes') or "inconsistent". A frame before
    reference frames that prove bad is "unreferenced".
    """

    frame: int  # from 1, at the first whole one. Damaged lines count too.
    status: str
    time: float  # s since the first frame, or NaN if a file does not say
    received: float  # s, by `time.monotonic`
    values: Floats | None = field(default=None, repr=False)  # (N,), unless the line is damaged
    electrodes: tuple[int, ...] = ()  # those at fault, from 1
    message: str = ""  # what is wrong, and the remedy
    pixels: Floats | None = field(default=None, repr=False)  # as `LiveImager` gives them, in S/m
    position: tuple[float, ...] | None = None  # (x, y) or (x, y, z) of the strongest change, in m
    change: float | None = None  # there, in S/m
