"""The parameters that a user holds fixed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import choice, finite, passive
from eit_fenicsx.problem.electrodes import contact_impedances
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import named_values


@dataclass(frozen=True, eq=False)
class Fixed:
    """`shared` values hold for every shape with such a field, and `own` for one numbered shape."""

    shared: Mapping[str, float]
    own: Mapping[tuple[int, str], float]
    z: Floats | None

    @classmethod
    def of(cls, given: Mapping[str, Any] | None, template: Phantom, electrodes: int) -> Self:
        """From names such as "sigma", "r_2", "background" and "contact_impedance"."""
        if not isinstance(given, Mapping | None):
            raise InputError(f'fixed must map names to values, as in {{"sigma": 1.4}}: {given!r}.')
        fields = [
            (k, name) for k, shape in enumerate(template.shapes) for name in named_values(shape)
        ]
        numbered = {f"{name}_{k + 1}": (k, name) for k, name in fields}
        plain = dict.fromkeys([*(name for _, name in fields), "background", "contact_impedance"])
        shared, own, z = {}, {}, None
        for key, value in (given or {}).items():
            name = choice("fixed parameter", key, [*plain, *numbered])
            if name == "contact_impedance":
                z = contact_impedances(value, electrodes)
            elif name == "background":
                shared[name] = passive("The background conductivity", value, "S/m")
            elif name in plain or len(template.shapes) == 1:
                shared[name if name in plain else numbered[name][1]] = _value(name, value)
            else:
                own[numbered[name]] = _value(name, value)
        fixed = cls(shared, own, z)
        parameters, values = template.parameters + 0j, fixed.by_index(template)
        parameters[list(values)] = list(values.values())
        template.with_parameters(parameters)  # refuses what no shape could hold
        return fixed

    def by_index(self, phantom: Phantom) -> dict[int, float]:
        """The values by their index among the phantom's parameters."""
        fields = [
            (k, name) for k, shape in enumerate(phantom.shapes) for name in named_values(shape)
        ]
        values = (self.own.get(f, self.shared.get(f[1])) for f in [*fields, (-1, "background")])
        return {j: value for j, value in enumerate(values) if value is not None}

    @property
    def is_complex(self) -> bool:
        values: list[Any] = [*self.shared.values(), *self.own.values(), self.z]
        return any(map(np.iscomplexobj, values))

    def unnumbered(self) -> Self:
        """Without the values of single shapes, for as long as it is open which shape is which."""
        return replace(self, own={})


def _value(name: str, value: Any) -> Any:
    return passive(name, value, "S/m") if name.startswith("sigma") else finite(name, value)
