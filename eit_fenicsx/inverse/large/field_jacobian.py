"""The Jacobian of an image that is too large to store it, as products with the fields."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.backend.field_products import Assembly, FieldProducts
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.large.coarse_cells import CoarseCells
from eit_fenicsx.inverse.readings import IndependentReadings
from eit_fenicsx.model.model import Model, discretisation


def prepare_products(
    model: Model, sigma: Numbers, z: Numbers, assembly: Assembly | None = None
) -> FieldProducts:
    """Solve for one σ a cell, and keep the fields for products with the model's Jacobian."""
    solver, checked, z = discretisation(model).prepare_solve(sigma, z)
    fields = solver.cell_fields(np.asarray(checked), z)
    return FieldProducts(fields, model.setup.protocol, assembly)


class FieldJacobian(LinearOperator):
    """The derivatives of the readings by real unknowns, each of which adds `scale` to a cell's σ.

    The rows are real: those of any imaginary parts follow the others.
    """

    def __init__(
        self,
        readings: IndependentReadings,
        products: FieldProducts,
        scale: Numbers,
        coarse: CoarseCells,
    ) -> None:
        self._readings, self._products, self._scale, self.coarse = readings, products, scale, coarse
        self._parts = 1 + (np.result_type(products.dtype, scale).kind == "c")
        super().__init__(float, (self._parts * readings.estimator.shape[0], len(scale)))

    def at(self, sigma: Numbers, z: Numbers) -> Self:
        """Take the derivatives by log σ of another body."""
        products = prepare_products(self._readings.model, sigma, z, self._products.assembly)
        return type(self)(self._readings, products, sigma, self.coarse)

    def scale_columns(self, factors: Numbers | complex) -> Self:
        return type(self)(self._readings, self._products, self._scale * factors, self.coarse)

    @cached_property
    def on_groups(self) -> Numbers:
        """The readings' derivatives (r, groups), real or complex, by each coarse cell."""
        batches = self._products.by_groups(self.coarse.groups, self._scale)
        return np.vstack([self._readings.select_roughly(rows.T).T for rows in batches]).T

    def sum_squares(self) -> Floats:
        """Sum the squares of the derivatives of all values in use, for each cell."""
        whole = self._products.under(self._readings.protocol)
        return np.abs(self._scale) ** 2 * whole.sum_squares(self._readings.used)

    def _matmat(self, columns: Floats) -> Floats:
        values = [self._products.times(self._scale * column) for column in columns.T]
        return stack_parts(self._readings.select(np.transpose(values)))

    def _rmatmat(self, columns: Floats) -> Floats:
        weights: Numbers = columns
        if self._parts > 1:
            real, imaginary = np.split(columns, 2)
            weights = real - 1j * imaginary
        each = self._readings.select_transposed(weights).T
        return np.transpose([(self._scale * self._products.transposed_times(w)).real for w in each])
