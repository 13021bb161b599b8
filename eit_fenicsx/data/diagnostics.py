"""What reciprocity and silence say about a rig, without a model of the body."""

from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.data.detection import variations, without_neighbours
from eit_fenicsx.data.frames import typical_frame
from eit_fenicsx.data.offsets import centred, centred_protocol, reciprocity_error
from eit_fenicsx.data.reciprocity import reciprocity_residual
from eit_fenicsx.problem.checks import LARGEST
from eit_fenicsx.problem.conventions import SPARSE_LENGTHS, USUAL_LENGTHS, Conventions
from eit_fenicsx.problem.measurement import Measurement, declared
from eit_fenicsx.problem.patterns import involved, is_single_ended, touching
from eit_fenicsx.problem.protocol import Protocol, conventions

# An electrode is suspect if its readings' errors are this many times the others', and this large.
_STANDS_OUT, _MATTERS = 3.0, 0.02


@dataclass(frozen=True)
class Diagnosis:
    """None where the data cannot tell. `suspects` are electrodes, from 1."""

    reciprocity_error: float | None = None
    suspects: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()


def diagnose(data: Measurement) -> Diagnosis:
    """Of a typical frame. Without a protocol, the usual one that is most reciprocal is taken."""
    values = typical_frame(np.atleast_2d(data.values))
    values = np.where(np.abs(values) < LARGEST, values, np.nan)
    if not (np.abs(values) > 1 / LARGEST).any():
        return Diagnosis()
    errors = []
    for protocol in [data.protocol] if data.protocol else _usual(declared(data), len(values)):
        used = np.isfinite(values)
        if not (data.protocol or is_single_ended(protocol)):
            used &= ~touching(protocol, ("driven",))
        if (error := reciprocity_error(protocol, values, used & (values != 0))) is not None:
            errors.append((error, protocol, used))
    if not errors:
        cause = "repeat too few readings" if data.protocol else "are unknown: give `patterns=`"
        return Diagnosis(notes=(f"Reciprocity cannot be checked, as the patterns {cause}.",))
    error, protocol, used = min(errors, key=lambda entry: entry[0])
    found = Diagnosis(error, _suspects(protocol, values, used))
    if data.protocol:
        return found
    stated = conventions(protocol)
    note = (
        f"Reciprocity is checked for {protocol.electrodes} electrodes, drive {stated.drive} and "
        f"measure {stated.measure} in {stated.order} order, the best of the usual readings."
    )
    return replace(found, notes=(note,))


def _usual(stated: Conventions, length: int) -> list[Protocol]:
    waves = {n * (n - 1): n for n in (8, 16, 32, 64)}
    names = ("trigonometric", "electrodes") if length in waves else ("adjacent", "adjacent")
    if count := SPARSE_LENGTHS.get(length, 0):
        every = variations(count, Conventions(*names, 1.0) | stated, any_pairs=not stated.drive)
        return list(without_neighbours(every, length))
    if not (count := (USUAL_LENGTHS | waves).get(length, 0)):
        return []
    every = variations(count, Conventions(*names, 1.0) | stated, any_pairs=False)
    return [protocol for protocol in every if len(protocol) == length]


def _suspects(protocol: Protocol, values: Floats, used: Booleans) -> tuple[int, ...]:
    """Electrodes that give no readings, and then one by one those whose readings are worst."""
    drives, measures = involved(protocol)
    uses, used = drives | measures, used & (values != 0)
    suspects = np.flatnonzero(measures.any(axis=0) & ~measures[used].any(axis=0)).tolist()
    if is_single_ended(protocol):
        values, protocol = centred(values, protocol, used), centred_protocol(protocol, used)
    sizes = np.abs(values[used])
    weights = 1 / (np.abs(np.nan_to_num(values)) + np.median(sizes) + 1e-9 * sizes.max())

    def squared_errors(among: Booleans) -> Floats:
        residual = reciprocity_residual(protocol, among * weights)
        return residual(np.where(among, weights * values, 0))[among] ** 2

    while len(suspects) < protocol.electrodes // 4:
        if not (used := used & ~uses[:, suspects].any(axis=1)).any():
            break
        errors = squared_errors(used) @ uses[used] / np.maximum(uses[used].sum(axis=0), 1)
        others = used & ~uses[:, worst := int(errors.argmax())]
        usual = np.sqrt(np.mean(squared_errors(others))) if others.any() else np.inf
        if np.sqrt(errors[worst]) < max(_MATTERS, _STANDS_OUT * usual):
            break
        suspects.append(worst)
    return tuple(sorted(k + 1 for k in suspects))
