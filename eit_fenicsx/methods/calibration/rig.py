"""The rig that explains a frame of the empty body: its geometry, contacts and channels.

The prior variance of each kind of unknown is chosen by the evidence, so a fault that the rig does
not have is estimated as zero. What the data cannot see stays at the setup's value.
"""

import logging
import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.evidence import Hyperprior, exactly
from eit_fenicsx.inverse.levenberg_marquardt import Settings
from eit_fenicsx.inverse.noise.correlation import Correlation
from eit_fenicsx.inverse.noise.model import Noise, white_noise
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.parameters.background import BackgroundLevel
from eit_fenicsx.inverse.parameters.rig import ChannelErrors, ContactImpedances, RigGeometry
from eit_fenicsx.inverse.posterior import Posterior
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Block, Data, InverseProblem, Point, State
from eit_fenicsx.inverse.solve import minimise
from eit_fenicsx.methods.calibration.homogeneous import HomogeneousFit, is_proportional
from eit_fenicsx.model.deformations import Deformations
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.problem.interior.phantom import Phantom

log = logging.getLogger(__name__)

# The share of the discretisation's error that no unknown absorbs.
_UNABSORBED = 0.1
# Each round is one step. The last may promise at most this fall in χ².
_ROUNDS, _SETTLED = 25, 0.3
# Once a step gains less than this share of the misfit, the variances stay. With a contact on the
# edge of its bound they could alternate for ever.
_NEAR = 0.02
# The chance that two estimates of a rig are taken to disagree although the model is right.
_FALSE_ALARM = 0.05


