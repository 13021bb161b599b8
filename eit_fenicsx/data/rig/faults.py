"""Faults of the rig that one frame shows, each with its electrodes and its remedy.

Objects in the body must not pass for faults. So exchanged wires and shorts are named only where
they explain what no object does, and other faults by silence, a plateau or broken reciprocity.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.data.rig.four_electrode import Resistances
from eit_fenicsx.data.rig.open_leads import find_one_sided, find_saturated
from eit_fenicsx.problem.acquisition.patterns import find_involved, touching
from eit_fenicsx.problem.acquisition.protocol import Protocol

# With fewer electrodes or readings, one electrode has a part in too many of them to stand out.
_FEWEST_ELECTRODES, _FEWEST_READINGS = 8, 20
# A reading is silent below this share of the empty body's, and an electrode if this share of its
# drives or of its readings is. Metal at the wall does that too, but leaves others faint as well.
SILENT, FAINT = (0.03, 0.8), (0.4, 0.4)
# A reading's misfit is from 0 to 1. A fault of the wiring must remove this much from each reading
# that it changes, on average, and leave no more than this share.
_EXPLAINS, _LEAVES = 0.25, 0.45
# Shorted electrodes, taken as one, may break reciprocity this many times as much as they do apart,
# or by this much. Metal at the wall leaves a voltage between them.
_AS_ONE, _ROUNDING = 2.0, 1e-3
# Only pairs with one of the worst electrodes are tried, and no more readings than this in all.
_WORST, _MOST_READINGS = 4, 500_000
# Readings within this share of a channel's range are level. They are clipped if they should
# differ by this share of it, or if their reciprocals exceed them by as much.
_LEVEL, CUT = 0.005, 0.25
# An electrode is unreliable if its reciprocity errors are this many times the others', and this
# large. Channels' gains differ by several percent on sound rigs, and the worst of 32 then has
# five times the others' error.
STANDS_OUT, MATTERS = 7.0, 0.04
# A contact is bad if it adds this many times a usual electrode's whole resistance, while its
# passive readings have less than this misfit, which an insulator in front of it would exceed.
_RESISTS, _UNDISTURBED = 1.0, 0.15

_ADVICE = {
    "exchanged": "The wires of {} seem to be exchanged. Put that right with `swap='{}'`.",
    "needless": "The wires of {} seem to be right as they are. Take them out of `swap=`.",
    "shorted": "There seems to be a short between {}, or metal that nearly touches both. Mend "
    "it, or leave them out with `exclude='{}'`.",
    "dead": "There is no signal at {}, as if it were dead. Leave it out with `exclude='{}'`.",
    "open": "The readings that use {} saturate, as when a lead is open. Mend it, or leave them out "
    "with `exclude='{}'`.",
    "clipped": "The readings of {} level off, as if clipped. Lower the current or the gain, or "
    "leave them out with `exclude='{}'`.",
    "unreliable": "The readings that use {} break reciprocity, as with a bad contact or a faulty "
    "channel. Leave them out with `exclude='{}'`.",
    "contact": "There seems to be a bad contact at {}, which has far more resistance than the "
    "others. Mend it, or leave it out with `exclude='{}'`.",
}


class Fault(NamedTuple):
    kind: str  # a key of `_ADVICE`
    electrodes: tuple[int, ...]  # from 1; none if all channels have it


def describe_faults(faults: list[Fault], swapped: tuple[int, ...] = ()) -> list[str]:
    """Write a note for each fault, with its remedy.

    All exchanges share one `swap=` option, which includes the wires that are `swapped` already.
    """
    found = [f.electrodes for f in faults if f.kind == "exchanged"]
    stated = [tuple(sorted(pair)) for pair in zip(swapped[::2], swapped[1::2], strict=True)]
    pairs = [pair for pair in found + stated if not (pair in found and pair in stated)]
    swaps = [k for pair in pairs for k in pair]
    notes = []
    for kind, electrodes in faults:
        if not electrodes:
            notes.append("Many channels level off, as if clipped. Lower the current or the gain.")
            continue
        *others, last = map(str, electrodes)
        named = f"electrodes {', '.join(others)} and {last}" if others else f"electrode {last}"
        option = ",".join(map(str, swaps if kind == "exchanged" else electrodes))
        is_needless = kind == "exchanged" and electrodes in stated
        notes.append(_ADVICE["needless" if is_needless else kind].format(named, option))
    return notes


def find_faults(
    protocol: Protocol, values: Floats, transfer: Floats, *, is_magnitude: bool = False
) -> list[Fault]:
    """Find the rig's faults in a frame (N,) of any scale and sign, with NaN for what is left out.

    `transfer` holds the empty body's (L, L) transfer resistances, which may be rough.
    """
    count, every = protocol.electrodes, Resistances.of(protocol, values)
    passive = every.among(every.is_passive)
    if count < _FEWEST_ELECTRODES or np.count_nonzero(passive.values) < _FEWEST_READINGS:
        return []
    scale = _fit_scale(passive.values, passive.read(transfer))
    transfer, faults = scale * transfer, list[Fault]()

    def sound(readings: Resistances) -> Resistances:
        spoilt = tuple(k - 1 for f in faults if f.kind != "exchanged" for k in f.electrodes)
        return readings.among(~readings.using(spoilt))

    faults += _find_dead(passive, transfer)
    saturated = find_saturated(sound(passive), transfer)
    faults += [Fault("open", (k,)) for k in saturated]
    if np.mean(passive.values == 0) > 0.3:  # they stand for readings that were not taken
        passive = passive.among(passive.values != 0)
    for _ in range(count // 4):
        if not (found := _find_miswiring(sound(passive), transfer, is_magnitude)):
            break
        faults.append(found[0])
        transfer = found[1]
    passive = passive.among(passive.values != 0)
    if is_magnitude:
        passive = passive._replace(values=np.copysign(passive.values, passive.read(transfer)))
    is_open = touching(protocol, saturated)
    faults += _find_clipping(protocol, np.where(is_open, np.nan, values), sound(passive), transfer)
    faults += [
        _recognise_dead_channel(f, protocol, values)
        for f in _find_unreliable(sound(passive), transfer)
    ]
    if one_sided := find_one_sided(sound(passive), transfer):
        faults.append(Fault("unreliable", one_sided))
    if not is_magnitude:
        faults += _find_bad_contacts(sound(every), transfer)
    return faults


def _fit_scale(values: Floats, expected: Floats) -> float:
    """Return the median ratio of the values to the expected ones, where those are clear of zero."""
    clear = (np.abs(expected) >= 0.1 * np.median(np.abs(expected))) & (values * expected != 0)
    ratios = values[clear] / expected[clear] if clear.any() else np.ones(1)
    return float(np.copysign(np.median(np.abs(ratios)), np.median(ratios)))


def _misfits(values: Floats, expected: Floats, usual: float) -> Floats:
    """Return relative differences from 0 to 1. Readings far below the `usual` size count little."""
    return np.abs(values - expected) / (np.abs(values) + np.abs(expected) + 0.1 * usual + 1e-300)


def _mean_by_electrode(rows: Integers, amounts: Floats | Booleans, count: int) -> Floats:
    """Average the readings' `amounts` (n,) for each electrode that their `rows` (n, k) name."""
    sums = np.bincount(rows.ravel(), np.repeat(amounts, rows.shape[1]), count)
    return sums / np.bincount(rows.ravel(), minlength=count).clip(1)


