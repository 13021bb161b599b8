"""How an instrument's values depart from its electrodes' voltages."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.protocol import Protocol, centre_rows
from eit_fenicsx.problem.checks import LARGEST, real_array

GAINS = ("drive_gains", "reading_gains")
RESISTANCES = ("offsets", "source_resistances", "sink_resistances")


@dataclass(frozen=True)
class Channels:
    """One number for each electrode in each list that is given, so they serve any protocol.

    A value is multiplied by the `drive_gains` of its source and by the `reading_gains` of its first
    electrode, counting round the ring. Patterns of more electrodes take a mean of theirs.

    The rest are in Ω, and add to an electrode's voltage: `offsets` times the drive's whole current,
    and `source_resistances` or `sink_resistances` times the current that it carries itself.
    """

    drive_gains: Sequence[float] | None = None
    reading_gains: Sequence[float] | None = None
    offsets: Sequence[float] | None = None
    source_resistances: Sequence[float] | None = None
    sink_resistances: Sequence[float] | None = None

    def __post_init__(self) -> None:
        for name, given in channel_lists(self).items():
            values, least = real_array(name, given), 1 / LARGEST if name in GAINS else -LARGEST
            if values.ndim != 1 or not ((values >= least) & (values <= LARGEST)).all():
                kind = "positive" if name in GAINS else "finite"
                raise InputError(f"{name} must list one {kind} number for each electrode.")
            object.__setattr__(self, name, tuple(values.tolist()))


def channel_lists(channels: Channels) -> dict[str, Sequence[float]]:
    every = {field.name: getattr(channels, field.name) for field in fields(channels)}
    return {name: values for name, values in every.items() if values is not None}


def check_channels(channels: object, count: int) -> None:
    if not isinstance(channels, Channels):
        raise InputError(f"channels must be Channels, not {channels!r:.40}.")
    for name, values in channel_lists(channels).items():
        if len(values) != count:
            raise InputError(
                f"{name} has {len(values)} numbers for {count} electrodes. Give one for each, or "
                "remove [channels]."
            )


def distortion(channels: Channels | None, protocol: Protocol) -> tuple[Floats, Floats]:
    """Find each value's gain and offset in V, (N,): the instrument gives offset + gain × ideal."""
    gains, offset = np.ones(len(protocol)), np.zeros(len(protocol))
    for name, values in (channel_lists(channels) if channels else {}).items():
        if name in GAINS:
            gains *= np.exp(influence(name, protocol) @ np.log(values))
        else:
            offset += influence(name, protocol) @ values
    return gains, offset


def influence(name: str, protocol: Protocol) -> Floats:
    """Find how one list acts, (N, L): its logarithms on the gains', or its values on offsets."""
    (drive, reading), drives = protocol.pairs.T, protocol.drives
    measures = centre_rows(protocol.measures)
    if name == "drive_gains":
        return _shares(drives, drives.argmax(axis=1))[drive]
    if name == "reading_gains":
        low, high = np.sort([measures.argmin(axis=1), measures.argmax(axis=1)], axis=0)
        first = np.where(2 * (high - low) <= protocol.electrodes, low, high)
        return _shares(measures, first)[reading]
    currents = {
        "offsets": drives.clip(0).sum(axis=1, keepdims=True),
        "source_resistances": drives.clip(0),
        "sink_resistances": drives.clip(None, 0),
    }
    return currents[name][drive] * measures[reading]


def _shares(patterns: Floats, owners: Integers) -> Floats:
    """Each electrode's share in each pattern's gain. A pair's is all its owner's."""
    shares = patterns**2 / (np.sum(patterns**2, axis=1, keepdims=True) + 1e-300)
    is_pair = np.sum(shares > 1e-12, axis=1, keepdims=True) == 2
    return np.where(is_pair, np.eye(patterns.shape[1])[owners], shares)
