"""The best four-electrode rows for one current source: added one by one, and then exchanged.

The exchange is that of Cook and Nachtsheim, Technometrics 22 (1980) 315.
"""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.designing.criterion import Criterion
from eit_fenicsx.designing.currents import WORTH
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.conventions import NEIGHBOURS
from eit_fenicsx.problem.acquisition.patterns import value_labels
from eit_fenicsx.problem.acquisition.protocol import Protocol

MAX_ROWS = 2000
# A sweep weighs all rows if that takes under so many operations for each exchange. Otherwise it
# weighs a random share of them, but at least so many.
_WORK, _FEWEST = 2e7, 1000
_SWEEPS = 8


@dataclass(frozen=True, eq=False)
class RowSearch:
    """A search for `count` different rows of four different electrodes, at a `current` in A."""

    count: int
    current: float
    electrodes: int
    exclude: tuple[int | str, ...]

    def best(self, criterion: Criterion, start: Protocol | None = None) -> Protocol:
        """Find the rows of least cost, from none or else from a `start` of as many rows."""
        rng, chosen = np.random.default_rng(0), np.empty((0, 4), dtype=int)
        if start is not None:
            labels = value_labels(start)
            ends = np.column_stack([labels[k] for k in ("source", "sink", "plus", "minus")])
            chosen = np.sort(ends.reshape(-1, 2, 2).astype(int) - 1).reshape(-1, 4)
        size = max(int(_WORK / criterion.slopes.shape[2] ** 2), _FEWEST, 2 * self.count)
        value = np.inf
        for _ in range(_SWEEPS if start is None else 1):
            pool = np.vstack([chosen, self._draw_candidates(size, rng)])
            pool = pool[np.sort(np.unique(pool, axis=0, return_index=True)[1])]
            if len(pool) < self.count:
                raise InputError(
                    f"These electrodes allow only {len(pool)} different rows. Ask for fewer with "
                    "`rows=`."
                )
            a, b, m, n = pool.T
            S = criterion.slopes
            J = self.current * (S[a, m] - S[a, n] - S[b, m] + S[b, n])
            index = _exchange_rows(criterion, J, len(chosen), self.count)
            chosen, last, value = pool[index], value, criterion.value(J[index])
            if last - value < WORTH:
                break
        return Protocol.four_electrode(self.electrodes, np.unique(chosen, axis=0) + 1, self.current)

    def _draw_candidates(self, size: int, rng: np.random.Generator) -> Integers:
        """List all allowed rows, counting from 0, or a random choice of about `size` of them."""
        usable = np.setdiff1d(
            np.arange(1, self.electrodes + 1), [k for k in self.exclude if isinstance(k, int)]
        )
        pairs = usable[np.column_stack(np.triu_indices(len(usable), 1))] - 1
        every = len(pairs) ** 2
        numbers = np.arange(every) if every <= size else rng.choice(every, size, replace=False)
        rows = np.hstack([pairs[k] for k in np.divmod(numbers, len(pairs))])
        apart = (rows[:, :2, None] - rows[:, None, 2:]) % self.electrodes
        apart = np.minimum(apart, self.electrodes - apart).min(axis=(1, 2))
        return rows[apart > (NEIGHBOURS in self.exclude)]


def _exchange_rows(criterion: Criterion, J: Floats, present: int, count: int) -> Integers:
    """Choose `count` rows of J, giving each place in turn the best row that is free.

    The first `present` rows are the choice so far.
    """
    index = np.arange(present)
    for place in range(count):
        others = np.delete(index, place) if present else index
        root = criterion.root(J[others])
        # One more value lowers each quantity's variance as Sherman and Morrison's formula says.
        seen, quantities = J @ root, criterion.quantities @ root
        falls = (seen @ quantities.T) ** 2 @ criterion.groups.T
        falls /= 1 + np.einsum("np,np->n", seen, seen)[:, None]
        scores = np.log((1 - falls / criterion.variances(root)).clip(1e-15)).sum(axis=1)
        scores[others] = np.inf
        index = np.insert(others, place, scores.argmin())
    return index
