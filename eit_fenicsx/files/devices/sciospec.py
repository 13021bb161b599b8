"""Sciospec's text files, of one frame each.

The codes of the measure modes and boundaries are those of the device's command 0xB0 0x08, as the
sciopy package documents them.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices.records import note_cut_frame
from eit_fenicsx.files.interpretation.sweeps import choose_frequencies
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.problem.acquisition.measurement import Measurement, set_times
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.checks import positive, whole
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES
from eit_fenicsx.storage.clock import clock_time, unwrap_midnight
from eit_fenicsx.storage.memory import check_size

_START = re.compile(r"\s*\d\d? *\n(.*\n){1,2}\d{4}\.\d\d\.\d\d\.? +\d\d?:\d\d")
_SINGLE_ENDED = 1
_STEPS = {2: 1, 3: 3, 4: 5}  # from a channel to its partner, by mode: skip 0, skip 2 and skip 4
_INTERNAL, _EXTERNAL = 1, 2  # partners wrap round within a group of channels, or round them all
_GROUP = 16


@dataclass(frozen=True)
class Header:
    """The settings that all frames of one recording share. Channels count from 1."""

    frequencies: tuple[float, ...]
    current: float
    mode: int
    boundary: int
    wired: tuple[int, ...] | None
    stored: tuple[int, ...]
    drives: tuple[tuple[int, ...], ...]

    def partner(self, channel: int) -> int:
        """Find the channel that `channel` is measured against in a differential mode."""
        ring = _GROUP if self.boundary == _INTERNAL else -(-max(self.stored) // _GROUP) * _GROUP
        group, place = divmod(channel - 1, ring)
        return group * ring + (place + _STEPS[self.mode]) % ring + 1


def is_sciospec(source: DataFile) -> bool:
    return bool(_START.match(source.first_lines))


@register_reader(Evidence.TEXT_HEADER, is_sciospec, has_variables=True)
def read_sciospec(source: DataFile) -> Measurement:
    """Read a file of one frame."""
    return read_frames([("It", source.read_text())], 1, source.variable, source.admittivity)


def read_frames(
    texts: Iterable[tuple[str, str]], count: int, variable: str | None, admittivity: bool
) -> Measurement:
    """Read `count` frames from their files' names and texts. `variable` is a frequency in Hz."""
    frames = iter(texts)
    name, text = next(frames)
    settings, voltages = _parse_or_explain(name, text)
    stamps, frame_rate = [_read_clock(text)], _read_frame_rate(text)
    chosen, notes = choose_frequencies(settings.frequencies, variable, admittivity and count == 1)
    sources, sinks = map(set, zip(*settings.drives, strict=True))
    wired = settings.wired or tuple(range(1, max(sources | sinks) + 1))
    if sources == sinks and sources < set(wired):  # the drives go once round a smaller ring
        wired = tuple(channel for channel in wired if channel in sources)
    if wired != settings.wired:
        notes += (
            f"The electrodes are taken to be the {len(wired)} channels that the drives span.",
        )
    if absent := {*wired} - {*settings.stored} | {*np.ravel(settings.drives)} - {*wired}:
        raise InputError(f"Channel {min(absent)} is in use, but is not recorded. Check the header.")
    if len(wired) > len(settings.drives) != len(wired) / 2:
        notes += (
            f"It has only {len(settings.drives)} drives for {len(wired)} electrodes. Check that "
            "it is not truncated.",
        )
    rows = _list_passive_rows(settings, wired)
    protocol = Protocol.four_electrode(len(wired), rows[:, 1:] + 1, settings.current)
    column = np.array([settings.stored.index(channel) for channel in wired])
    drive, plus, minus = rows[:, 0], column[rows[:, 3]], column[rows[:, 4]]

    def readings(voltages: Numbers) -> Numbers:
        """Take the (frequencies, N) passive readings from one frame's channels."""
        V = voltages[:, chosen]
        with np.errstate(all="ignore"):
            is_single = settings.mode == _SINGLE_ENDED
            return (V[drive, :, plus] - V[drive, :, minus] if is_single else -V[drive, :, minus]).T

    check_size(count, len(rows))
    values = np.empty((count, len(chosen), len(rows)), complex)
    values[0] = readings(voltages)
    lines = text.count("\n")
    for k, (name, text) in enumerate(frames, start=1):
        if k == count - 1 and text.count("\n") < lines and not _is_whole(text, settings):
            values, notes = values[:k], notes + note_cut_frame(k, "Sciospec")
            break
        theirs, voltages = _parse_or_explain(name, text)
        if theirs != settings:
            raise InputError(
                f"{name} is truncated, or has other drives or settings than the first frame. "
                "Remove it from the folder."
            )
        values[k] = readings(voltages)
        stamps.append(_read_clock(text))
    notes += ("Readings on driven electrodes are left out.",)
    if settings.mode != _SINGLE_ENDED:
        ring = f"each group of {_GROUP}" if settings.boundary == _INTERNAL else "all channels"
        notes += (
            f"The mode is differential: channel k is read as electrode k less electrode k + "
            f"{_STEPS[settings.mode]}, counting round {ring}.",
        )
    table, hertz = values.reshape(-1, len(rows)), np.array(settings.frequencies)[chosen]
    found = Measurement(
        table if len(table) > 1 else table[0], protocol, "Sciospec", notes, frequencies=hertz
    )
    return (
        found
        if len(chosen) > 1
        else set_times(found, unwrap_midnight(np.array(stamps)), frame_rate)
    )


