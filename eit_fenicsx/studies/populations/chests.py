"""A dataset's cases as breaths of sick chests, from the population that chests' images rest on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eit_fenicsx.anatomy import subjects
from eit_fenicsx.anatomy.ensemble import FULL
from eit_fenicsx.anatomy.extrusion import Extrusion, readout
from eit_fenicsx.anatomy.organs import TISSUE, organs_of, own_organs
from eit_fenicsx.anatomy.random_source import RandomSource
from eit_fenicsx.anatomy.recording import BREATH, draw_movement, place_samples
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.model import through_channels
from eit_fenicsx.studies.checkpoint import Columns, Record
from eit_fenicsx.studies.populations.interface import BATCH
from eit_fenicsx.studies.populations.on_cells import CellCases

# Ends each seed of an outline, and so keeps its random numbers apart from those of any case.
_OUTLINES = 1


@dataclass(frozen=True, eq=False)
class ChestCases(CellCases):
    """Subjects after breathing out and in, each with its own organs, diseases and movement.

    They are solved in 3D. Each `BATCH` cases share an outline and a belt, and so a mesh, which
    takes as long to set up as ten frames take to solve. The truth is on the model's own cells.
    """

    def __post_init__(self) -> None:
        if self.model.setup.anatomy is None:
            raise InputError(
                'Chests need a setup with an anatomy. Use `Setup.load("adult")`, child, neonate or '
                "pig, or name an anatomy in your setup file."
            )

    @property
    def settings(self) -> dict[str, Any]:
        return {"population": "chests"}

    @property
    def columns(self) -> Columns:
        lungs = "lungs", "<f4", (len(self.model.mesh.cells),)
        return [
            *self._list_columns(),
            *self._list_columns("reference_"),
            lungs,
            ("body", "<i8", ()),
        ]

    def simulate(self, cases: Sequence[int], rngs: Sequence[np.random.Generator]) -> list[Record]:
        section, number = self._section, cases[0] // BATCH
        random = RandomSource(np.random.default_rng([self.seed, number, _OUTLINES]))
        build = subjects.draw_build(section, random)
        body, n = Extrusion(section, build.points, self.model.backend), len(section.mesh.cells)
        at, depths = place_samples(section, build, self.model.mesh)
        strains = body.gradients(subjects.chest_movements(build.points))

        drawn = [self._subjects.draw_tissues(at, depths, RandomSource(rng), True) for rng in rngs]
        # Case by case, since the rounding of one large product would depend on the batch.
        rest = np.array([np.exp(tissues.log_conductivity) for tissues in drawn])
        full = rest * np.array([np.exp(BREATH * tissues.ventilation) for tissues in drawn])
        moved = np.array(
            [np.tensordot(draw_movement(rng, len(strains)), strains, 1) for rng in rngs]
        )
        to_volts = readout(section, self.model.setup.protocol) / TISSUE / section.radius
        exhaled, inhaled = (
            [through_channels(self.model, to_volts @ R) for R in transfers]
            for transfers in (body.solve_each(rest[:, :n]), body.solve_each(full[:, :n], moved))
        )
        return [
            self._describe(inhaled[k], TISSUE * full[k, n:, 0])
            | self._describe(exhaled[k], TISSUE * rest[k, n:, 0], "reference_")
            | {"lungs": tissues.lungs[n:, 0], "body": number}
            for k, tissues in enumerate(drawn)
        ]

    @cached_property
    def _section(self) -> Section:
        return Section.of(self.model.setup, FULL.size)

    @cached_property
    def _subjects(self) -> subjects.Population:
        setup = self.model.setup
        organs = organs_of(self._section, str(setup.anatomy), own_organs(setup))
        return subjects.Population(self._section, organs)
