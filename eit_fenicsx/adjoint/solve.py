"""The solve as a taped operation. Its derivatives are those of the UFL form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.adjoint.array import Array, apply
from eit_fenicsx.arrays import Floats
from eit_fenicsx.backend.field_products import FieldProducts
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.large.field_jacobian import prepare_products
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.problem.interior.phantom import Phantom


def simulate(
    model: Model,
    p: ArrayLike,
    template: Phantom | None = None,
    *,
    contact_impedance: ArrayLike | None = None,
) -> Array:
    """Simulate the voltages (N,) of a `model` in V, on pyadjoint's tape.

    `p` is one σ per cell in S/m or, with a `template`, the parameters of a phantom with the same
    kinds of shape. `contact_impedance` is in Ω·m²: an `Array` (L,) or one `AdjFloat`, and by
    default the setup's. Both may be controls, and both must be real.

    The adjoint and tangent models come from the UFL form, and at the taped point a gradient needs
    no further solve. Hessians are not taped.
    """
    if not isinstance(model, Model) or model.backend != "fenicsx":
        raise InputError(
            "Taping needs a Model with the backend 'fenicsx'. With JAX, use "
            "jax_backend.voltage_function."
        )
    if not isinstance(template, Phantom | None) or isinstance(p, Phantom):
        raise InputError("Give the parameters as an Array, and then the Phantom as the template.")
    z = model.setup.electrodes.impedances if contact_impedance is None else contact_impedance
    given = (p, z, *(region.conductivity for region in model.setup.regions))
    if any(np.iscomplexobj(getattr(value, "values", value)) for value in given):
        raise InputError(
            "pyadjoint tapes real values only, but a conductivity or a contact impedance is "
            "complex. Use model.jacobian, or jax_backend.voltage_function."
        )
    return apply(_Solve(model, template), p, z)


@dataclass(frozen=True)
class _Solve:
    """The voltages as an operation on x = (p, z), the parameters and the contact impedances.

    The backend keeps its last solution, so a derivative at the same x solves nothing.
    """

    model: Model
    template: Phantom | None

    def value(self, x: Sequence[Floats]) -> Floats:
        return self.model.simulate(self._conductivity(x), contact_impedance=x[1])

    def tangent(self, x: Sequence[Floats], k: int, direction: Floats) -> Floats:
        if k == 0 and self.template is None:
            change = np.broadcast_to(direction, len(self.model.mesh.cells))
            return self._gains * self._products(x).times(change)
        J = self._jacobian(x, k)
        return J @ np.broadcast_to(direction, J.shape[1])

    def adjoint(self, x: Sequence[Floats], k: int, weights: Floats) -> Floats:
        if k == 0 and self.template is None:
            gradient = self._products(x).transposed_times(self._gains * weights)
        else:
            gradient = weights @ self._jacobian(x, k)
        return gradient if x[k].ndim else gradient.sum()  # one value stands for all

    @property
    def _gains(self) -> Floats:
        return discretisation(self.model).distortion[0]

    def _conductivity(self, x: Sequence[Floats]) -> Phantom | Floats:
        return x[0] if self.template is None else self.template.with_parameters(x[0])

    def _products(self, x: Sequence[Floats]) -> FieldProducts:
        return prepare_products(self.model, x[0], x[1])

    def _jacobian(self, x: Sequence[Floats], k: int) -> Floats:
        wrt = ("conductivity", "contact_impedance")[k]
        return self.model.jacobian(self._conductivity(x), contact_impedance=x[1], wrt=wrt)
