"""The parameters that a user holds fixed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from eit_fenicsx.arrays import Floats, Number
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import choice, finite, number_array, passive
from eit_fenicsx.problem.electrodes import contact_impedances
from eit_fenicsx.problem.interior.field import Field, parameter_bounds
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import named_values


@dataclass(frozen=True, eq=False)
class Fixed:
    """Known values: `shared` by every shape with such a parameter, or the `own` of one shape."""

    shared: Mapping[str, float]
    own: Mapping[tuple[int, str], float]
    z: Floats | None
    of_field: Mapping[int, Number] = field(default_factory=dict)  # by index among its parameters

    @classmethod
    def of(
        cls, given: Mapping[str, Any] | None, template: Phantom | Field, electrodes: int
    ) -> Self:
        """Check values under names such as "sigma", "r_2", "background" and "contact_impedance"."""
        if not isinstance(given, Mapping | None):
            raise InputError(f'fixed must map names to values, as in {{"sigma": 1.4}}: {given!r}.')
        if isinstance(template, Field):
            return cls({}, {}, *_check_field_values(dict(given or {}), template, electrodes))
        fields = _list_shape_parameters(template)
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
                shared[name if name in plain else numbered[name][1]] = _check_value(name, value)
            else:
                own[numbered[name]] = _check_value(name, value)
        fixed = cls(shared, own, z)
        parameters, values = template.parameters + 0j, fixed.by_index(template)
        parameters[list(values)] = list(values.values())
        template.with_parameters(parameters)  # refuses what no shape could hold
        return fixed

    def by_index(self, phantom: Phantom) -> dict[int, float]:
        """List the values by their index among the phantom's parameters."""
        fields = _list_shape_parameters(phantom)
        values = (self.own.get(f, self.shared.get(f[1])) for f in [*fields, (-1, "background")])
        return {j: value for j, value in enumerate(values) if value is not None}

    @property
    def is_complex(self) -> bool:
        values: list[Any] = [
            *self.shared.values(),
            *self.own.values(),
            *self.of_field.values(),
            self.z,
        ]
        return any(map(np.iscomplexobj, values))

    def drop_numbered(self) -> Self:
        """Drop the values of single shapes, for as long as it is open which shape is which."""
        return replace(self, own={})


def _list_shape_parameters(phantom: Phantom) -> list[tuple[int, str]]:
    """List each parameter but the background, as its shape's index and its name."""
    return [(k, name) for k, shape in enumerate(phantom.shapes) for name in named_values(shape)]


def _check_field_values(
    given: dict[str, Any], template: Field, electrodes: int
) -> tuple[Floats | None, dict[int, Number]]:
    """Find any contact impedances, and the values of whole parameters or of entries like w[0,1]."""
    names, z = template.names, None
    values: dict[int, Number] = {}
    places = {name: np.array(j) for j, name in enumerate(names)}
    ends = np.cumsum([np.size(value) for value in template.values.values()])
    for (name, value), end in zip(template.values.items(), ends, strict=True):
        places[name] = np.arange(end - np.size(value), end).reshape(np.shape(value))
    spellings = {name.lower(): name for name in [*places, "contact_impedance"]}
    for key, value in given.items():
        name = key if key in places else spellings[choice("fixed parameter", key, spellings)]
        if name not in places:
            z = contact_impedances(value, electrodes)
            continue
        index, numbers = places[name].ravel(), number_array(name, value).ravel()
        if len(numbers) not in (1, len(index)):
            raise InputError(
                f"'{name}' has {len(index)} values, not {len(numbers)}. Give one or all."
            )
        if not np.isfinite(numbers).all():
            raise InputError(f"'{name}' must be fixed at a finite value, not {value!r:.40}.")
        if values.keys() & index.tolist():
            raise InputError(f"'{name}' is fixed twice. Remove one.")
        values |= dict(zip(index.tolist(), np.resize(numbers, len(index)).tolist(), strict=True))
    low, high = parameter_bounds(template)
    for j, value in values.items():
        if not low[j] <= value.real <= high[j]:
            raise InputError(
                f"'{names[j]}' is fixed at {value:g}, outside its bounds ({low[j]:g}, "
                f"{high[j]:g}). Change one of them."
            )
    return z, values


def _check_value(name: str, value: Any) -> Any:
    return passive(name, value, "S/m") if name.startswith("sigma") else finite(name, value)