@dataclass(frozen=True, eq=False)
class RigEstimate:
    """A posterior whose blocks are the background, the contacts, the channels and any geometry."""

    posterior: Posterior
    data: Observations
    deformations: Deformations | None

    @property
    def state(self) -> State:
        return self.posterior.point.state

    @property
    def amounts(self) -> Floats:
        """The geometry's slides and modes, in m."""
        return self.posterior.estimate[3]

    @property
    def misfit(self) -> float:
        """The norm of the residual, relative to the data."""
        return float(np.linalg.norm(self.posterior.point.error))

    @cached_property
    def roots(self) -> dict[Hashable, Floats]:
        """The rows of a root of the covariance that belong to each part of the unknowns.

        The positions' variance is judged from all but 3 motions, so its mean exceeds its mode.
        """
        posterior, variances = self.posterior, dict(self.posterior.variances)
        if self.deformations:
            freedom = max(self.deformations.slides - 3, 4)
            variances["positions"] *= (freedom + 1) / (freedom - 2)
        return posterior.point.split(replace(posterior, variances=variances).covariance_root)

    def report(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """List the values and their standard errors, under the names of a `Calibration`."""
        (background, z, errors, *_), blocks = self.posterior.estimate, self.posterior.problem.blocks
        contacts, channels = blocks[1].parameterisation, blocks[2].parameterisation
        assert isinstance(contacts, ContactImpedances) and isinstance(channels, ChannelErrors)
        x = self.posterior.point.coordinates
        std = {name: np.linalg.norm(root, axis=1) for name, root in self.roots.items()}
        rows = [
            ("background", np.array([background]), background * std["background"]),
            ("contact_impedance", z, contacts.slopes(z) * std["contacts"]),
        ]
        geometry = {"positions": "shifts", "outline": "outline"}
        rows += [(key, x[name], std[name]) for name, key in geometry.items() if name in x]
        rows += channels.list_channels(
            errors, np.vstack([self.roots[name] for name in blocks[2].priors])
        )
        return {name: values for name, values, _ in rows}, {name: own for name, _, own in rows}


def estimate_rig(
    model: Model, data: Observations, guess: HomogeneousFit, deformations: Deformations | None
) -> RigEstimate:
    """Fit the rig to one real frame, on a model whose channels are ideal."""
    level = BackgroundLevel(Phantom, guess.background, is_proportional(model))
    contacts = ContactImpedances.about(model, guess.background, guess.z)
    channels = ChannelErrors(data)
    blocks = [Block(level, {"background": Gaussian(exactly(1.0))})]
    blocks += [contacts.block, channels.block]
    start = [guess.background, guess.z, channels.ideal]
    if deformations:
        blocks.append((geometry := RigGeometry(deformations)).block)
        start.append(geometry.nominal)
    problem = InverseProblem(
        State(model, None, guess.z),
        Data(data.weigh(data.frames[0]), data.weigh),
        blocks,
        _build_noise(model, data, data.stated_correlation),
    )
    posterior = _settle(Posterior(Point(problem, tuple(start))), contacts, deformations)
    return _allow_for_noise(RigEstimate(posterior, data, deformations), model, contacts)


def _build_noise(model: Model, data: Observations, correlation: Correlation | None) -> Noise:
    """Build noise whose level is unknown, but at least the stated one and the mesh's error."""
    floor = _UNABSORBED * discretisation(model).quality.error / math.sqrt(data.count)
    least = max(floor, math.sqrt(data.stated.variance if data.stated else 0))
    return white_noise(Hyperprior(least, 0, least=least), correlation)


def _allow_for_noise(first: RigEstimate, model: Model, contacts: ContactImpedances) -> RigEstimate:
    """Fit again if the residual shows a noisy electrode, or correlation between channels.

    Before the channels are fitted, their errors would pass for noise.
    """
    if first.data.stated or first.posterior.status != "converged":
        return first

    def restate(rig: RigEstimate, data: Observations, correlation: Correlation | None) -> Posterior:
        rows = Data(data.weigh(data.frames[0]), data.weigh)
        noise = _build_noise(model, data, correlation)
        return Posterior(
            Point(replace(rig.posterior.problem, data=rows, noise=noise), rig.posterior.estimate)
        )

    left = replace(first.data, reference=first.state.voltages).discount_noisy_electrodes()
    rig, data = first, replace(left, reference=None)
    if data.notes:
        rig = RigEstimate(
            _settle(restate(rig, data, None), contacts, rig.deformations), data, rig.deformations
        )
    correlation = left.correlation and left.correlation.if_borne_out(rig.posterior.point.error)
    if not correlation:
        return rig
    # The correlation stresses combinations of channels that noise spares, but the model's errors
    # may not. Then the two estimates disagree: Hausman's test, Econometrica 46 (1978) 1251.
    mixed = _choose_variances(restate(rig, data, correlation), contacts)
    step = mixed.step_from(mixed.point, mixed.residual_at(mixed.point))(1e-12)[0]
    distance = rig.posterior.information_at(rig.posterior.point) @ step
    if distance @ distance > chdtri(len(step), _FALSE_ALARM):
        return rig
    return replace(rig, posterior=_settle(mixed, contacts, rig.deformations))


def _settle(
    posterior: Posterior, contacts: ContactImpedances, moves: Deformations | None
) -> Posterior:
    """Take steps and choose the variances in turn, until no step is worth taking."""
    count = len(posterior.problem.data.values)
    settings = Settings(max_iterations=1, damping=1e-7, precision=_SETTLED / count)
    is_near = False
    for _ in range(_ROUNDS):
        log.info("Calibrating the rig")
        before = posterior if is_near else _choose_variances(posterior, contacts)
        posterior = minimise(before, settings)
        if posterior.point is before.point:
            return posterior
        first, last = (np.linalg.norm(p.point.error) for p in (before, posterior))
        is_near = is_near or bool(last > (1 - _NEAR) * first)
        if moves and moves.remesh_if_far(posterior.estimate[3]):
            posterior = replace(posterior, point=Point(posterior.problem, posterior.estimate))
    return replace(posterior, status="not_converged")


def _choose_variances(posterior: Posterior, contacts: ContactImpedances) -> Posterior:
    """Find the variances of greatest evidence, with any contact that would be negative held.

    Left free, such a contact would seem to explain what only the channels can.
    """
    chosen, point = replace(posterior, variances={}).choose_variances(30), posterior.point
    free = np.linalg.lstsq(chosen.information_at(point), -chosen.residual_at(point))[0]
    room = contacts.room_below(point.state.z)
    if not (is_held := point.split(free)["contacts"] < room).any():
        return chosen
    J, x = point.jacobians["contacts"], point.coordinates["contacts"]
    rest = point.problem.priors["contacts"].linearise(x, J * ~is_held).component
    everything = chosen.linear.everything + Noise({"contacts": rest})
    sample = point.linear_data - J[:, is_held] @ (x + room)[is_held]
    return replace(chosen, variances=everything.choose_variances(sample[None], {}, 30))