def _find_weak_electrodes(
    readings: Resistances, transfer: Floats, level: float, share: float
) -> list[int]:
    """Find electrodes with this `share` of their drives or readings below `level` × expected."""
    expected = np.abs(readings.read(transfer))
    clear = expected > 0.1 * np.median(expected) if len(expected) else expected > 0
    is_low, parts = (
        (np.abs(readings.values) < level * expected)[clear],
        np.hsplit(readings.rows[clear], 2),
    )
    shares = np.maximum(*(_mean_by_electrode(part, is_low, len(transfer)) for part in parts))
    return np.flatnonzero(shares >= share).tolist()


def _is_near_metal(readings: Resistances, transfer: Floats, ends: tuple[int, ...]) -> bool:
    """Whether the readings that do not use these electrodes are faint somewhere too."""
    return bool(_find_weak_electrodes(readings.among(~readings.using(ends)), transfer, *FAINT))


def _find_dead(passive: Resistances, transfer: Floats) -> list[Fault]:
    dead = _find_weak_electrodes(passive, transfer, *SILENT)
    if not 0 < len(dead) <= len(transfer) // 4 or _is_near_metal(passive, transfer, tuple(dead)):
        return []
    return [Fault("dead", (k + 1,)) for k in dead]


def _find_miswiring(
    readings: Resistances, transfer: Floats, is_magnitude: bool
) -> tuple[Fault, Floats] | None:
    """Find the exchange or short that explains most, and the transfer resistances with it."""
    if len(readings.values) < _FEWEST_READINGS:
        return None
    count, usual = len(transfer), float(np.median(np.abs(readings.values)))
    signed = np.abs if is_magnitude else np.asarray
    values, plain = signed(readings.values), signed(readings.read(transfer))
    before = _misfits(values, plain, usual)
    squares = _mean_by_electrode(readings.rows, before**2, count)
    if squares.max() < (_EXPLAINS / 2) ** 2:
        return None
    worst = np.argsort(-squares)[:_WORST].tolist()
    most = _MOST_READINGS // max(len(values), count**2)
    pairs = [(j, k) for j in worst for k in (worst if _WORST * count > most else range(count))]
    pairs = sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})
    kinds, ends, changed = zip(*_faulty_wirings(transfer, pairs), strict=True)
    expected = signed(readings.read(np.array(changed)))
    after = _misfits(values, expected, usual)
    best = int(after.sum(axis=1).argmin())
    weights = _misfits(plain, expected[best], usual) ** 2
    old, new = weights @ before, weights @ after[best]
    leaves = _LEAVES / 2 if is_magnitude else _LEAVES  # without signs, an insulator looks alike
    is_wide = weights.sum() >= 1  # more than one stray reading accounts for
    if not (is_wide and old - new > _EXPLAINS * weights.sum() and new < leaves * old):
        return None
    if kinds[best] == "shorted" and (
        _find_weak_electrodes(readings, changed[best], *FAINT)
        or not _share_one_voltage(readings, ends[best], readings.read(transfer))
    ):
        return None
    return Fault(kinds[best], (ends[best][0] + 1, ends[best][1] + 1)), changed[best]


