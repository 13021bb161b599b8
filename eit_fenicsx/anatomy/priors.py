"""What is expected of a chest's image: Gaussian fields, whose variances the data decide.

All have zero mean, so that no sign is preferred: one lung may empty while the other fills.
"""

from dataclasses import replace

import numpy as np

from eit_fenicsx.anatomy.ensemble import Ensemble
from eit_fenicsx.anatomy.moments import Cohort, Moments
from eit_fenicsx.arrays import Floats

# Correlation lengths, in radii.
_LUNG_LENGTH, _HEART_LENGTH, _TISSUE_LENGTH = 0.45, 0.3, 0.25
# The tissue's prior loses this share of its deviation at the wall, and regains it over this depth.
# Otherwise whatever moves an electrode would be drawn beside it.
_WALL_LOSS, _WALL_DEPTH = 0.7, 0.15
# The centre has a prior of this width to itself. Its signal is so weak and so even that an object
# there would otherwise be shared out between the lungs.
_CENTRE_WIDTH = 0.2
# What comes with a breath, in units of each lung's own deviation.
_BOTH_LUNGS = 0.6  # a change that is the same throughout them
_BESIDE_LUNGS = 0.5  # a change anywhere, so that a lung shows where none was expected
# The chest's strain as the lungs' log σ falls by 1: a quiet breath of 0.2 widens it by 1%.
_EXPANSION = 0.05


def image_moments(
    population: Cohort, ensemble: Ensemble, lungs: Floats, update: Floats
) -> dict[str, Moments]:
    """Compute the moments of each part of a chest's image: lungs, tissue, centre and any heart.

    `lungs` (K, points) are the subjects' after the `update` (K, K).
    """
    section = population.section
    knots, blend = section.knots, section.blend(section.mesh.points)
    squares, depths = np.sum((knots[:, None] - knots) ** 2, axis=2), section.wall.distance(knots)
    firsts = replace(population, divisors=population.divisors[ensemble.firsts])

    def smooth(length: float, *deviations: Floats) -> Floats:
        """The covariance of independent fields, each with these deviations at the knots."""
        return np.exp(-squares / (2 * length**2)) * sum(np.outer(d, d) for d in deviations)

    fading = 1 - _WALL_LOSS * np.exp(-depths.clip(0) / _WALL_DEPTH)
    central = np.exp(-(((depths.max() - depths) / _CENTRE_WIDTH) ** 2) / 2)
    priors = {"tissue": smooth(_TISSUE_LENGTH, fading), "centre": smooth(_TISSUE_LENGTH, central)}
    if ensemble.heart.any():
        in_heart = ensemble.heart.mean(axis=0) @ blend / (blend.sum(axis=0) + 1e-9)
        priors["heart"] = (smooth(_HEART_LENGTH, in_heart) + np.outer(in_heart, in_heart)) / 2
    parts = {name: firsts.moments(ensemble.by_tissue, prior) for name, prior in priors.items()}

    in_lungs = lungs.mean(axis=0) @ blend
    strain = (_EXPANSION * in_lungs / max(in_lungs.sum(), 1)).astype(np.float32)
    by_breath = ensemble.by_lungs - strain[:, None] * ensemble.by_chest[:, :1]
    prior = smooth(_LUNG_LENGTH, *section.sides(knots).round()) + _BOTH_LUNGS**2
    breath = population.moments(by_breath, prior, lungs, update)
    return {"lungs": breath.plus(_BESIDE_LUNGS, parts["tissue"])} | parts