def parse_frame(text: str) -> tuple[Header, NDArray[np.complex128]]:
    """Parse a frame into its settings and its volts, as (drives, frequencies, stored channels)."""
    lines = text.strip().split("\n")
    size = int(lines[0])
    header, body = lines[:size], [line for line in lines[size:] if line.strip()]
    if size == 9:  # the oldest form has no version
        header.insert(1, "1")
    low, high, is_log, steps, current = (float(line.replace(",", ".")) for line in header[4:9])
    steps = whole("The number of frequencies", steps, 1, 10_000)
    ends = positive("The frequency", low, "Hz"), positive("The frequency", high, "Hz")
    frequencies = (np.geomspace if is_log else np.linspace)(*ends, steps)
    drives = tuple(_parse_channels(line) for line in body[:: steps + 1])
    del body[:: steps + 1]
    if not body or len(body) != steps * len(drives) or any(len(pair) != 2 for pair in drives):
        raise ValueError("a drive lacks its voltages")
    parts = np.loadtxt([line.replace(",", ".") for line in body], ndmin=2, comments=None)
    voltages = parts.view(complex).reshape(len(drives), steps, -1)
    lists = dict(line.partition(":")[::2] for line in header[11:])
    wired = _parse_channels(lists.get("MeasurementChannels", "")) or None
    listed = _parse_channels(lists.get("MeasurementChannelsIndependentFromInjectionPattern", ""))
    width = voltages.shape[2]
    stored = next((c for c in (listed, wired) if c and len(c) == width), range(1, width + 1))
    mode = int(header[13]) if size > 13 and ":" not in header[13] else _SINGLE_ENDED
    boundary = (
        int(header[14]) if size > 14 and mode in _STEPS and ":" not in header[14] else _INTERNAL
    )
    if mode not in (_SINGLE_ENDED, *_STEPS) or boundary not in (_INTERNAL, _EXTERNAL):
        raise InputError(
            f"Its measure mode is {mode} and its boundary {boundary}, but only modes 1 to 4 and "
            "boundaries 1 and 2 are read. Export it as CSV."
        )
    settings = Header(tuple(frequencies), current, mode, boundary, wired, tuple(stored), drives)
    return settings, voltages


def _is_whole(text: str, settings: Header) -> bool:
    """Whether a frame has all that `settings` call for, and ends with the end of a line."""
    with suppress(ValueError, IndexError):
        return text.endswith("\n") and parse_frame(text)[0] == settings
    return False


def _read_clock(text: str) -> float:
    """Read the date and time of a frame, in s."""
    lines = text.lstrip().split("\n", 4)
    return clock_time(lines[2 if int(lines[0]) == 9 else 3] + " ")


def _read_frame_rate(text: str) -> float | None:
    lines = text.lstrip().split("\n", 10)
    with suppress(ValueError):
        return float(lines[8 if int(lines[0]) == 9 else 9].replace(",", "."))
    return None


def _parse_or_explain(name: str, text: str) -> tuple[Header, NDArray[np.complex128]]:
    try:
        return parse_frame(text)
    except InputError:
        raise
    except (ValueError, IndexError) as error:
        reason = str(error).split(";")[0]
        raise InputError(
            f"{name} is a truncated or damaged Sciospec frame ({reason:.80}). Copy it again."
        ) from None


@lru_cache(1024)
def _parse_channels(line: str) -> tuple[int, ...]:
    words = line.replace(",", " ").split()
    return tuple(whole("A channel", int(word), 1, MAX_ELECTRODES) for word in words)


def _list_passive_rows(settings: Header, wired: tuple[int, ...]) -> NDArray[np.int64]:
    """List the readings on passive electrodes as (drive, source, sink, plus, minus), from 0.

    Driven channels are often clipped, and differences are free of each drive's offset.
    """
    rows, count = [], len(wired)
    for k, pair in enumerate(settings.drives):
        source, sink = (wired.index(channel) for channel in pair)
        ring = [j % count for j in range(source + 1, source + count) if j % count != sink]
        if settings.mode == _SINGLE_ENDED:
            pairs = list(pairwise(ring))
        else:
            passive = {wired[j]: j for j in ring}
            partners = ((j, settings.partner(wired[j])) for j in ring)
            pairs = [(j, passive[partner]) for j, partner in partners if partner in passive]
        rows += [(k, source, sink, later, earlier) for earlier, later in pairs]
    if not rows:
        raise InputError("It has too few electrodes for a four-electrode reading. Wire at least 4.")
    return np.array(rows)
