"""The calibrated homogeneous body, about which images and approximation errors are taken."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats, Number, Numbers
from eit_fenicsx.inverse.evidence import Hyperprior
from eit_fenicsx.inverse.noise.model import Noise, noise_along
from eit_fenicsx.inverse.problem import Block, Data, InverseProblem, State
from eit_fenicsx.inverse.radial_basis import RadialBasis
from eit_fenicsx.inverse.readings import IndependentReadings
from eit_fenicsx.mesh.mesh import cell_spacing
from eit_fenicsx.model.model import Model, discretisation

if TYPE_CHECKING:
    from eit_fenicsx.inverse.large.coarse_cells import CoarseCells

# The least spacing of smooth fields, in units of the scale: no protocol resolves less at depth.
_FINEST = 0.08
# Of smooth departures in log σ: none if the data allow, and at most those of metal and plastic.
_CLUTTER = Hyperprior(1e-4, most=2.0, start=0.3)


def homogeneous(model: Model) -> Callable[[float], Floats]:
    """The function from a background σ to that of each cell, in the body without objects."""
    return discretisation(model).background_in_cells


@dataclass(frozen=True, eq=False)
class ReferenceState:
    """A model at its calibrated `background` (S/m) and contact impedances `z`."""

    readings: IndependentReadings
    background: Number
    z: Floats
    has_reference: bool  # if so, errors that both frames share act on the change alone
    discrepancy: float = 0.0  # of the reference from this state; see `measure_discrepancy`
    coarse: "CoarseCells | None" = None  # if the Jacobian is too large to store for every cell

    @property
    def model(self) -> Model:
        return self.readings.model

    @property
    def parts(self) -> int:
        """The real numbers in a reading: 2 for admittivities."""
        return 1 + np.iscomplexobj(self.background)

    @cached_property
    def conductivity(self) -> Floats:
        return homogeneous(self.model)(self.background)

    @cached_property
    def voltages(self) -> Floats:
        """The independent readings of the homogeneous body, (r,)."""
        return self.readings.simulate(self.conductivity, self.z)

    @cached_property
    def points(self) -> Floats:
        """The centroids, in units of the scale."""
        return self.model.mesh.centroids / self.model.setup.domain.scale

    @cached_property
    def spacing(self) -> float:
        """The usual distance between cells, in units of the scale."""
        return cell_spacing(self.model.mesh) / self.model.setup.domain.scale

    @cached_property
    def volumes(self) -> Floats:
        return self.model.mesh.areas / self.model.setup.domain.scale**self.model.mesh.dim

    @cached_property
    def depths(self) -> Floats:
        """The depth of each centroid below the wall, in units of the scale."""
        region = self.model.setup.domain
        return region.distance(self.model.mesh.centroids).clip(0) / region.scale

    @cached_property
    def radial_basis(self) -> tuple[RadialBasis, csr_array]:
        """The finest smooth fields that the mesh can show, and their values in the stored cells."""
        points = self.coarse.average @ self.points if self.coarse else self.points
        basis = RadialBasis.covering(points, max(_FINEST, 1.2 * self.spacing))
        return basis, basis.at(points)

    @cached_property
    def jacobian(self) -> Any:
        """The derivatives (r, cells) of the homogeneous body's readings by log σ.

        They are an array or, with `coarse` cells, a `FieldJacobian`.
        """
        if self.coarse is None:
            return self.readings.jacobian(self.conductivity, self.z)
        from eit_fenicsx.inverse.large.field_jacobian import FieldJacobian, prepare_products

        products = prepare_products(self.model, self.conductivity, self.z)
        return FieldJacobian(self.readings, products, self.conductivity, self.coarse)

    @property
    def stored_jacobian(self) -> Numbers:
        """The `jacobian` as an array, by the coarse cells if there are any."""
        return self.jacobian.on_groups if self.coarse else self.jacobian

    def forget_jacobian(self) -> None:
        """Free the Jacobian's memory. It is computed again if it is asked for."""
        vars(self).pop("jacobian", None)
        vars(self).pop("radial_basis", None)

    @cached_property
    def clutter(self) -> Noise:
        """Smooth departures from the homogeneous body, as noise in the readings."""
        columns = self.stored_jacobian @ self.radial_basis[1]
        return noise_along("clutter", columns, _CLUTTER).as_matrices()

    def state_problem(self, change: Numbers, block: Block, noise: Noise) -> InverseProblem:
        """State the problem of explaining a `change` (r,) of the readings by a block."""
        data = Data(self.voltages + change, self.readings.select)
        return InverseProblem(State(self.model, self.conductivity, self.z), data, [block], noise)

    @cached_property
    def contact_jacobian(self) -> Floats:
        return self.readings.contact_jacobian(self.conductivity, self.z)
