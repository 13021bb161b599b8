"""Where an anatomy has its lungs and its heart, on the pixels of a chest's image."""

from typing import NamedTuple, Self

import numpy as np
import shapely

from eit_fenicsx.anatomy.ensemble import FULL
from eit_fenicsx.anatomy.organs import organs_of, own_organs
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.problem.bodies.domain import pixel_centres
from eit_fenicsx.result.chest.grid import PIXELS
from eit_fenicsx.setup.setup import Setup


class Organs(NamedTuple):
    """The pixels in which a typical subject has its lungs and its heart."""

    lungs: Booleans  # (32, 32)
    heart: Booleans

    @classmethod
    def of(cls, setup: Setup) -> Self:
        assert setup.anatomy
        section = Section.of(setup, FULL.size)
        x, y = section.from_metres(pixel_centres(setup.domain, PIXELS).reshape(-1, 2)).T
        masks = np.zeros((2, len(x)), dtype=bool)
        for organ in organs_of(section, setup.anatomy, own_organs(setup)):
            within = shapely.contains_xy(shapely.Polygon(organ.outline), x, y)
            masks[:, within] = [["lung" in organ.name], ["heart" in organ.name]]
        return cls(*masks.reshape(2, PIXELS, PIXELS))

    def average(self, images: Floats) -> list[Floats]:
        """Average images (k, 32, 32) over the lungs, and over the heart. Without pixels it is 0."""
        return [images[:, mask].sum(axis=1) / (mask.sum() or 1) for mask in self]
