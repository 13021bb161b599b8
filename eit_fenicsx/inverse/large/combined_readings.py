"""Frames of very many values, reduced to the combinations of them that a body can change.

256 electrodes give 32,000 independent values, but a body smooths its currents so much that a few
thousand combinations hold nearly all that stands out from the noise. Those are modelled exactly, so
leaving out the rest can only make an image a little less sure, and never wrong.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.data.rig.reciprocity import reciprocity_residual
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.large.coarse_cells import CoarseCells
from eit_fenicsx.inverse.large.field_jacobian import prepare_products
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.readings import IndependentReadings, Remainder, count_independent
from eit_fenicsx.model.model import Model

# A combination with less than this share of the strongest one's power is lost in rounding.
_FAINT = 1e-11
# The axes are kept in single precision. So many of their entries are made double at a time.
_PANEL = 1 << 22
# So many frames tell what the combinations leave out.
_FRAMES = 4
# The median of the square of a standard normal value.
_MEDIAN_SQUARE = 0.455
# Gaps are filled from so many of the strongest modes of the values.
_MODES = 400


class _Axes(LinearOperator):
    """Orthonormal rows (r, n), times a `scale` of each column."""

    def __init__(self, rows: np.ndarray, scale: Floats) -> None:
        self.rows, self.scale = rows, scale
        super().__init__(float, rows.shape)

    def covariance_of(self, variances: Floats) -> Floats:
        """The covariance (r, r) of the product with independent values of these variances (n,)."""
        deviations = np.sqrt(variances) * self.scale
        if np.ptp(deviations) == 0:
            return deviations[0] ** 2 * np.eye(len(self.rows))
        return _multiply_with_itself(self.rows, deviations)

    def _matmat(self, columns: Numbers) -> Numbers:
        if np.iscomplexobj(columns):
            return self._matmat(columns.real) + 1j * self._matmat(columns.imag)
        panels = _list_panels(self.rows)
        return np.asarray(sum(self.rows[:, p] @ (self.scale[p, None] * columns[p]) for p in panels))

    def _rmatmat(self, columns: Numbers) -> Numbers:
        if np.iscomplexobj(columns):
            return self._rmatmat(columns.real) + 1j * self._rmatmat(columns.imag)
        each = [columns.T @ self.rows[:, p] * self.scale[p] for p in _list_panels(self.rows)]
        return np.hstack(each).T


@dataclass(frozen=True, eq=False)
class CombinedReadings(IndependentReadings):
    """r orthonormal combinations of the weighted values, which stand for the independent ones.

    The `expansion` and the `estimator` are SciPy's linear operators. The readings have no unit.
    """

    weights: Floats  # (N,)
    variance: float | None  # of a weighted value's noise

    @classmethod
    def about(cls, model: Model, data: Observations, sigma: Numbers, z: Numbers, most: int) -> Self:
        """Choose at most so many combinations, from what changes of a body σ (cells,) would do."""
        used, weights = data.used, data.weights[data.used]
        rows = _orthonormalise(_list_responses(model, data, sigma, z, most))
        estimator, noise = _Axes(rows, weights), None
        if data.noise:
            noise = data.noise.variance * _project_correlation(rows, data)
        variance = data.noise.variance if data.noise else None
        whole = model, np.flatnonzero(used), model.setup.protocol, used
        made = cls(*whole, _Axes(rows, 1 / weights).T, estimator, noise, data.weights, variance)
        changes = data.frames - model.simulate(sigma, contact_impedance=z)
        return replace(made, remainder=made._weigh_remainder(changes[:, used]))

    def select(self, rows: Numbers) -> Numbers:
        return self.estimator @ rows[self.rows]

    def select_roughly(self, rows: Numbers) -> Numbers:
        if np.iscomplexobj(rows):
            return self.select_roughly(rows.real) + 1j * self.select_roughly(rows.imag)
        weighted = (rows.T[:, self.rows] * self.estimator.scale).astype(np.float32)
        return (weighted @ self.estimator.rows.T).T.astype(float)

    def select_transposed(self, columns: Numbers) -> Numbers:
        weights = np.zeros((len(self.used), columns.shape[1]), columns.dtype)
        weights[self.rows] = self.estimator.T @ columns
        return weights

    def covariance_of(self, variances: Floats) -> Floats:
        return self.estimator.covariance_of(variances)

    def white_covariance(self) -> Floats:
        return self.covariance_of(np.ones(self.used.sum()))

    def mean_square(self, readings: Numbers) -> float:
        return super().mean_square(self.expansion @ readings)

    def mean_power(self, covariance: Floats, sizes: Floats) -> float:
        metric = self._inverse.covariance_of(1 / sizes**2)
        return float(np.vdot(metric, covariance) / len(sizes))

    def noise_power(self) -> float:
        if self.variance is None:
            return np.inf
        each = self.variance * np.mean(self._inverse.scale**2)
        return float(each * count_independent(self.model, int(self.used.sum())))

    def _weigh_remainder(self, changes: Numbers) -> Remainder:
        """Measure what is reciprocal in the changes (F, n) of some frames, and yet is not read."""
        unexplained, rests = reciprocity_residual(self.protocol, self.weights), []
        for change in (some := changes[:: 1 + len(changes) // _FRAMES]):
            rest = np.zeros(len(self.used), change.dtype)
            rest[self.rows] = change - self.expansion @ (self.estimator @ change)
            parts = self.weights * stack_parts(rest).reshape(-1, len(rest))
            rests += [(v - unexplained(v))[self.rows] * self._inverse.scale for v in parts]
        squares, (read, values) = np.square(rests), self.estimator.shape
        unread = max(count_independent(self.model, values) - read, 1)
        # The median passes over the errors of a few large values, which are not white.
        white = np.median(squares) / _MEDIAN_SQUARE * values / unread
        white -= (self.variance or 0) * np.median(self._inverse.scale**2)
        freedom = unread * len(rests) // len(some)
        return Remainder(float(squares.sum() / len(some)), math.sqrt(max(white, 0)), freedom)

    def prepare_filling(self, covariance: Floats, ridge: float) -> Callable[[Numbers], Numbers]:
        """Make what replaces each NaN of (F, n) values by its mean given the rest of its frame.

        The readings have this `covariance`, and each value a share `ridge` more to itself.
        """
        powers, axes = np.linalg.eigh(covariance)
        modes = self.expansion @ (axes * np.sqrt(powers.clip(0)))[:, -_MODES:]
        deviations = np.sqrt(ridge * np.sum(modes**2, axis=1)) + 1e-300
        modes /= deviations[:, None]
        information = np.eye(modes.shape[1]) + modes.T @ modes

        def fill(changes: Numbers) -> Numbers:
            filled = np.nan_to_num(changes)
            for row, gaps in zip(filled, np.isnan(changes), strict=True):
                if gaps.any():
                    known, lost = (row / deviations) @ modes, modes[gaps]
                    amounts = np.linalg.solve(information - lost.T @ lost, known)
                    row[gaps] = deviations[gaps] * (lost @ amounts)
            return filled

        return fill

    @cached_property
    def _inverse(self) -> _Axes:
        return _Axes(self.estimator.rows, 1 / self.estimator.scale)


def _list_responses(
    model: Model, data: Observations, sigma: Numbers, z: Numbers, most: int
) -> np.ndarray:
    """List unit rows (k, n): the weighted frame, and its changes by contacts and coarse cells."""
    groups = CoarseCells.of(model.mesh, max(most - len(z) - 1, most // 2)).groups

    def respond() -> Iterator[Numbers]:
        yield model.simulate(sigma, contact_impedance=z)[None]
        yield model.jacobian(sigma, contact_impedance=z, wrt="contact_impedance").T
        yield from prepare_products(model, sigma, z).by_groups(groups, sigma)

    rows, end = np.empty((groups.max() + 2 + len(z), data.used.sum()), np.float32), 0
    for batch in respond():
        batch = data.weigh(batch.T).T
        if np.iscomplexobj(batch):  # each row has about one phase, which is taken out
            batch = (batch / np.exp(0.5j * np.angle(np.sum(batch**2, axis=1)))[:, None]).real
        rows[end : end + len(batch)] = batch / (np.linalg.norm(batch, axis=1)[:, None] + 1e-300)
        end += len(batch)
    return rows


def _orthonormalise(rows: np.ndarray) -> np.ndarray:
    """Overwrite some rows (k, n) by an orthonormal basis of their span."""
    powers, axes = linalg.eigh(_multiply_with_itself(rows, np.ones(rows.shape[1])), driver="evd")
    kept = powers > _FAINT * powers[-1]
    mix = (axes[:, kept] / np.sqrt(powers[kept])).T
    for panel in _list_panels(rows):
        rows[: len(mix), panel] = mix @ rows[:, panel]
    return rows[: len(mix)]


def _project_correlation(rows: np.ndarray, data: Observations) -> Floats:
    """Find the covariance (r, r) of the combinations of noise whose mean variance is 1."""
    if data.correlation is None:
        return np.eye(len(rows))
    inverse = replace(data.correlation, powers=1 / data.correlation.powers)
    some = np.array_split(rows, 1 + rows.size // _PANEL)
    coloured = np.empty_like(rows)
    for part, out in zip(some, np.array_split(coloured, len(some)), strict=True):
        out[:] = inverse.whiten(part.T.astype(float)).T
    return _multiply_with_itself(coloured, np.ones(rows.shape[1]))


def _multiply_with_itself(rows: np.ndarray, scale: Floats) -> Floats:
    """Compute A Aᵀ in double precision, where A is `rows` (k, n) times a `scale` (n,)."""
    total = np.zeros((len(rows), len(rows)))
    for panel in _list_panels(rows):
        scaled = rows[:, panel] * scale[panel]
        total += scaled @ scaled.T
    return total


def _list_panels(rows: np.ndarray) -> list[slice]:
    step = 1 + _PANEL // len(rows)
    return [slice(start, start + step) for start in range(0, rows.shape[1], step)]
