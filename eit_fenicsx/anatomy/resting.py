"""A subject's own chest at rest, estimated from its reference frame.

The data are the logarithms of the readings. The unknowns are the scores of the ensemble's modes of
conductivity, the outline with the belt's slip, and the level. The channels' gains, each electrode's
misplacement and what no subject has are noise, whose sizes the evidence chooses.

What reciprocal readings share of the residual is taken for what no subject has. The larger that is,
the less the fit is believed, the more the prior is blurred, and the larger the errors.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.anatomy import subjects
from eit_fenicsx.anatomy.body import SolvedChest
from eit_fenicsx.anatomy.ensemble import Ensemble
from eit_fenicsx.anatomy.readings import Readings
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.inverse.evidence import Hyperprior, Variances, exactly
from eit_fenicsx.inverse.levenberg_marquardt import Settings
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
from eit_fenicsx.inverse.noise.model import Noise, noise_along, noise_with_covariance
from eit_fenicsx.inverse.posterior import Posterior
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Block, Data, InverseProblem, Parameterisation, Point, State
from eit_fenicsx.inverse.solve import minimise

# Every unknown is in units of its deviation among the subjects, and the level's log in this one.
_LEVEL = 3.0
_PRIOR = Gaussian(exactly(1.0))
# Deviations of the errors of a log reading, and of an electrode's place in radii.
_GAINS = Hyperprior(0.02, start=0.03)
_UNMODELLED = Hyperprior(0.02, least=0.01)
_MISPLACEMENT = Hyperprior(0.02, 8.0)
_ASYMMETRY = Hyperprior(0.5)  # of the body above the belt against below, relative to the modes
# What no subject has shows in the residual only in part. The rest looks like anatomy, and is taken
# to be as large as the subjects' own differences when the residual's part is this large.
_MIMICRY = 0.05
_ROUNDS = 10
# Each step costs a 3D solve. The logarithms are nearly linear in the unknowns, so few are needed.
_STEPS = Settings(max_iterations=2, damping=1e-6, precision=0.01, confirms=False)
# With errors beyond this in each log reading, the reference says next to nothing of the organs.
_USELESS = 0.25


class RestingChest(NamedTuple):
    """The chest that a reference shows. If that is of no use, it is the ensemble's mean body."""

    body: SolvedChest
    scores: Floats  # (k,): of the ensemble's modes
    covariance: Floats  # (k, k): of those scores

    error: float  # the deviation of the log readings that the fit leaves to gains and the like
    unmodelled: float  # the part of that which reciprocal readings share, and so is no gain
    is_own: bool  # whether it comes from the reference


@dataclass(frozen=True, eq=False)
class _ChestModel:
    """The log readings of a chest whose coordinates are its scores, its outline and its level."""

    section: Section
    ensemble: Ensemble
    rows: Floats  # (n, m): from transfer resistances to the readings
    backend: str
    _bodies: dict[bytes, SolvedChest] = field(default_factory=dict)

    def body(self, x: Floats) -> SolvedChest:
        """Build the chest with these coordinates, or return it if it was built before."""
        if (key := x.tobytes()) not in self._bodies:
            scores, outline = np.split(x[:-1], [len(self.ensemble.modes)])
            logs = self.ensemble.mean + np.tensordot(scores, self._modes, 1)
            outline = outline * subjects.OUTLINE_DEVIATIONS
            self._bodies[key] = SolvedChest(self.section, outline, logs, self.backend)
        return self._bodies[key]

    def simulate(self, x: Floats, /, *, contact_impedance: Any) -> Floats:
        return np.log(np.abs(self.rows @ self.body(x).solution.transfer)) + _LEVEL * x[-1]

    def jacobian(self, x: Floats, /, *, contact_impedance: Any, wrt: str = "") -> Floats:
        body = self.body(x)
        by_modes = np.tensordot(self._modes, body.by_tissue, 2)
        return _stack_jacobian(self.rows, body.solution.transfer, by_modes, body.by_outline)

    @cached_property
    def _modes(self) -> Floats:
        return self.ensemble.modes.astype(float)


@dataclass(frozen=True, eq=False)
class _ChestCoordinates(Parameterisation[Floats]):
    model: _ChestModel

    def apply(self, value: Floats, state: State) -> State:
        return replace(state, conductivity=value)

    def coordinates(self, value: Floats) -> Mapping[Hashable, Floats]:
        return {"chest": value}

    def jacobians(self, value: Floats, state: State, data: Data) -> Mapping[Hashable, Numbers]:
        return {"chest": state.jacobian()}

    def move(self, value: Floats, step: Floats) -> Floats | None:
        body = self.model.body(moved := value + step)
        return None if subjects.is_folded(body.section, body.build) else moved


