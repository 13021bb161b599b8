"""What each of a frame's values is: as files and the user state it, or else as it looks."""

from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.data.detection import (
    HOPELESS,
    POOR,
    Match,
    choose_best_match,
    drop_neighbour_readings,
    list_protocol_variants,
    match_protocols,
)
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.conventions import (
    NEIGHBOURS,
    ORDERS,
    USUAL_LENGTHS,
    Conventions,
)
from eit_fenicsx.problem.acquisition.measurement import Measurement, row_labels, stated_conventions
from eit_fenicsx.problem.acquisition.patterns import adapt_protocol, is_single_ended, value_labels
from eit_fenicsx.problem.acquisition.protocol import (
    Protocol,
    conventions,
    largest_current,
    restate_protocol,
)
from eit_fenicsx.setup.setup import Setup

_NEAR = 0.2  # a length within this share of a usual one was probably meant as that
_UNLIKE_ANY = 0.45  # a misfit that no chest leaves, even against a disk; they reach 0.36
_REMEDY = "Check the setup, and that nothing was cut off."


@dataclass(frozen=True, eq=False)
class Statement:
    """All that the files, the user and the setup state about the data.

    `protocol` is a file's own, or else the setup's.
    """

    protocol: Protocol
    stated: Conventions
    is_open: bool  # nothing names the patterns, so any of pairs will do
    has_current: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, setup: Setup, data: Measurement, reference: Measurement | None) -> "Statement":
        """Merge what is stated. The user's word beats the file's, which beats the setup's."""
        setups = setup.protocol
        stated = (
            stated_conventions(data)
            if reference is None
            else stated_conventions(reference) | stated_conventions(data)
        )
        source = next((m for m in (data, reference) if m and m.protocol is not None), None)
        theirs, is_default = conventions(setups), bool(conventions(setups).is_placeholder)
        theirs = replace(theirs, is_placeholder=None)
        notes: tuple[str, ...] = ()
        if source is not None and source.protocol is not None:
            protocol = adapt_protocol(source.protocol, electrodes=setups.electrodes)
            has_current = "current" not in source.unknown or stated.current is not None
            if not (has_current or is_default):
                has_current, stated = True, replace(stated, current=largest_current(setups))
                notes = (f"The file states no current. The setup's {stated.current:g} A is used.",)
            # A setup's order and polarity are of its own patterns, but its electrodes are the same.
            excluded = theirs.exclude + ("driven",) * (theirs.include_driven is False)
            stated = Conventions(exclude=excluded) | conventions(protocol) | stated
            return cls(protocol, stated, False, has_current, notes)
        *_, length = shape = data.values.shape
        is_table = length not in USUAL_LENGTHS and len(setups) in (*shape, data.values.size)
        fits = length == len(setups) or is_table
        is_other = is_default and (stated.drive is not None or not fits)
        has_current = not is_other or stated.current is not None
        is_open = (is_other or (is_default and bool(setup.anatomy))) and stated.drive is None
        if stated.drive not in (None, theirs.drive):
            theirs = Conventions(current=largest_current(setups), exclude=theirs.exclude)
        return cls(setups, theirs | stated, is_open, has_current, notes)

    def protocols(self, name: str, shape: tuple[int, ...]) -> list[Protocol]:
        """List the protocols that fit an array of this shape, the most usual first."""
        stated = self.stated
        if stated.drive and stated.measure:
            every = list(
                list_protocol_variants(self.protocol.electrodes, stated, any_pairs=self.is_open)
            )
            every.sort(key=lambda protocol: stated.order not in (None, conventions(protocol).order))
        else:
            if stated.order and stated.order != conventions(self.protocol).order:
                raise InputError(
                    "The patterns say what each value is, so there is no order to choose. Leave "
                    "`order=` out."
                )
            every = [
                adapt_protocol(restate_protocol(self.protocol, stated), current=stated.current)
            ]
        for length in (shape[-1], np.prod(shape), shape[0]):
            if fitting := [p for p in every if len(p) == length]:
                return fitting
        for length in (shape[-1], shape[0]) if stated.drive and stated.measure else ():
            if fitting := list(drop_neighbour_readings(every, length)):
                return fitting
        # Of the open patterns, only the usual ones are worth naming.
        usual = [p for p in every if conventions(p).drive in (stated.drive, "adjacent")]
        lengths = [*dict.fromkeys(len(p) for p in usual if conventions(p).measure != "electrodes")]
        lengths = list(dict.fromkeys([len(every[0]), *(lengths if self.is_open else [])]))
        nearest, *others = sorted(lengths, key=lambda n: min(abs(n / shape[-1] - 1), _NEAR))
        found = shape[0] if len(shape) == 1 else f"an array of shape {shape}"
        also = f" Without a setup, {' or '.join(map(str, others))} would also do." if others else ""
        raise InputError(
            f"The {name} must hold one value for each reading of the protocol: expected {nearest}, "
            f"found {found}.{also} {_REMEDY}"
        )


