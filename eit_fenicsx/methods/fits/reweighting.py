"""A fit's last stage on a real rig: adding the errors that its residual shows to the noise."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from eit_fenicsx.inverse.approximation_errors import Response, electrode_errors
from eit_fenicsx.inverse.evidence import Hyperprior, exactly
from eit_fenicsx.inverse.noise.model import noise_along, white_noise
from eit_fenicsx.methods.fits.objective import Candidate, Objective

# The chance that white noise is taken for the rig's errors.
FALSE_ALARM = 0.05
# The prior deviation of a change of each fitted coordinate. It is wider than any error bar.
_MOVE = exactly(0.1)


def allow_for_rig_errors(objective: Objective, x: Candidate) -> Objective | None:
    """Add the errors that the misfit at a minimum x shows. None if white noise explains it.

    They are each electrode's gains and position, and the noise's correlation between channels.
    """
    model, data, point = objective.model, objective.data, objective.posterior_at(x).point
    now = Response.of(model, x.phantom, x.z)
    before = None if data.reference is None else Response.homogeneous(model, *objective.empty)
    rig = electrode_errors(data.protocol, data.weigh, now, before)
    left, correlation = point.error, data.stated_correlation
    if data.correlation and not data.stated:
        correlation = data.correlation.if_borne_out(left)
    least = math.sqrt(max(objective.floor / data.count, data.stated.variance if data.stated else 0))
    level = Hyperprior(least, 0, least=least)
    # What a small move of the unknowns would explain says nothing of the errors.
    known = objective.errors + noise_along(
        "unknowns", np.hstack([*point.jacobians.values()]), _MOVE
    )
    plain = white_noise(level, data.stated_correlation) + known
    full = white_noise(level, correlation) + known + rig
    size = np.mean((plain.correlation.whiten(left) if plain.correlation else left) ** 2)
    variances = full.choose_variances(left[None], {}, 20)
    gain = full.whitening(data.count, variances).log_likelihood(left)
    gain -= plain.whitening(data.count, {"white": max(size, least**2)}).log_likelihood(left)
    if 2 * gain < chdtri(len(rig.components), FALSE_ALARM):
        return None
    return replace(objective, errors=full.without("unknowns").fix_variances(variances))