def fit_resting_chest(
    section: Section, ensemble: Ensemble, readings: Readings, backend: str
) -> RestingChest:
    """Estimate the resting conductivity, the outline and the belt's slip from the reference."""
    model = _ChestModel(section, ensemble, readings.rows[readings.is_telling], backend)
    count = len(ensemble.modes)
    zero = np.zeros(count + len(subjects.OUTLINE_DEVIATIONS) + 1)
    mean = RestingChest(model.body(zero), zero[:count], np.eye(count), np.inf, np.inf, is_own=False)
    if len(model.rows) < len(section.order):
        return mean
    linear, departures = linearise_reference(ensemble, readings)
    linear = linear.choose_variances(departures[None], _ROUNDS)
    if (error := _size_of_errors(linear.variances)) > _USELESS:
        return mean._replace(error=error, unmodelled=linear.variances["unmodelled"] ** 0.5)
    chest, step = _ChestCoordinates(model), linear.estimate(departures)["chest"]
    start = next(x for s in (1, 0.5, 0.25, 0) if (x := chest.move(zero, s * step)) is not None)
    problem = InverseProblem(
        State(model, zero, np.zeros(0)),
        Data(departures + np.log(np.abs(model.rows @ ensemble.transfer)), lambda rows: rows),
        [Block(chest, {"chest": _PRIOR})],
        linear.noise,
    )
    posterior = Posterior(Point(problem, (start,)), linear.variances).choose_variances(_ROUNDS)
    unmodelled = posterior.variances["unmodelled"] ** 0.5
    noise = add_mimicry(
        problem.noise, posterior.point.jacobians["chest"], ensemble, posterior.variances
    )
    point = posterior.point.with_problem(replace(problem, noise=noise))
    posterior = minimise(replace(posterior, point=point), _STEPS)
    (x,), root = posterior.estimate, posterior.covariance_root
    return RestingChest(
        body=model.body(x),
        scores=x[:count],
        covariance=root[:count] @ root[:count].T,
        error=_size_of_errors(posterior.variances),
        unmodelled=unmodelled,
        is_own=True,
    )


def linearise_reference(ensemble: Ensemble, readings: Readings) -> tuple[LinearPosterior, Floats]:
    """State the problem as linearised at the mean body, which takes no solve.

    Also returns its data: the logs of the telling readings over the mean body's, less the median.
    """
    rows = readings.rows[readings.is_telling]
    J = _stack_jacobian(rows, ensemble.transfer, ensemble.by_modes, ensemble.by_outline)
    logs = np.log(np.abs(readings.reference[readings.is_telling] / (rows @ ensemble.transfer)))
    parts: dict[Hashable, Any] = {"chest": _PRIOR.linearise(np.zeros(J.shape[1]), J)}
    return LinearPosterior(parts, _describe_errors(ensemble, readings), {}), logs - np.median(logs)


def add_mimicry(noise: Noise, J: Floats, ensemble: Ensemble, variances: Variances) -> Noise:
    """Add the errors that look like anatomy, given the readings' Jacobian J by the coordinates."""
    size = variances["unmodelled"] ** 0.5 / _MIMICRY
    return noise + noise_along("mimicry", J[:, : len(ensemble.modes)], exactly(size))


def _describe_errors(ensemble: Ensemble, readings: Readings) -> Noise:
    """Build the noise model of the logs of the telling readings."""
    keep = readings.is_telling
    relative = readings.rows[keep] / (readings.rows[keep] @ ensemble.transfer)[:, None]
    same = np.abs(readings.same[keep][:, keep])
    noise = noise_with_covariance("unmodelled", same, _UNMODELLED)
    noise += noise_along("misplacement", relative @ ensemble.by_electrodes.T, _MISPLACEMENT)
    if same.sum() > len(same):  # only reciprocal readings tell a gain from the body
        noise += noise_with_covariance("gains", np.eye(len(same)), _GAINS)
    for name, groups in readings.groups.items():
        noise += noise_along(name, groups[keep], _GAINS)
    if ensemble.by_odd_change.any():
        odd = relative @ ensemble.by_odd_change.T @ ensemble.modes[:, :, 0].T
        noise += noise_along("asymmetry", odd, _ASYMMETRY)
    return noise


def _stack_jacobian(rows: Floats, transfer: Floats, by_modes: Floats, by_outline: Floats) -> Floats:
    """Return the derivatives of log readings by the scores, the outline and the level."""
    changes = np.vstack(
        [by_modes, by_outline * subjects.OUTLINE_DEVIATIONS[:, None], _LEVEL * transfer]
    )
    return rows @ changes.T / (rows @ transfer)[:, None]


def _size_of_errors(variances: Variances) -> float:
    """Return the deviation of the errors that each log reading has to itself."""
    return float(np.sqrt(variances.get("gains", 0.0) + variances["unmodelled"]))
