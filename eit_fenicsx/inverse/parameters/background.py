"""The body without objects, whose one unknown is its background conductivity."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx.arrays import Floats, Number, Numbers
from eit_fenicsx.backend.interface import Conductivity
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.problem import Constraints, Data, Parameterisation, State
from eit_fenicsx.problem.interior.phantom import Phantom

# The conductivity of the body without objects, from its background in S/m.
type EmptyBody = Callable[[Number], Conductivity]

# How far one step may go, in the logarithm.
_REACH = 2.0


@dataclass(frozen=True, eq=False)
class BackgroundLevel(Parameterisation[Number]):
    """A background in S/m, real or complex. The coordinates are its logarithm over the `centre`."""

    body: EmptyBody
    centre: Number
    is_proportional: bool  # whether all of the body follows its background

    def apply(self, value: Number, state: State) -> State:
        return replace(state, conductivity=self.body(value))

    def coordinates(self, value: Number) -> dict[Hashable, Floats]:
        return {"background": stack_parts(np.log([value / self.centre]))}

    def jacobians(self, value: Number, state: State, data: Data) -> dict[Hashable, Numbers]:
        if self.is_proportional:
            # Multiplying σ and dividing z by one factor divides the voltages by it.
            column = state.contact_jacobian @ state.z - state.amplify(state.ideal_voltages)
        else:
            column = value * replace(state, conductivity=Phantom(value)).jacobian()[:, 0]
        return {"background": np.outer(data.select(column), self._units)}

    def move(self, value: Number, step: Floats) -> Number:
        return (value * np.exp(self._units @ step)).item()

    def constraints(self, value: Number) -> Constraints:
        eye = np.eye(len(self._units))
        return np.vstack([eye, -eye]), np.full(2 * len(eye), -_REACH)

    @property
    def _units(self) -> Numbers:
        return np.array([1, 1j] if np.iscomplexobj(self.centre) else [1.0])
