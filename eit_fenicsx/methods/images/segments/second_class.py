"""The evidence that an image needs both resistive and conductive inclusions.

A smooth outline cannot follow a corner, and a speck of the other class beside the corner can mend
the misfit. So the two sets of inclusions, with the class and without it, are compared under a model
in which every outline may be rough. The class then gets no credit for what roughness explains.
"""

import math

import numpy as np
from scipy import special

from eit_fenicsx.inverse.parameters.inclusions import Inclusion
from eit_fenicsx.methods.images.segments.estimate import Segmentation

# The deviations of a rough outline, each as likely as the next, in spacings of the fine field.
# Anything larger is a feature that the field itself can draw.
_ROUGHNESSES = np.geomspace(0.01, 1, 15)


def inclusions_of_stronger_class(estimate: Segmentation) -> list[Inclusion]:
    """Select the resistive inclusions or the conductive ones, whichever have more volume."""
    signs = np.array([one.sign for one in estimate.inclusions])
    stronger = 1 if signs @ estimate.sizes ** len(estimate.space.middle) > 0 else -1
    return [one for one in estimate.inclusions if one.sign == stronger]


def log_odds_of_second_class(both: Segmentation, single: Segmentation) -> float:
    """The log posterior odds of a fit with both classes against a fit with a single one.

    The prior odds follow Laplace's rule of succession: after n objects of one class, the odds that
    the next is of the other are 1 to n + 1.
    """
    with_it, without = (fit.log_posterior + roughness_evidence(fit) for fit in (both, single))
    return with_it - without - math.log(len(single.inclusions) + 1)


def roughness_evidence(estimate: Segmentation) -> float:
    """The log Bayes factor of rough outlines against smooth ones, in the linearised problem.

    A rough outline is displaced independently in each of its cells, by a normal amount.
    """
    jacobian = np.hstack([edge.jacobian for edge in estimate.field.edges(estimate.x)])
    columns, data = map(estimate.linear.whiten, (jacobian, estimate.point.linear_data))
    powers, directions = np.linalg.eigh(columns @ columns.T)
    deviations = _ROUGHNESSES * estimate.space.radial_basis[1].spacing
    added = np.outer(deviations**2, powers.clip(0))  # variance, over that of the whitened data
    gains = np.sum(added / (1 + added) * (data @ directions) ** 2 - np.log1p(added), axis=1) / 2
    return float(special.logsumexp(gains) - math.log(len(gains)))
