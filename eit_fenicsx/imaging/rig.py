"""The calibrated uniform body, from which every image starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.blobs import Blobs
from eit_fenicsx.imaging.readings import Readings
from eit_fenicsx.imaging.variances import Cause, Spread
from eit_fenicsx.model import Model


@dataclass(frozen=True, eq=False)
class Rig:
    """A model at its calibrated `background` (S/m) and contact impedances `z`."""

    readings: Readings
    background: float
    z: Floats
    has_reference: bool  # if so, errors that both frames share act on the change alone

    @property
    def model(self) -> Model:
        return self.readings.model

    @cached_property
    def uniform(self) -> Floats:
        return np.full(len(self.model.mesh.cells), self.background)

    @cached_property
    def empty(self) -> Floats:
        """The independent readings of the uniform body, (r,)."""
        return self.readings.simulate(self.uniform, self.z)

    @cached_property
    def points(self) -> Floats:
        """The centroids, in units of the scale."""
        return self.model.mesh.centroids / self.model._region.scale

    @cached_property
    def spacing(self) -> float:
        """Of the cells, in units of the scale."""
        return self.model.mesh._spacing / self.model._region.scale

    @cached_property
    def volumes(self) -> Floats:
        return self.model.mesh.areas / self.model._region.scale**self.model.mesh.dim

    @cached_property
    def depths(self) -> Floats:
        """Of each centroid below the wall, in units of the scale."""
        region = self.model._region
        return region.distance(self.model.mesh.centroids).clip(0) / region.scale

    @cached_property
    def blobs(self) -> tuple[Blobs, csr_array]:
        """The finest smooth fields that the mesh can show, and their values in the cells."""
        blobs = Blobs.covering(self.points, max(0.08, 1.2 * self.spacing))
        return blobs, blobs.at(self.points)

    @cached_property
    def jacobian(self) -> Floats:
        """Of the uniform body by log σ, (r, cells)."""
        return self.readings.jacobian(self.uniform, self.z)

    @cached_property
    def clutter(self) -> Cause:
        """Smooth departures from the uniform body."""
        return Cause.of(self.jacobian @ self.blobs[1], Spread(1e-4, most=2.0, start=0.3))

    @cached_property
    def contact_jacobian(self) -> Floats:
        return self.readings.contact_jacobian(self.uniform, self.z)
