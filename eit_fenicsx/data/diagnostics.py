"""What a file says about its rig without a setup: the reciprocity error, and any faults."""

from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.detection import drop_neighbour_readings, list_protocol_variants, match
from eit_fenicsx.data.faults import advice, find_faults
from eit_fenicsx.data.four_electrode import disk_transfer
from eit_fenicsx.data.frames import typical_frame
from eit_fenicsx.data.offsets import reciprocity_error
from eit_fenicsx.data.phase import in_phase
from eit_fenicsx.problem.acquisition.conventions import SPARSE_LENGTHS, USUAL_LENGTHS, Conventions
from eit_fenicsx.problem.acquisition.measurement import (
    Measurement,
    stated_conventions,
    swapped_electrodes,
)
from eit_fenicsx.problem.acquisition.patterns import involved, is_single_ended, rewired, touching
from eit_fenicsx.problem.acquisition.protocol import Protocol, conventions
from eit_fenicsx.problem.checks import LARGEST


@dataclass(frozen=True)
class Diagnosis:
    """A rig's reciprocity error and suspect electrodes (from 1), or None where data cannot tell."""

    reciprocity_error: float | None = None
    suspects: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()


def diagnose(data: Measurement) -> Diagnosis:
    """Check a typical frame. Without a protocol, the usual one that is most reciprocal is taken."""
    values = typical_frame(np.atleast_2d(data.values))
    values = np.where(np.abs(values) < LARGEST, values, np.nan)
    if not (np.abs(values) > 1 / LARGEST).any():
        return Diagnosis()
    errors = []
    for protocol in (
        [data.protocol] if data.protocol else _usual(stated_conventions(data), len(values))
    ):
        used = np.isfinite(values)
        if not (data.protocol or is_single_ended(protocol)):
            used &= ~touching(protocol, ("driven",))
        if (error := reciprocity_error(protocol, values, used & (values != 0))) is not None:
            errors.append((error, protocol, used))
    if not errors:
        cause = "repeat too few readings" if data.protocol else "are unknown: give `patterns=`"
        found = Diagnosis(notes=(f"Reciprocity cannot be checked, as the patterns {cause}.",))
        return _with_faults(found, data.protocol, values, data) if data.protocol else found
    error, protocol, used = min(errors, key=lambda entry: entry[0])
    if data.protocol:
        return _with_faults(Diagnosis(error), protocol, values, data)
    stated = conventions(protocol)
    note = (
        f"Reciprocity is checked for {protocol.electrodes} electrodes, drive {stated.drive} and "
        f"measure {stated.measure} in {stated.order} order, the best of the usual readings."
    )
    return _with_faults(
        Diagnosis(error, notes=(note,)), protocol, np.where(used, values, np.nan), data
    )


def _usual(stated: Conventions, length: int) -> list[Protocol]:
    waves = {n * (n - 1): n for n in (8, 16, 32, 64)}
    names = ("trigonometric", "electrodes") if length in waves else ("adjacent", "adjacent")
    if count := SPARSE_LENGTHS.get(length, 0):
        every = list_protocol_variants(
            count, Conventions(*names, 1.0) | stated, any_pairs=not stated.drive
        )
        return list(drop_neighbour_readings(every, length))
    if not (count := (USUAL_LENGTHS | waves).get(length, 0)):
        return []
    every = list_protocol_variants(count, Conventions(*names, 1.0) | stated, any_pairs=False)
    return [protocol for protocol in every if len(protocol) == length]


def _with_faults(
    found: Diagnosis, protocol: Protocol, values: Floats, data: Measurement
) -> Diagnosis:
    """Add the faults of the file's reference, if it shows any, or else of the typical `values`."""
    frames = [values]
    if data.reference is not None and data.reference.shape == values.shape:
        frames.insert(0, np.where(np.isfinite(values), in_phase(data.reference), np.nan))
    protocol, transfer = (
        rewired(protocol, swapped_electrodes(data)),
        disk_transfer(protocol.electrodes),
    )
    expected = (protocol.drives @ transfer @ protocol.measures.T)[*protocol.pairs.T]
    is_magnitude = match(protocol, expected, values).is_magnitude
    each = (find_faults(protocol, frame, transfer, is_magnitude=is_magnitude) for frame in frames)
    faults, reads = next(filter(None, each), []), involved(protocol)[1]
    absent = np.flatnonzero(reads.any(axis=0) & ~reads[np.isfinite(values)].any(axis=0)) + 1
    suspects = sorted({*absent.tolist(), *(k for fault in faults for k in fault.electrodes)})
    notes = (*found.notes, *advice(faults, swapped_electrodes(data)))
    return replace(found, suspects=tuple(suspects), notes=notes)
