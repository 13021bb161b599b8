"""The parameters that a user holds fixed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import choice, finite, positive, positive_array
from eit_fenicsx.problem.phantom import Phantom
from eit_fenicsx.problem.shapes import named_values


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
                z = positive_array("The contact impedance", value, electrodes, "electrode")
            elif name == "background":
                shared[name] = positive("The background conductivity", value, "S/m")
            elif name in plain or len(template.shapes) == 1:
                shared[name if name in plain else numbered[name][1]] = finite(name, value)
            else:
                own[numbered[name]] = finite(name, value)
        fixed = cls(shared, own, z)
        parameters, values = template.parameters, fixed.by_index(template)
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

    def unnumbered(self) -> Self:
        """Without the values of single shapes, for as long as it is open which shape is which."""
        return replace(self, own={})
