"""The rigs near a nominal one: each electrode slid along the wall, and the wall gently waved."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.motion import WAVES, total
from eit_fenicsx.model.geometry import FoldedMeshError, deformed, moved, placed_at, slid
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import with_setup
from eit_fenicsx.problem.bodies.domain import (
    extent_of,
)
from eit_fenicsx.problem.bodies.planar import Polygon, electrode_ends, wall_of
from eit_fenicsx.setup.setup import Setup

# A waved wall is a polygon with at least so many corners. It strays by 2e-4 of a disk's radius.
_CORNERS = 128
# A mesh follows the waves to first order only, so it serves this far, in units of the scale.
_LINEAR = 4e-3


class Deformations:
    """`slides` is (L,) and `waves` is as for `Model.jacobian`, both in m. Either may be empty.

    One mesh moves for as long as it can, so that the voltages are smooth in both.
    """

    def __init__(self, model: Model) -> None:
        self._nominal = self._anchor = model
        self._slides = np.zeros(model.setup.electrodes.count)
        self._waves = np.zeros(2 * len(WAVES))

    def model(self, slides: Floats, waves: Floats) -> Model:
        try:
            return self._moved(slides, waves)
        except FoldedMeshError:
            if not discretisation(self._nominal).is_generated:
                raise
            return self._remade(slides, waves)

    def renewed_near(self, slides: Floats, waves: Floats) -> bool:
        """Whether the outline has gone so far that a new mesh has now been made there."""
        if not (waves.any() and discretisation(self._nominal).is_generated):
            return False
        gone = np.abs(np.r_[slides - self._slides, waves - self._waves]).max()
        if is_far := gone > _LINEAR * self._nominal.setup.domain.scale:
            self._remade(slides, waves)
        return bool(is_far)

    def setup(self, slides: Floats, waves: Floats) -> Setup:
        nominal = self._nominal.setup
        if not waves.any():
            return slid(nominal, slides) if len(slides) else nominal
        domain = nominal.domain
        wall = wall_of(domain)
        corners = np.zeros(1) if wall.semi_axes else wall.corners
        edges = np.diff(corners, append=wall.perimeter)
        counts = np.ceil(_CORNERS * edges / wall.perimeter).astype(int)
        places = [
            s + edge * np.arange(n) / n for s, edge, n in zip(corners, edges, counts, strict=True)
        ]

        def waved(places: Floats) -> Floats:
            rays = wall.at(places) - wall.centre
            phases = np.outer(np.angle(rays @ [1, 1j]), WAVES)
            growth = np.cos(phases) @ waves[::2] + np.sin(phases) @ waves[1::2]
            return wall.centre + rays * (1 + growth / domain.scale)[:, None]

        outline = Polygon(waved(np.concatenate(places)).tolist(), **extent_of(domain))
        centres = waved(electrode_ends(domain, nominal.electrodes).mean(axis=1) + slides)
        return replace(
            nominal, domain=outline, electrodes=placed_at(outline, nominal.electrodes, centres)
        )

    def _moved(self, slides: Floats, waves: Floats) -> Model:
        model = self._anchor
        if len(slides) and (change := slides - self._slides).any():
            model = moved(model, change)
        if len(waves) and (change := waves - self._waves).any():
            displacement = total(model.mesh, discretisation(self._anchor).waves, change)
            model = deformed(model, displacement, self.setup(slides, waves))
        return model

    def _remade(self, slides: Floats, waves: Floats) -> Model:
        self._anchor = with_setup(self._nominal, self.setup(slides, waves))
        self._slides, self._waves = slides, waves
        return self._anchor
