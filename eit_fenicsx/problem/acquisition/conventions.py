"""What a user or a file states about how a rig lists its values."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import choice, positive, whole
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES

ORDERS = ("rotating", "fixed")
POLARITIES = ("normal", "reversed", "magnitude")
# The number of electrodes of a common rig, by its number of values: L drives of L − 4 to L each.
USUAL_LENGTHS = {n * (n - k): n for n in (8, 16, 32, 64) for k in range(5)}
# The same for rigs that also leave out the readings on the neighbours of the driven electrodes.
SPARSE_LENGTHS = {n * (n - k): n for n in (16, 32, 64) for k in range(5, 10)}
# What `exclude` may hold besides numbers. The neighbours include the driven electrodes.
DRIVEN, NEIGHBOURS = "driven", "neighbours"

type Excluded = int | str | Iterable[int | str]


@dataclass(frozen=True)
class Conventions:
    """The keys of `Protocol.standard`. None stands for not stated, and so open to detection."""

    drive: str | None = None
    measure: str | None = None
    current: float | None = None
    include_driven: bool | None = None
    order: str | None = None
    polarity: str | None = None
    exclude: tuple[int | str, ...] = ()  # electrodes, and perhaps "driven" or "neighbours"
    is_placeholder: bool | None = None  # the default setup's, which yield to data that do not fit

    @classmethod
    def checked(
        cls,
        drive: object = None,
        measure: object = None,
        current: float | None = None,
        include_driven: bool | None = None,
        order: str | None = None,
        polarity: str | None = None,
        exclude: Excluded = (),
    ) -> Self:
        """Build conventions from a user's arguments, and refuse those that are not valid."""
        if not isinstance(include_driven, bool | None):
            raise InputError(f"include_driven must be true or false, not {include_driven!r}.")
        return cls(
            drive.strip().lower() if isinstance(drive, str) else None,
            measure.strip().lower() if isinstance(measure, str) else None,
            None if current is None else positive("The current", current, "A"),
            include_driven,
            None if order is None else choice("order", order, ORDERS),
            None if polarity is None else choice("polarity", polarity, POLARITIES),
            _parse_excluded(exclude),
        )

    def __or__(self, other: "Conventions") -> Self:
        """Merge two statements. That of `other` wins, but what either excludes stays excluded."""
        stated = {key: value for key, value in vars(other).items() if value is not None}
        return replace(replace(self, **stated), exclude=self.exclude + other.exclude)


UNSTATED = Conventions()


def parse_numbers(name: str, listing: Excluded, high: int) -> list[int]:
    """Parse numbers from 1 to `high` from a text such as '1-20,30', or from a sequence."""
    numbers: list[int] = []
    for item in _split_items(listing):
        ends: list[object] = [item]
        if isinstance(item, str):
            if not (match := re.fullmatch(r"(\d{1,9})(?:[-:–](\d{1,9}))?", item)):
                raise InputError(f"{name} cannot be {item!r:.40}. Write a list such as 1-4,7.")
            ends = [int(end) for end in match.groups() if end]
        first, last = (whole(name, end, 1, high) for end in (ends[0], ends[-1]))
        if last < first:
            raise InputError(f"The range {item} runs backwards. Write {last}-{first}.")
        numbers += range(first, last + 1)
    return numbers


def parse_swaps(listing: Excluded) -> tuple[int, ...]:
    """Parse the electrodes whose wires are exchanged, two by two, from '3,4' or a sequence."""
    items = [k for item in _split_items(listing) for k in _split_items(item)]
    if len(items) % 2 or any(isinstance(k, str) and not k.isdecimal() for k in items):
        raise InputError(
            f"`swap=` takes electrodes two by two, as in 3,4 or 3,4,9,12, not {listing!r:.40}."
        )
    numbers = parse_numbers("An electrode to swap", items, MAX_ELECTRODES)
    if any(j == k for j, k in zip(numbers[::2], numbers[1::2], strict=True)):
        raise InputError("An electrode cannot be swapped with itself. Name two different ones.")
    return tuple(numbers)


def _split_items(listing: Excluded) -> list[int | str]:
    if isinstance(listing, str):
        return [*listing.lower().replace(",", " ").split()]
    return list(listing) if isinstance(listing, Iterable) else [listing]


def _parse_excluded(listing: Excluded) -> tuple[int | str, ...]:
    items = _split_items(listing)
    words = [str(item).lower().replace("neighbors", NEIGHBOURS) for item in items]
    electrodes = [i for i, w in zip(items, words, strict=True) if w not in (DRIVEN, NEIGHBOURS)]
    numbers = parse_numbers("An electrode to exclude", electrodes, MAX_ELECTRODES)
    return (*sorted(set(numbers)), *(word for word in (DRIVEN, NEIGHBOURS) if word in words))
