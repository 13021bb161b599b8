"""Many conductivities in one call: how a batch is told from one conductivity, and checked."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.backend.interface import Case
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model.discretisation import Discretisation, lists_bodies
from eit_fenicsx.problem.checks import number_array


def is_batch(given: Any, mesh: Mesh) -> bool:
    """Tell whether `given` is several conductivities. What can be read as a single one is that.

    An array (dim, dim) is one tensor for all cells, and (cells, dim, dim) is one for each.
    """
    shape = getattr(given, "shape", ())
    if lists_bodies(given):
        return True
    if isinstance(given, list | tuple):
        if not given:
            return True
        try:
            shape = len(given), *np.shape(given[0])
        except (TypeError, ValueError):
            return False
    cells, tensor = len(mesh.cells), (mesh.dim, mesh.dim)
    return tuple(shape) != tensor and tuple(shape[1:]) in ((cells,), (cells, *tensor))


def check_each(
    base: Discretisation, batch: Any, contact_impedance: ArrayLike | None
) -> Iterator[Case]:
    """Check each conductivity and its contact impedances as it is needed, so none is held long."""
    contacts: Any = [contact_impedance] * len(batch)
    if contact_impedance is not None:
        given = number_array("The contact impedance", contact_impedance)
        if given.ndim > 1:
            contacts, expected = given, (len(batch), base.setup.electrodes.count)
            if given.shape != expected:
                raise InputError(
                    f"A batch takes one contact impedance, one for each electrode, or {expected} "
                    f"for each frame and electrode, not shape {given.shape}."
                )
    rows = np.asarray(batch) if hasattr(batch, "shape") else batch
    for k, (conductivity, z) in enumerate(zip(rows, contacts, strict=True)):
        try:
            yield base.check_arguments(conductivity, z)
        except InputError as error:
            raise InputError(f"At index {k} of the batch: {error}") from None


def solve_each(base: Discretisation, cases: Iterator[Case]) -> Iterator[Numbers]:
    """Yield each case's values (N,), before any distortion by the channels."""
    for chosen, group in groupby(cases, lambda case: base.choose_for(case[0])):
        if chosen is base:
            yield from base.solver.voltages_of_each(group)
        else:  # a mesh along one phantom's outlines has nothing to share
            yield from (chosen.solver.voltages(*case) for case in group)
