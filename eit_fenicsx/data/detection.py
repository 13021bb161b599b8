"""Which patterns, order and sign a frame has, by its likeness to the model's empty body."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.data.offsets import centre_by_drive, reciprocity_error
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.model import Model
from eit_fenicsx.model.unit_transfer import unit_transfer
from eit_fenicsx.model.variants import with_protocol
from eit_fenicsx.problem.acquisition.conventions import NEIGHBOURS, ORDERS, Conventions
from eit_fenicsx.problem.acquisition.patterns import (
    adapt_protocol,
    is_single_ended,
    read_values,
    touching,
)
from eit_fenicsx.problem.acquisition.protocol import Protocol, conventions, restate_protocol

# Misfits, from 0 to 1. No wrong reading of a frame leaves less than the first. Most tanks and
# chests leave less than the second, and values without any order leave the third.
_CERTAIN, POOR, HOPELESS = 0.05, 0.3, 0.55
# One reading beats another if it leaves less than this share of its misfit, or of its reciprocity
# error. Other patterns need more, as a deep tank can make adjacent pairs look like wider ones.
_ORDER, _RECIPROCAL, _PATTERNS = 0.7, 0.4, 0.4


@dataclass(frozen=True, eq=False)
class Match:
    """A frame compared with the empty body under one protocol.

    Times `scale`, the `expected` values at 1 S/m are most like the frame.
    """

    protocol: Protocol
    values: Floats  # (N,), NaN where not judged
    expected: Floats
    misfit: float
    scale: float  # negative if the frame has the opposite sign
    is_magnitude: bool

    @cached_property
    def reciprocity(self) -> float | None:
        """The relative reciprocity error. Unlike the misfit, it does not grow with the objects."""
        values = np.copysign(self.values, self.expected) if self.is_magnitude else self.values
        return reciprocity_error(self.protocol, values, np.isfinite(values))

    def beats(self, other: "Match") -> bool:
        """Whether this way of reading the frame is clearly better than `other`."""
        mine, theirs = conventions(self.protocol), conventions(other.protocol)
        if (mine.drive, mine.measure) != (theirs.drive, theirs.measure):
            if self.misfit < _PATTERNS * other.misfit and other.misfit > POOR / 2:
                return True
            return self.misfit < other.misfit and self._is_more_reciprocal(other, _RECIPROCAL / 2)
        if min(self.misfit, other.misfit) < _ORDER * max(self.misfit, other.misfit):
            return self.misfit < other.misfit
        return self._is_more_reciprocal(other, _RECIPROCAL)

    def _is_more_reciprocal(self, other: "Match", share: float) -> bool:
        errors = self.reciprocity, other.reciprocity
        return errors[0] is not None and errors[0] < share * (errors[1] or 0) - 1e-9


def match(protocol: Protocol, expected: Floats, values: Floats) -> Match:
    """Compare (N,) values with `expected` ones at any scale and sign.

    A frame without negative values is compared with their magnitudes.
    """
    used = np.isfinite(values) & ~touching(protocol, conventions(protocol).exclude)
    # Contacts and clipping spoil the readings on driven electrodes.
    passive = used & ~touching(protocol, ("driven",))
    judged = passive if 2 * passive.sum() >= used.sum() else used
    signed = values, expected
    if is_single_ended(protocol):
        signed = (
            centre_by_drive(values, protocol, judged),
            centre_by_drive(expected, protocol, judged),
        )
    kept = np.where(judged, values, np.nan)
    found = Match(protocol, kept, expected, *_fit_scale(*signed, judged), False)
    is_mixed = len({*np.sign(expected[used & is_clear(expected) & (values != 0)])}) > 1
    if is_mixed and not (values < 0).any():
        unsigned = Match(
            protocol, kept, expected, *_fit_scale(values, np.abs(expected), judged), True
        )
        # An offset can lift single-ended readings above zero too.
        if not is_single_ended(protocol) or unsigned.misfit < found.misfit:
            return unsigned
    return found


def is_clear(expected: Floats) -> Booleans:
    """Mark the expected values that are well away from zero."""
    return np.abs(expected) > 0.05 * np.median(np.abs(expected)) + 1e-4 * np.abs(expected).max()


def match_protocols(model: Model, protocols: list[Protocol], values: Floats) -> list[Match]:
    """Compare a frame with the model under each protocol, or only the first if that fits well."""
    first, *others = protocols
    if not others:  # so that one solver is set up
        model = with_protocol(model, first)
    found = match(first, _predict_empty(model, first), values)
    if found.misfit < _CERTAIN:
        return [found]
    return [found, *(match(other, _predict_empty(model, other), values) for other in others)]


def choose_best_match(found: list[Match]) -> Match:
    """Choose the first match, which is the most usual, unless another clearly beats it."""
    best = found[0]
    for rival in sorted(found[1:], key=lambda rival: -rival.misfit):
        best = rival if rival.beats(found[0]) and not best.beats(rival) else best
    return best


def list_protocol_variants(
    count: int, stated: Conventions, *, any_pairs: bool
) -> Iterator[Protocol]:
    """List the protocols that named patterns can stand for, the most usual first.

    With `any_pairs`, drives and readings of every skip are listed too.
    """
    assert stated.drive and stated.measure and stated.current
    patterns = [(stated.drive, stated.measure)]
    if any_pairs:
        names = ["adjacent", *(f"skip-{n}" for n in range(1, count // 2))]
        names[-1] = names[-1] if count % 2 else "opposite"
        patterns += [(d, m) for d in names for m in dict.fromkeys((d, "adjacent", "electrodes"))]
    for drive, measure in dict.fromkeys(patterns):
        orders = ORDERS[::-1] if measure == "electrodes" else ORDERS
        driven = measure == "electrodes" if stated.include_driven is None else stated.include_driven
        build: Callable[..., Protocol] = partial(Protocol.standard, count, drive, measure)
        for include, order in itertools.product(
            (True,) if drive == "trigonometric" else (driven, not driven),
            ("fixed",) if drive == "trigonometric" else orders,
        ):
            own = replace(stated, drive=drive, measure=measure, include_driven=include, order=order)
            try:
                protocol = restate_protocol(
                    build(stated.current, include_driven=include, order=order), own
                )
            except InputError:
                if include:  # without driven electrodes, few electrodes may leave no reading
                    raise
                continue
            yield protocol
            # A rig may store nothing for the electrodes that it leaves out.
            if numbers := tuple(k for k in stated.exclude if k != "driven"):
                with suppress(InputError):
                    yield adapt_protocol(protocol, keep=~touching(protocol, numbers))


def drop_neighbour_readings(protocols: Iterable[Protocol], length: int) -> Iterator[Protocol]:
    """Drop the readings next to driven electrodes, and keep the protocols left with `length`."""
    for protocol in protocols:
        stated = conventions(protocol)
        if stated.include_driven is False and len(protocol) > length:
            keep = ~touching(protocol, (NEIGHBOURS,))
            if keep.sum() == length:
                sparse = adapt_protocol(protocol, keep=keep)
                yield restate_protocol(
                    sparse, replace(stated, exclude=(*stated.exclude, NEIGHBOURS))
                )


def _fit_scale(values: Floats, expected: Floats, used: Booleans) -> tuple[float, float]:
    """Return the mean relative difference of the used values at the best scale, and that scale."""
    if not (clear := used & is_clear(expected) & (values != 0)).any():
        return 1.0, 1.0
    size = float(np.median(np.abs(values[clear] / expected[clear])))
    ours, theirs = size * expected[used], values[used]
    spread = np.abs(ours) + np.abs(theirs) + 0.1 * np.median(np.abs(size * expected[clear]))
    return min((float(np.mean(np.abs(theirs - s * ours) / spread)), s * size) for s in (1, -1))


def _predict_empty(model: Model, protocol: Protocol) -> Floats:
    return read_values(protocol, unit_transfer(model))


def empty_transfer(model: Model) -> Floats:
    """Compute the (L, L) transfer resistances at 1 S/m, with the last electrode as ground."""
    return np.pad(unit_transfer(model), (0, 1))