def detect_arrangement(
    model: Model, statement: Statement, protocols: list[Protocol], values: Floats
) -> tuple[Match, list[str]]:
    """Choose the protocol and the sign that fit a typical frame, with notes on that choice."""
    declared, every = statement.stated.order, match_protocols(model, protocols, values)
    best = choose_best_match(
        [m for m in every if declared in (None, conventions(m.protocol).order)] or every
    )
    chosen, notes = conventions(best.protocol), []
    if NEIGHBOURS in set(chosen.exclude) - set(statement.stated.exclude):
        if best.misfit > POOR / 2 and (best.reciprocity or 0) > POOR:
            raise InputError(
                "The data must hold one value for each reading of the protocol: expected "
                f"{len(statement.protocol)}, found {len(values)}. {_REMEDY} If the rig reads "
                'nothing next to the driven electrodes, set `exclude="neighbours"`.'
            )
        notes.append(
            "The values lack the readings next to the driven electrodes, as their number shows."
        )
    is_chest = model.setup.anatomy is not None
    is_assumed = conventions(model.setup.protocol).is_placeholder
    if statement.is_open and not (is_chest and best.protocol == model.setup.protocol):
        readings = "single-ended" if chosen.measure == "electrodes" else chosen.measure
        notes.append(
            f"Nothing states the patterns, so the {len(values)} values are read as {chosen.drive} "
            f"drives and {readings} readings in {chosen.order} order. Set others with `patterns=`."
        )
    elif declared is None and best is not every[0]:
        notes.append(f"The values are in {chosen.order} order, as their sizes show.")
    other = next(order for order in ORDERS if order != chosen.order)
    rivals = [m for m in every if conventions(m.protocol) == replace(chosen, order=other)]
    if declared and any(rival.beats(best) for rival in rivals):
        notes.append(
            f"The order is declared {declared}, but the values fit the {other} order far better. "
            f'Set `order="{other}"`, or order = "{other}" in the setup.'
        )
    elif not declared and not all(best.beats(m) or m.protocol == best.protocol for m in rivals):
        notes.append(
            f"The values do not settle their order, so {chosen.order} is assumed. State it with "
            "`order=`."
        )
    elif best.misfit > (_UNLIKE_ANY if is_chest or is_assumed else POOR):
        notes.append(
            "The values are far from an empty body's. Unless the objects are large, check the "
            "electrodes' numbering and `patterns=`, and that the values are not differences "
            "already."
        )
    return _resolve_polarity(best, statement.stated.polarity, values, notes), notes


def _resolve_polarity(best: Match, polarity: str | None, values: Floats, notes: list[str]) -> Match:
    """Make the match's scale positive, by reversing the polarity or by taking magnitudes."""
    if polarity == "magnitude":
        if (values < 0).any():
            raise InputError(
                f"The polarity is declared 'magnitude', but value {(values < 0).argmax() + 1} is "
                "negative. Leave the polarity out."
            )
        return replace(best, scale=abs(best.scale), is_magnitude=True)
    if polarity and best.is_magnitude:
        notes.append(
            f"The polarity is declared {polarity}, but no value is negative, as some must be. If "
            "the rig records no signs, set `polarity='magnitude'`."
        )
        return replace(best, is_magnitude=False)
    if best.scale > 0 or best.misfit > HOPELESS:
        return replace(best, scale=abs(best.scale))
    stated = conventions(best.protocol)
    other = "normal" if stated.polarity == "reversed" else "reversed"
    if polarity:
        raise InputError(
            f"The voltages have the opposite sign to the declared polarity, {polarity}. Set "
            f'`polarity="{other}"`, or polarity = "{other}" in the setup.'
        )
    cause = "" if (values < 0).any() or is_single_ended(best.protocol) else ", or are magnitudes"
    notes.append(
        f"The voltages have the opposite sign to the model's{cause}, so their polarity is reversed."
    )
    protocol = restate_protocol(best.protocol, replace(stated, polarity=other))
    return replace(best, protocol=protocol, expected=-best.expected, scale=-best.scale)


def sort_by_labels(data: Measurement, protocol: Protocol) -> Numbers:
    """Put the values in the protocol's order, if the file says what each one is."""
    if not row_labels(data) or data.values.shape[-1] != len(protocol):
        return data.values
    expected = value_labels(protocol)
    ours, theirs = (
        np.lexsort([labels[name] for name in reversed(expected) if name in row_labels(data)])
        for labels in (expected, row_labels(data))
    )
    if not {"drive", "reading"} <= set(row_labels(data)):  # too few labels to tell an order by
        ours = theirs = np.arange(len(protocol))
    for name, column in row_labels(data).items():
        differs = ~np.isclose(column[theirs], expected[name][ours], rtol=1e-3, atol=0)
        if differs.any():
            row, other = theirs[differs.argmax()], ours[differs.argmax()]
            raise InputError(
                f"Row {row + 1} of the data has {name} {column[row]:g} where the setup's "
                f"protocol has {expected[name][other]:g}. Use the setup that the file was "
                "made with."
            )
    return data.values[..., theirs[np.argsort(ours)]]