def _share_one_voltage(readings: Resistances, ends: tuple[int, int], plain: Floats) -> bool:
    """Test whether the two electrodes `ends` are at one voltage under every drive.

    Some body must give the readings with both joined, while none gives the `plain` values of the
    empty body so: under some protocols any pair would pass the first test.
    """
    weights = 1 / (np.abs(plain) + np.median(np.abs(readings.values)))
    joined = readings._replace(rows=np.where(readings.rows == ends[1], ends[0], readings.rows))
    each = readings, joined, joined._replace(values=plain)
    apart, together, sound = (np.sqrt(np.mean(r.reciprocity_residual(weights) ** 2)) for r in each)
    return bool(together < _AS_ONE * apart + _ROUNDING < sound)


def _faulty_wirings(
    transfer: Floats, pairs: list[tuple[int, int]]
) -> Iterator[tuple[str, tuple[int, int], Floats]]:
    for j, k in pairs:
        order = np.arange(len(transfer))
        order[[j, k]] = k, j
        yield "exchanged", (j, k), transfer[order][:, order]
        # A short carries the current that cancels the voltage between its ends.
        across = transfer[j] - transfer[k]
        if resistance := across[j] - across[k]:
            yield "shorted", (j, k), transfer - np.outer(across, across) / resistance


def _find_clipping(
    protocol: Protocol, values: Floats, passive: Resistances, transfer: Floats
) -> list[Fault]:
    """Find channels whose highest or lowest values are level although they should not be."""
    drives, measures = protocol.drives, protocol.measures
    grounded = measures - measures.mean(axis=1, keepdims=True)
    expected = (drives @ transfer @ grounded.T)[*protocol.pairs.T]
    used = np.isfinite(values) & (values != 0) & ~touching(protocol, ("driven",))
    found: list[tuple[int, ...]] = []
    for channel in np.unique(protocol.pairs[used, 1]):
        own = used & (protocol.pairs[:, 1] == channel)
        v, e = values[own], expected[own]
        ends = tuple(np.flatnonzero(measures[channel]).tolist())
        for side in (v, -v) if len(ends) <= 2 and passive.using(ends).any() else ():
            level = side >= side.max() - _LEVEL * np.ptp(v)
            is_peak = side.max() > 0.5 * np.abs(v).max() and 3 <= level.sum() < len(v)
            if is_peak and np.ptp(e[level]) > CUT * max(np.ptp(v), np.ptp(e)):
                found.append(ends)
    found += _below_reciprocals(passive)
    electrodes = sorted({k + 1 for ends in found for k in ends})
    if len(electrodes) > len(transfer) // 2:
        return [Fault("clipped", ())]
    return [Fault("clipped", tuple(electrodes))] if electrodes else []


