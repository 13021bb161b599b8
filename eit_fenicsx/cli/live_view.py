"""How `eit live` shows its frames to a person: as a picture in the terminal, or else as lines."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.segment import Segment
from rich.style import Style
from rich.text import Text

import eit_fenicsx as eit
from eit_fenicsx.arrays import Floats
from eit_fenicsx.cli.flags import with_flags

_REDRAWS = 10  # a second
_QUIET = 2.0  # s without a frame, after which the view says so
_HALF_LIFE = 5.0  # s, in which the colour scale falls by half towards the present peak
_FAULTS, _TEXT_ROWS = 4, 12
# From a fall of the conductivity to a rise. Terminals without colour show the characters.
_COLOURS = "#053061 #2166ac #4393c3 #92c5de #d1e5f0 #f7f7f7 #fddbc7 #f4a582 #d6604d #b2182b #67001f"
_SHADES = "==--...++##"


def describe_counts(counts: Counter[str]) -> str:
    """Write how many frames had each status."""
    parts = ", ".join(f"{n:,} {status.replace('_', ' ')}" for status, n in counts.most_common())
    return f"{counts.total():,} frames: {parts}." if counts else "No frames."


def _describe_frame(frame: "eit.LiveFrame") -> str:
    if frame.position is None:
        return f"{frame.status.replace('_', ' ')}. {with_flags(frame.message)}".strip()
    place = ", ".join(f"{axis} = {m:+.3g}" for axis, m in zip("xyz", frame.position, strict=False))
    return f"ok. Strongest change {frame.change:+.3g} S/m at {place} m."


def print_changes() -> Callable[["eit.LiveFrame"], None]:
    """Make a function that prints a frame if its status is new, or else one a second."""
    last: tuple[object, float] = None, 0.0

    def show(frame: "eit.LiveFrame") -> None:
        nonlocal last
        state, now = (frame.status, frame.electrodes), time.monotonic()
        if state != last[0] or now > last[1] + 1:
            last = state, now
            print(f"Frame {frame.frame}: {_describe_frame(frame)}", flush=True)

    return show


class TerminalView:
    """A picture of the latest sound frame, with the latest faults. Its block gets the function that
    takes frames. A thread of its own draws, so a slow terminal never holds the frames up."""

    def __init__(self, stream: "eit.LiveStream", source: str) -> None:
        self._stream, self._source, self._counts = stream, source, Counter[str]()
        self._latest: eit.LiveFrame | None = None
        self._imaged: eit.LiveFrame | None = None
        self._faults = deque[tuple[int, "eit.LiveFrame"]](maxlen=_FAULTS)  # spells: first, last
        self._marks = deque[tuple[float, int]](maxlen=2 * _REDRAWS)  # a time and a count
        self._limit = 0.0

    def __enter__(self) -> Callable[["eit.LiveFrame"], None]:
        self._live = Live(self, console=Console(), refresh_per_second=_REDRAWS)
        self._live.start()
        return self._take

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def _take(self, frame: "eit.LiveFrame") -> None:
        self._counts[frame.status] += 1
        if frame.message:
            is_same = self._latest is not None and self._latest.message == frame.message
            self._faults.append((self._faults.pop()[0] if is_same else frame.frame, frame))
        self._latest, self._imaged = frame, self._imaged if frame.pixels is None else frame

    def __rich_console__(self, _: Console, options: ConsoleOptions) -> RenderResult:
        latest, imaged, counts = self._latest, self._imaged, Counter(dict(self._counts))
        yield Text(f"{self._source}: {self._describe_flow(counts.total())}", "bold")
        if imaged and imaged.pixels is not None:
            fallen = self._limit * 0.5 ** (1 / (_REDRAWS * _HALF_LIFE))
            self._limit = max(abs(imaged.change or 0), fallen, 1e-300)
            side = min(2 * (options.size.height - _TEXT_ROWS), options.max_width, 48)
            yield from _draw(imaged.pixels / self._limit, max(side, 8), self._live.console)
            yield Text(f"Blue is a fall and red a rise, of up to {self._limit:.2g} S/m.", "dim")
        if latest:
            style = "red" if latest.message else "green"
            yield Text(f"Frame {latest.frame}: {_describe_frame(latest)}", style)
            yield Text(describe_counts(counts))
        for first, last in list(self._faults):
            frames = f"Frames {first}-{last.frame}" if first < last.frame else f"Frame {first}"
            line = f"{frames}: {_describe_frame(last)}"
            yield Text(line, "yellow", no_wrap=True, overflow="ellipsis")
        yield Text("Ctrl-C ends it.", "dim")

    def _describe_flow(self, count: int) -> str:
        self._marks.append((now := time.monotonic(), count))
        if not self._stream.is_connected:
            return "the connection is lost, and is being tried again"
        if self._latest is None:
            return "waiting for the reference frames"
        start, before = self._marks[0]
        if (silence := now - self._latest.received) > _QUIET and before == count:
            return f"no frame for {silence:.0f} s"
        return f"{(count - before) / max(now - start, 1 / _REDRAWS):,.0f} frames a second"


def _draw(image: Floats, side: int, console: Console) -> Iterator[Segment]:
    """Draw values from −1 to 1, two rows to a line. Of a 3D image it draws the strongest layer."""
    if image.ndim == 3:
        image = image[np.nan_to_num(np.abs(image)).max(axis=(1, 2)).argmax()]
    index = ((np.arange(side - side % 2) + 0.5) * len(image) / (side - side % 2)).astype(int)
    top = len(_SHADES) - 1
    levels = np.nan_to_num(np.rint((image[np.ix_(index, index)] + 1) / 2 * top), nan=-1).astype(int)
    has_colour = console.color_system is not None and not console.no_color
    for upper, lower in zip(levels[::2].tolist(), levels[1::2].tolist(), strict=True):
        for pair in zip(upper, lower, strict=True):
            yield _draw_cell(*pair) if has_colour else Segment((_SHADES + " ")[max(pair)])
        yield Segment.line()


@cache
def _draw_cell(upper: int, lower: int) -> Segment:
    """Draw two pixels by their levels, of which −1 is outside the body."""
    above, below = ([*_COLOURS.split(), None][level] for level in (upper, lower))
    if above is None:
        return Segment("▄" if below else " ", Style(color=below))
    return Segment("▀", Style(color=above, bgcolor=below))
