"""The chain rule from σ at the quadrature points to the parameters of a `Field`.

With few parameters, a backend differentiates its matrix along each ∂σ/∂p_k in turn. With many, it
gives the sensitivity to σ at every point, and one matrix product here serves all parameters.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.problem.interior.field import Field, compile_field

# Points in one product. It is the batch size of a field's programs, so that none is half empty.
_POINTS = 4096
# Up to so many derivatives of σ are taken in one pass, which shares the work on σ itself.
_AT_ONCE = 4_000_000


def has_many_parameters(field: Field, electrodes: int) -> bool:
    """Tell whether `chain_sensitivities` is the cheaper way, whose cost grows with the pairs."""
    return len(field.parameters) > max(math.comb(electrodes, 2) / 4, 16)


def parameter_tangents(field: Field, points: Floats) -> Iterator[Numbers]:
    """Yield ∂σ/∂p_k at the (cells, Q, dim) points, for each parameter k in turn."""
    programs, p = compile_field(field, points.shape[2]), field.parameters
    flat = points.reshape(-1, points.shape[2])
    if len(flat) * len(p) <= _AT_ONCE:
        tangents = iter(np.moveaxis(programs.jacobian(p, flat), -1, 0))
    else:
        tangents = (programs.differentiate(p, flat, k) for k in range(len(p)))
    return (_by_cell(np.ascontiguousarray(tangent), points) for tangent in tangents)


def spatial_gradient(field: Field, points: Floats) -> Numbers:
    """Compute ∂σ/∂x at the (cells, Q, dim) points, with the direction on the last axis."""
    flat = points.reshape(-1, points.shape[2])
    return _by_cell(compile_field(field, flat.shape[1]).gradient(field.parameters, flat), points)


def chain_sensitivities(
    field: Field, points: Floats, currents: int, sensitivity: Callable[[slice], Numbers]
) -> Numbers:
    """Compute the derivatives of the transfer resistances, (parameters, currents, currents).

    `sensitivity(cells)` gives their derivatives by σ at the points of a slice of the cells, as
    (cells, Q, currents, currents). All but the last slice have `cells_per_batch` cells.
    """
    programs, p = compile_field(field, points.shape[2]), field.parameters
    rows, columns = np.triu_indices(currents)  # the resistances are symmetric
    total, step = np.zeros((len(p), len(rows))), cells_per_batch(points)
    for start in range(0, len(points), step):
        cells = slice(start, start + step)
        by_parameter = programs.jacobian(p, points[cells].reshape(-1, points.shape[2]))
        by_point = sensitivity(cells).reshape(-1, currents**2).take(rows * currents + columns, 1)
        total = total + by_parameter.reshape(-1, len(p)).T @ by_point
    result = np.empty((len(p), currents, currents), total.dtype)
    result[:, rows, columns] = result[:, columns, rows] = total
    return result


def cells_per_batch(points: Floats) -> int:
    """Count the cells that `chain_sensitivities` takes at once, for points (cells, Q, dim)."""
    return _POINTS // points.shape[1]


def _by_cell(values: Numbers, points: Floats) -> Numbers:
    return values.reshape(*points.shape[:2], *values.shape[1:])