def _below_reciprocals(passive: Resistances) -> Iterator[tuple[int, ...]]:
    """Yield pairs whose level peaks fall short of their reciprocals, unlike their other values."""
    if not len(passive.values):
        return
    ratios, sizes = np.abs(passive.reciprocals() / passive.values), np.abs(passive.values)
    if not (known := np.isfinite(ratios)).any():
        return
    lacks = (ratios - 1) * sizes
    is_short = (ratios > 1 + CUT) & (lacks > STANDS_OUT * np.median(np.abs(lacks[known])))
    for pair in np.unique(passive.rows[is_short, 2:], axis=0):
        own = known & (passive.rows[:, 2:] == pair).all(axis=1)
        level = own & (sizes >= (1 - _LEVEL) * sizes[own].max())
        if 2 <= level.sum() < own.sum() / 2:
            rest = ratios[own & ~level]
            if ratios[level].min() > (1 + CUT) * max(np.quantile(rest, 0.75), 1):
                yield tuple(pair.tolist())


def _find_unreliable(readings: Resistances, transfer: Floats) -> list[Fault]:
    """Find one or two electrodes without which reciprocity holds far better. More are noise."""
    count, rest, suspects = len(transfer), readings, list[Fault]()
    errors = _reciprocity_errors(rest, transfer)

    def stands_out(error: float, others: Floats) -> bool:
        return bool(len(others) and error > STANDS_OUT * np.sqrt(np.mean(others**2)))

    while len(suspects) < 2 and errors.any():
        shares = np.sqrt(_mean_by_electrode(rest.rows, errors**2, count))
        worst, second = np.argsort(-shares)[:2].tolist()
        if shares[worst] < MATTERS:
            break
        before, rest = rest, rest.among(~rest.using((worst,)))
        if stands_out(shares[worst], errors := _reciprocity_errors(rest, transfer)):
            # Some protocols check two electrodes only together, as opposite drives do.
            others = _reciprocity_errors(before.among(~before.using((second,))), transfer)
            named = sorted([worst, second]) if stands_out(shares[second], others) else [worst]
            return [*suspects, Fault("unreliable", tuple(k + 1 for k in named))]
        suspects.append(Fault("unreliable", (worst + 1,)))
    return []


def _recognise_dead_channel(fault: Fault, protocol: Protocol, values: Floats) -> Fault:
    """Call an unreliable electrode dead if its own readings do not vary.

    A dead channel that is single-ended still gives differences, so only reciprocity finds it.
    """
    own = find_involved(protocol)[1][:, fault.electrodes[0] - 1] & np.isfinite(values)
    is_dead = own.any() and np.ptp(values[own]) < SILENT[0] * np.nanstd(values)
    return fault._replace(kind="dead") if is_dead else fault


def _reciprocity_errors(readings: Resistances, transfer: Floats) -> Floats:
    """The part of each value that breaks reciprocity, relative to its size and a usual one."""
    if len(values := readings.values) < _FEWEST_READINGS:
        return np.zeros(0)
    # A conductor makes values small, but not their noise.
    sizes = np.maximum(np.abs(values), np.abs(readings.read(transfer)))
    usual, others = max(np.median(sizes), readings.floor), readings.reciprocals()
    if np.isfinite(others).mean() > 0.5:
        return np.nan_to_num((values - others) / (sizes + np.abs(others) + 2 * usual))
    return readings.reciprocity_residual(1 / (sizes + usual))


def _find_bad_contacts(readings: Resistances, transfer: Floats) -> list[Fault]:
    """Find high contact resistances, which add to an electrode's readings while it is driven."""
    count, is_passive = len(transfer), readings.is_passive
    if is_passive.all() or not is_passive.any():
        return []
    eye, expected = np.eye(count), readings.read(transfer)
    a, b, m, n = readings.rows[~is_passive].T
    shares = (eye[a] - eye[b]) * (eye[m] - eye[n])
    excess = shares.T @ (readings.values - expected)[~is_passive]
    contacts = np.linalg.lstsq(shares.T @ shares, excess)[0]
    own = np.median(np.diag(transfer)[:, None] + np.diag(transfer) - 2 * transfer) / 2
    contacts, is_seen = contacts / own, shares.any(axis=0)
    usual = max(float(np.median(contacts[is_seen])), 0.0)
    misfits = _misfits(readings.values, expected, float(np.median(np.abs(expected))))[is_passive]
    is_calm = _mean_by_electrode(readings.rows[is_passive], misfits, count) < _UNDISTURBED
    is_bad = is_seen & is_calm & (contacts - usual > _RESISTS * (1 + usual))
    return [Fault("contact", (k + 1,)) for k in np.flatnonzero(is_bad).tolist()]
