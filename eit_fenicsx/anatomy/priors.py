"""What is expected of a chest's image: Gaussian fields on the section's points.

All have zero mean, so that no sign is preferred: one lung may empty while the other fills. The data
decide their variances.

A breath has the second moments of the ensemble's ventilation, given what the reference frame says
of this subject. Organs vary so much in the ensemble that their edges are left to the data.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from eit_fenicsx.anatomy.ensemble import Ensemble
from eit_fenicsx.anatomy.resting import RestingChest
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats

# Correlation lengths, in radii.
_LUNG_LENGTH, _HEART_LENGTH, _TISSUE_LENGTH = 0.45, 0.3, 0.25
# The tissue's prior loses this share of its deviation at the wall, and regains it over this depth.
# Otherwise whatever moves an electrode would be drawn beside it.
_WALL_LOSS, _WALL_DEPTH = 0.7, 0.15
# The centre has a prior of this width to itself. Its signal is so weak and so even that an object
# there would otherwise be shared out between the lungs.
_CENTRE_WIDTH = 0.2
# Deviations that a breath has beyond the ensemble's, relative to its size, and of either sign.
_REGIONS, _SIDES = 0.3, 0.3  # of a smooth factor on the ventilation, and of one for each side
_BESIDE_LUNGS = 0.2  # of a change anywhere, so that a lung shows where none was expected
_SEAM = 0.05  # the distance over which the two sides merge
# A subject unlike the ensemble's has its organs elsewhere: by so many radii for a unit of doubt.
_ORGAN_DOUBT, _MOST_BLUR = 0.5, 0.15
# No point's deviation is narrowed to less than about the root of this share of the usual one.
_FLOOR = 0.1


class ImagePriors(NamedTuple):
    """The covariances (p, p) of the parts of an image, and of what is no part of it."""

    parts: dict[str, Floats]  # lungs, tissue, centre and any heart
    usual: Floats  # (p,): the ventilation that is expected of this subject
    wall: Floats  # of changes in the chest's wall, which are errors
    neighbours: Floats  # (p, p): what averages a field over about the image's resolution


def build_priors(
    section: Section, ensemble: Ensemble, chest: RestingChest, doubt: float
) -> ImagePriors:
    """Build the priors for this subject. The `doubt` is 0 for one like the ensemble's."""
    points, depths = section.mesh.points, section.depths

    def correlate(length: float, deviations: Floats) -> Floats:
        return section.correlation(length) * np.outer(deviations, deviations)

    def average(length: float) -> Floats:
        weights = section.correlation(length) * section.point_areas
        return weights / weights.sum(axis=1, keepdims=True)

    near_wall = np.exp(-depths.clip(0) / _WALL_DEPTH)
    central = np.exp(-(((depths.max() - depths) / _CENTRE_WIDTH) ** 2) / 2)
    tissue = correlate(_TISSUE_LENGTH, 1 - _WALL_LOSS * near_wall)
    parts = {"tissue": tissue, "centre": correlate(_TISSUE_LENGTH, central)}
    if (heart := ensemble.heart.mean(axis=0, dtype=float)).any():
        parts["heart"] = (correlate(_HEART_LENGTH, heart) + np.outer(heart, heart)) / 2

    usual = expect_field(ensemble.ventilation, ensemble, chest)
    breath = np.outer(usual, usual) + _ventilation_covariance(ensemble, chest)
    if doubt:
        blur = average(min(_ORGAN_DOUBT * doubt, _MOST_BLUR))
        usual, breath = blur @ usual, blur @ breath @ blur.T
    sides = expit(np.outer([-1, 1], points[:, 0] - section.midline) / _SEAM)
    breath *= (
        1 + correlate(_LUNG_LENGTH, np.full(len(points), _REGIONS)) + _SIDES**2 * sides.T @ sides
    )
    lungs = breath + (_BESIDE_LUNGS + doubt) ** 2 * tissue
    return ImagePriors(
        {"lungs": lungs} | parts,
        usual,
        correlate(_TISSUE_LENGTH, near_wall),
        average(_TISSUE_LENGTH),
    )


def narrow_prior(prior: Floats, images: Floats, neighbours: Floats) -> Floats:
    """Move a prior's deviations half-way, in ratio, towards the sizes of first images (p, F).

    This is one step of the alternating scheme for hierarchical priors of Calvetti and Somersalo,
    Inverse Problems 24 (2008) 034013. A point counts only as far as its neighbours share its sign,
    which removes the ringing round a lung, and keeps a region that moves against the rest.
    """
    sizes = np.sqrt(np.mean(images * (neighbours @ images), axis=1).clip(0))
    if not (usual := np.quantile(sizes, 0.9)) > 0:
        return prior
    before = np.sqrt(np.diag(prior))
    factors = np.sqrt((sizes / usual + _FLOOR) / (before / np.quantile(before, 0.9) + _FLOOR))
    return prior * np.outer(factors, factors)


def expect_field(fields: Floats, ensemble: Ensemble, chest: RestingChest) -> Floats:
    """Return the mean (p,) of the subjects' non-negative fields (K, p), given the reference."""
    weights = (1 + ensemble.scores @ chest.scores) / len(fields)
    return (weights.astype(np.float32) @ fields).clip(0).astype(float)


def _ventilation_covariance(ensemble: Ensemble, chest: RestingChest) -> Floats:
    """Return the covariance (p, p) of the ventilation given the reference, by linear regression."""
    count, spread = len(ensemble.scores), ensemble.ventilation - ensemble.ventilation.mean(axis=0)
    slopes = (spread.T @ ensemble.scores / count).astype(float)
    learnt = slopes @ (np.eye(len(chest.scores)) - chest.covariance) @ slopes.T
    return spread.T @ spread / count - learnt
