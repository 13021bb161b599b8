"""A dataset's cases as smooth random fields, drawn from the Matérn prior of the images."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Number, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.parts import Sampler
from eit_fenicsx.inverse.priors.matern import Smoothness
from eit_fenicsx.inverse.readings import IndependentReadings
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.model.model import discretisation
from eit_fenicsx.problem.checks import passive, positive
from eit_fenicsx.setup.complex_text import as_text
from eit_fenicsx.studies.checkpoint import Columns, Record
from eit_fenicsx.studies.phantoms import check_range, draw_log_uniform
from eit_fenicsx.studies.populations.interface import has_complex_parts
from eit_fenicsx.studies.populations.on_cells import CellCases

# At this deviation of log σ a field already spans about ten decades.
_LARGEST_DEVIATION = 3.0


@dataclass(frozen=True, eq=False)
class FieldCases(CellCases):
    """Bodies whose log σ departs from the setup's empty body by a Gaussian field.

    `background` (S/m) is a log-uniform range (low, high), with uniform phases if it is complex.
    The field has a correlation `length`, relative to the domain's scale, and a `deviation`. That
    holds far from the wall; at a flat one it is √2 times as large.
    """

    background: tuple[Number, ...]
    length: float
    deviation: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "background", check_range("background", self.background, passive))
        if positive("The length", self.length) > 1:
            raise InputError(
                f"A length of {self.length:g} is more than the body holds. Give it in tank radii, "
                "up to 1."
            )
        if positive("The deviation", self.deviation) > _LARGEST_DEVIATION:
            raise InputError(
                f"The deviation is that of log σ, and may be at most {_LARGEST_DEVIATION:g}, not "
                f"{self.deviation:g}. At 0.5, most of a body is within a factor of 3."
            )

    @property
    def settings(self) -> dict[str, Any]:
        drawn = {"length": self.length, "deviation": self.deviation}
        return {"population": "fields", "background": as_text(self.background), **drawn}

    @property
    def columns(self) -> Columns:
        background = "background", "<c16" if self._is_complex else "<f8", ()
        return [*self._list_columns(is_complex=self._is_complex), background]

    def simulate(self, cases: Sequence[int], rngs: Sequence[np.random.Generator]) -> list[Record]:
        backgrounds, sigmas = zip(*map(self._draw, rngs), strict=True)
        solved = zip(self.model.simulate(sigmas), sigmas, backgrounds, strict=True)
        return [self._describe(v, sigma) | {"background": level} for v, sigma, level in solved]

    def _draw(self, rng: np.random.Generator) -> tuple[Number, Numbers]:
        """Draw a background and σ by cell. That is rounded now, as it will be in the file."""
        background: Number = draw_log_uniform(rng, tuple(map(abs, self.background)))
        if np.iscomplexobj(self.background):
            background *= np.exp(1j * rng.uniform(*np.sort(np.angle(self.background))))
        empty = discretisation(self.model).background_in_cells(background)
        sigma = empty * np.exp(self._sampler(rng, 1)[:, 0])
        return background, sigma.astype(np.complex64 if np.iscomplexobj(sigma) else np.float32)

    @property
    def _is_complex(self) -> bool:
        return np.iscomplexobj(self.background) or has_complex_parts(self.model)

    @cached_property
    def _sampler(self) -> Sampler:
        model, unread = self.model, np.empty((0, 0))  # the prior needs the cells alone
        used = np.zeros(len(model.setup.protocol), bool)
        readings = IndependentReadings(
            model, slice(0), model.setup.protocol, used, unread, unread, None
        )
        state = ReferenceState(readings, 1.0, model.setup.electrodes.impedances, False)
        # The prior's variance at unit strength is 1 in a plane, and 1/2 in space.
        strength = self.deviation**2 * (model.mesh.dim - 1)
        return Smoothness(state, self.length, strength).sampler(np.zeros(len(model.mesh.cells)))
