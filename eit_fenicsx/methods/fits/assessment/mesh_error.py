"""The error that the mesh makes with a fitted `Field`, measured by a solve at another order.

A quality's typical error says little here: a smooth field has far less, and a sharp one more.
"""

from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.inverse.problem import State
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.model.variants import with_order

_HIGHEST_ORDER = 3
# At an electrode's edge the error falls as the inverse square of the order. It is that slowest
# rate which turns the difference between two orders into the error of one.
_RATE = 2


class MeshError(NamedTuple):
    """An estimate of the true voltages less the model's."""

    voltages: Numbers  # (N,), in V
    floor: float  # the misfit that it leaves, once the unknowns have absorbed what they can


def measure_mesh_error(objective: Objective, x: Candidate) -> MeshError | None:
    """Measure the error at a minimum x. None if the other order cannot be solved."""
    model, data = objective.model, objective.data
    order = model.order + (1 if model.order < _HIGHEST_ORDER else -1)

    def measure(body: Candidate) -> Numbers:
        other = with_order(model, order).simulate(body.phantom, contact_impedance=body.z)
        return (other - objective.simulate(body)) / (1 - (model.order / order) ** _RATE)

    try:
        error = measure(x)
        if data.reference is not None:
            error = error - _leave_after_calibration(objective, measure(objective.empty))
    except (InputError, SolverError, MemoryError):
        return None
    J = objective.jacobian(x)
    J = J / np.maximum(np.linalg.norm(J, axis=0), 1e-300)
    rows = np.pad(objective.whiten(error), (0, len(J) - data.count))
    left = objective.misfit(rows - J @ np.linalg.lstsq(J, rows)[0])
    return MeshError(error, max(left, tuning.ROUNDING**2))


def _leave_after_calibration(objective: Objective, error: Numbers) -> Numbers:
    """Find what a fit of the empty body leaves of its error. That part cancels in the frame."""
    empty, weigh = State(objective.model, *objective.empty), objective.data.weigh
    columns = empty.voltages[:, None]
    if objective.fixed.z is None:
        columns = np.c_[columns, empty.contact_jacobian * empty.z]
    return error - columns @ np.linalg.lstsq(weigh(columns), weigh(error), rcond=1e-6)[0]
