"""Tables with a column of frequencies, whose rows are single readings or whole frames."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.interpretation.sweeps import (
    choose_frequencies,
    frequency_unit,
    parse_frequency,
)
from eit_fenicsx.problem.acquisition.measurement import (
    Measurement,
    add_notes,
    row_labels,
    stated_conventions,
)
from eit_fenicsx.storage.table import Table

_WIDEST, _FEWEST = 19, 5  # columns of a table of readings, and its rows at one frequency
_JITTER = 1e-3  # frequencies that span less than this share are measurements of one


def read_by_frequency(
    table: Table,
    variable: str | None,
    every: bool,
    read: Callable[[Table, str | None], Measurement],
) -> Measurement:
    """Split a table by its column of frequencies, and pass the rows of one at a time to `read`.

    With `every`, a single frame gives a row for each frequency.
    """
    names = table.names or ()
    units = {k: unit for k, name in enumerate(names) if (unit := frequency_unit(name))}
    column = next((k for k in units if names[k] != "f" or "e" not in names), None)  # not a, b, ...
    hertz = np.zeros(1) if column is None else units[column] * table.values[:, column].clip(0, 1e15)
    is_valid = (hertz > 1e-9) & (hertz < 1e15)
    if every and is_valid.any() and not is_valid.all():
        raise InputError(
            f"Row {is_valid.argmin() + 1} of the table has no positive frequency. Fill it in."
        )
    if column is None or not is_valid.all():
        return read(table, variable)
    table = replace(table, names=(*names[:column], "frequency", *names[column + 1 :]))
    if np.ptp(hertz) < _JITTER * hertz[0]:
        hertz[:] = np.median(hertz)
    distinct, firsts, counts = np.unique(hertz, return_index=True, return_counts=True)
    groups = np.split(np.argsort(hertz, kind="stable"), np.cumsum(counts)[:-1])
    distinct, groups = distinct[order := np.argsort(firsts)], [groups[k] for k in order]
    is_column_number = variable in [str(k) for k in range(len(names) + 1)]
    is_column = is_column_number or not parse_frequency(variable or "")
    variable, wanted = (variable, None) if is_column else (None, variable)

    if wanted is None and (len(names) > _WIDEST or len(hertz) < _FEWEST * len(distinct)):
        found = read(table, variable)
        if len(distinct) == 1:
            return replace(found, frequencies=distinct)
        return (
            replace(found, frequencies=hertz) if found.values.shape[:-1] == hertz.shape else found
        )

    def at(k: int) -> Measurement:
        imaginary = None if table.imaginary is None else table.imaginary[groups[k]]
        return read(replace(table, values=table.values[groups[k]], imaginary=imaginary), variable)

    first = at(choose_frequencies(distinct, wanted, every=False)[0][0])
    chosen, notes = choose_frequencies(distinct, wanted, every and first.values.ndim == 1)
    rows = [first.values]
    for k in chosen[1:]:
        if not _are_alike(first, other := at(k)):
            raise InputError(
                f"The rows at {distinct[k]:g} Hz have their own readings, current or reference. "
                "Choose one frequency with `variable=`."
            )
        rows.append(other.values)
    values = np.array(rows) if rows[1:] else first.values
    return replace(add_notes(first, *notes), values=values, frequencies=distinct[chosen])


def _are_alike(a: Measurement, b: Measurement) -> bool:
    """Whether they differ in their values alone."""
    ours, theirs = ((m.values.shape, m.protocol, stated_conventions(m)) for m in (a, b))
    labels = (np.array_equal(column, row_labels(b)[name]) for name, column in row_labels(a).items())
    return ours == theirs and all(labels) and a.reference is None
