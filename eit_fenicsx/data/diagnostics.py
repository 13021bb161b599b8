"""What a file says about its rig without a setup: the reciprocity error, and any faults."""

from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.detection import (
    Match,
    choose_best_match,
    drop_neighbour_readings,
    list_protocol_variants,
    match,
)
from eit_fenicsx.data.frames import typical_frame
from eit_fenicsx.data.offsets import reciprocity_error
from eit_fenicsx.data.phase import in_phase
from eit_fenicsx.data.positions import is_numbered_round_ring
from eit_fenicsx.data.rig.faults import describe_faults, find_faults
from eit_fenicsx.data.rig.four_electrode import Resistances, disk_transfer
from eit_fenicsx.problem.acquisition.conventions import SPARSE_LENGTHS, USUAL_LENGTHS, Conventions
from eit_fenicsx.problem.acquisition.measurement import (
    Measurement,
    stated_conventions,
    swapped_electrodes,
)
from eit_fenicsx.problem.acquisition.patterns import (
    find_involved,
    is_single_ended,
    rewire_protocol,
    touching,
)
from eit_fenicsx.problem.acquisition.protocol import Protocol, conventions
from eit_fenicsx.problem.checks import LARGEST

_NO_RING = "The electrodes are not numbered round one ring, so only a setup can show faulty ones."


@dataclass(frozen=True)
class Diagnosis:
    """A rig's reciprocity error and suspect electrodes (from 1), or None where data cannot tell."""

    reciprocity_error: float | None = None
    suspects: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()


def diagnose(data: Measurement) -> Diagnosis:
    """Check a typical frame. Unknown patterns are detected as for an image, against a disk."""
    values = typical_frame(np.atleast_2d(data.values))
    values = np.where(np.abs(values) < LARGEST, values, np.nan)
    if not (np.abs(values) > 1 / LARGEST).any():
        return Diagnosis()
    if data.protocol:
        error = _measure_reciprocity(_match_disk(data.protocol, values), values)
        notes = ("Reciprocity cannot be checked, as the patterns repeat too few readings.",)
        found = Diagnosis(error, notes=notes * (error is None))
        return _add_faults(found, data.protocol, values, data)
    protocols = _list_candidates(stated_conventions(data), len(values))
    best = choose_best_match([_match_disk(p, values) for p in protocols]) if protocols else None
    if best and not is_single_ended(best.protocol):
        values = np.where(touching(best.protocol, ("driven",)), np.nan, values)
    if not best or (error := _measure_reciprocity(best, values)) is None:
        note = "Reciprocity cannot be checked, as the patterns are unknown: give `patterns=`."
        return Diagnosis(notes=(note,))
    stated = conventions(best.protocol)
    note = (
        f"Reciprocity is checked for {best.protocol.electrodes} electrodes, drive {stated.drive} "
        f"and measure {stated.measure} in {stated.order} order, the best of the usual readings."
    )
    return _add_faults(Diagnosis(error, notes=(note,)), best.protocol, values, data)


def _match_disk(protocol: Protocol, values: Floats) -> Match:
    """Compare a frame with the values of a uniform disk under this protocol."""
    transfer = disk_transfer(protocol.electrodes)
    expected = (protocol.drives @ transfer @ protocol.measures.T)[*protocol.pairs.T]
    return match(protocol, expected, values)


def _measure_reciprocity(found: Match, values: Floats) -> float | None:
    """Compute the relative reciprocity error. Magnitudes are compared without their signs."""
    values = np.where(values != 0, values, np.nan)
    if found.is_magnitude:
        ohms = Resistances.of(found.protocol, values)
        sizes = np.abs([ohms.values, ohms.reciprocals()]) if len(ohms.rows) else np.empty((2, 0))
        own, other = sizes[:, np.isfinite(sizes).all(axis=0) & ohms.is_passive]
        if len(own) and not is_single_ended(found.protocol):
            return float(np.linalg.norm(own - other) / np.linalg.norm(own))
        values = np.copysign(values, found.expected)
    return reciprocity_error(found.protocol, values, np.isfinite(values))


def _list_candidates(stated: Conventions, length: int) -> list[Protocol]:
    """List the protocols of common rigs that have `length` values, the most usual first."""
    waves = {n * (n - 1): n for n in (8, 16, 32, 64)}
    is_waves = length in waves and not stated.drive
    names = ("trigonometric", "electrodes") if is_waves else ("adjacent", "adjacent")
    if not (count := (SPARSE_LENGTHS | USUAL_LENGTHS).get(length, 0)):
        return []
    every = list_protocol_variants(
        count, Conventions(*names, 1.0) | stated, any_pairs=not (stated.drive or is_waves)
    )
    if length not in USUAL_LENGTHS:
        return list(drop_neighbour_readings(every, length))
    return [protocol for protocol in every if len(protocol) == length]


def _is_ring(protocol: Protocol, positions: Floats | None) -> bool:
    """Whether the electrodes may be numbered round one ring, as checks against a disk assume."""
    if positions is not None:
        return is_numbered_round_ring(positions)
    is_used = protocol.drives.any(axis=0) | protocol.measures.any(axis=0)
    return bool(2 * is_used.sum() > len(is_used))


def _add_faults(
    found: Diagnosis, protocol: Protocol, values: Floats, data: Measurement
) -> Diagnosis:
    """Add the faults of the file's reference, if it shows any, or else of the typical `values`."""
    if not _is_ring(protocol, data.positions):
        return replace(found, notes=(*found.notes, _NO_RING))
    frames = [values]
    if data.reference is not None and data.reference.shape == values.shape:
        frames.insert(0, np.where(np.isfinite(values), in_phase(data.reference), np.nan))
    protocol = rewire_protocol(protocol, swapped_electrodes(data))
    transfer = disk_transfer(protocol.electrodes)
    is_magnitude = _match_disk(protocol, values).is_magnitude
    each = (find_faults(protocol, frame, transfer, is_magnitude=is_magnitude) for frame in frames)
    faults, reads = next(filter(None, each), []), find_involved(protocol)[1]
    absent = np.flatnonzero(reads.any(axis=0) & ~reads[np.isfinite(values)].any(axis=0)) + 1
    suspects = sorted({*absent.tolist(), *(k for fault in faults for k in fault.electrodes)})
    notes = (*found.notes, *describe_faults(faults, swapped_electrodes(data)))
    return replace(found, suspects=tuple(suspects), notes=notes)
