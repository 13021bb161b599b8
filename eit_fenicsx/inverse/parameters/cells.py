"""One conductivity in each cell, whose logarithm is a sum of linear terms."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import matmul
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Numbers
from eit_fenicsx.inverse.complex_values import MAX_PHASE
from eit_fenicsx.inverse.parameters.jacobian_products import JacobianProducts
from eit_fenicsx.inverse.problem import Data, Parameterisation, State
from eit_fenicsx.inverse.reference_state import ReferenceState

# Beyond this |log(σ/σ₀)| a cell is a perfect conductor or insulator to any instrument.
_LIMIT = 12.0
# A bound is met by a bend, so that the iteration sees a slope. It spans this much of log σ on
# either side, or a tenth of the range between the bounds.
_BEND = 0.05


class Term(NamedTuple):
    """Unknowns x that add the product of some matrices `factors` with x to log(σ/σ₀).

    Without factors there is one unknown for each cell.
    """

    factors: tuple[Floats, ...] = ()
    is_phase: bool = False  # if so, it adds to the phase of an admittivity


@dataclass(frozen=True, eq=False)
class CellValues(Parameterisation[Floats]):
    """The value is the unknowns of all `terms` in turn. σ₀ is the reference state's."""

    state: ReferenceState
    terms: Mapping[Hashable, Term]
    mean: Floats | float = 0.0  # of log(σ/σ₀), where all unknowns are zero
    within: Booleans | None = None  # the cells that may change
    bounds: tuple[float, float] | None = None  # on |σ|, in S/m
    by_products: bool = False  # if so, the Jacobian is formed only for a moment

    is_few = False

    @property
    def origin(self) -> Floats:
        return np.zeros(self._ends[-1])

    def apply(self, value: Floats, state: State) -> State:
        return replace(state, conductivity=self.state.conductivity * np.exp(self.log_sigma(value)))

    def coordinates(self, value: Floats) -> dict[Hashable, Floats]:
        return dict(zip(self.terms, np.split(value, self._ends[:-1]), strict=True))

    def add_terms(self, unknowns: Mapping[Hashable, Floats]) -> Numbers:
        """Sum what the unknowns (k,) or (k, count) of some terms add to log(σ/σ₀) of the cells."""
        total: Any = 0.0
        for name, x in unknowns.items():
            factors, is_phase = self.terms[name]
            values = reduce(lambda y, A: A @ y, reversed(factors), x)
            total = total + (1j * values if is_phase else values)
        return np.asarray(total)

    def log_sigma(self, value: Floats) -> Numbers:
        """log(σ/σ₀) of each cell."""
        return self._limit(value)[0]

    def slopes(self, value: Floats) -> Floats | None:
        """The derivative of each cell's log |σ| by the terms' sum. None if it is 1 everywhere."""
        return self._limit(value)[1]

    def jacobians(self, value: Floats, state: State, data: Data) -> dict[Hashable, Numbers]:
        logs, slopes = self._limit(value)
        J: Any
        by_modulus: Any
        if self.state.coarse:
            J = self.state.jacobian
            J = J.at(state.conductivity, state.z) if logs.any() else J
            by_modulus = J if slopes is None else J.scale_columns(slopes)
        elif self.by_products:
            J = by_modulus = JacobianProducts(self.state, state.conductivity, slopes)
        else:
            readings = self.state.readings
            J = (
                readings.jacobian(state.conductivity, state.z)
                if logs.any()
                else self.state.jacobian
            )
            by_modulus = J if slopes is None else J * slopes
        if any(term.is_phase for term in self.terms.values()):
            turn = 1j if self.within is None else 1j * self.within
            J = J.scale_columns(turn) if self.state.coarse else J * turn
        return {
            name: reduce(matmul, factors, J if is_phase else by_modulus)
            for name, (factors, is_phase) in self.terms.items()
        }

    def _limit(self, value: Floats) -> tuple[Numbers, Floats | None]:
        """Find log(σ/σ₀) within the bounds and the region, with its `slopes`."""
        total, sigma = self.mean + self.add_terms(self.coordinates(value)), self.state.conductivity
        logs, slopes = total.real.clip(-_LIMIT, _LIMIT), None
        if self.bounds:
            # A hair inside, so that rounding never takes σ past a bound.
            low, high = np.log(np.clip(self.bounds, 1e-30, 1e30)) + np.array([1e-12, -1e-12])
            own, width = np.log(np.abs(sigma)), min(_BEND, (high - low) / 10)
            (below, up), (above, down) = (
                _ramp(low - own - logs, width),
                _ramp(own + logs - high, width),
            )
            logs, slopes = logs + below - above, 1 - up - down
        if np.iscomplexobj(total):
            own = np.angle(sigma)
            logs = logs + 1j * total.imag.clip(-MAX_PHASE - own, MAX_PHASE - own)
        if self.within is None:
            return logs, slopes
        return logs * self.within, np.where(self.within, 1.0 if slopes is None else slopes, 0.0)

    @cached_property
    def _ends(self) -> list[int]:
        cells = len(self.state.points)
        sizes = [t.factors[-1].shape[1] if t.factors else cells for t in self.terms.values()]
        return np.cumsum(sizes).tolist()


def _ramp(x: Floats, width: float) -> tuple[Floats, Floats]:
    """max(x, 0) with its corner rounded between ±width, and its slope."""
    slope = np.clip((x + width) / (2 * width), 0, 1)
    return np.maximum(x, width * slope**2), slope
