"""The rig that explains a frame of the empty body: its geometry, contacts and channels.

It is a MAP estimate, as in Dardé, Hyvönen, Seppänen and Staboulis, SIAM J. Imaging Sci. 6 (2013)
176. The marginal likelihood sets how far each kind of unknown may stray, so what a rig does not
have stays at nothing. What the data cannot see is left as near to the setup as it can be.
"""

import logging
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.approximation_errors import Errors
from eit_fenicsx.estimation.calibration import (
    CONTACT_BOUNDS,
    IDEAL_CONTACT,
    Calibration,
    contact_precision_root,
)
from eit_fenicsx.estimation.damped_step import DampedStep
from eit_fenicsx.estimation.hyperparameters import (
    Component,
    Hyperprior,
    Variances,
    maximise_marginal_likelihood,
)
from eit_fenicsx.estimation.levenberg_marquardt import Settings, Stepper, levenberg_marquardt
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.mesh.motion import WAVES
from eit_fenicsx.model.deformations import Deformations
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.problem.acquisition.channels import GAINS, RESISTANCES, influence
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.problem.interior.phantom import Phantom

log = logging.getLogger(__name__)

# Of the deviation of each kind: by the distance between electrodes, by the scale, as a share, and
# by the frame's typical resistance. Each expects a good rig, and allows a poor one.
_HYPERPRIORS = {
    "positions": Hyperprior(3e-3, most=0.3, start=0.05),
    "outline": Hyperprior(1e-3, most=0.1, start=0.01),
    "gains": Hyperprior(1e-4, most=0.2, start=3e-3),
}
_OF_RESISTANCES = Hyperprior(1e-5, most=1.0, start=3e-3)
_AS_STATED = Hyperprior(1.0, math.inf)
# The share of the discretisation's error that no unknown absorbs.
_UNABSORBED = 0.1
# Each round is one step. The last may promise at most this fall in χ².
_ROUNDS, _SETTLED = 25, 0.3
# Once a step gains less than this share of the misfit, the hyperparameters stay. With a contact on
# the edge of its bound they could alternate for ever.
_NEAR = 0.02
# How far one step may go in the logarithms, and by the distance between electrodes.
_REACH, _SLIDE = 2.0, 0.25


class _Prediction(NamedTuple):
    model: Model
    body: Phantom
    z: Floats
    ideal: Floats  # (N,), in V
    gains: Floats
    offset: Floats


class RigEstimate:
    """For one real frame and a model with ideal channels. `settle` finds `x`.

    The unknowns are log σ and each log(z + ideal) relative to the `guess`, the `geometry` in m, and
    the `_channel_modes`. `slices` names them.
    """

    def __init__(
        self, model: Model, data: Observations, guess: Calibration, geometry: tuple[str, ...]
    ) -> None:
        self.data, self._guess, self._geometry = data, guess, geometry
        self.deformations = Deformations(model)
        setup, base = model.setup, discretisation(model)
        count, protocol = setup.electrodes.count, setup.protocol
        # Without readings on driven electrodes, a lead's resistance leaves no trace.
        least, every = 1e-9 * np.abs(protocol.drives).max(), (*GAINS, *RESISTANCES)
        influences = {name: influence(name, protocol) for name in every}
        seen = [name for name in every if np.abs(influences[name][data.used]).max() > least]
        modes = {k: lists for k, lists in _channel_modes(count).items() if set(lists) & set(seen)}
        sizes = {"background": 1, "contacts": count}
        sizes |= {name: 2 * len(WAVES) if name == "outline" else count for name in geometry}
        sizes |= {kind: next(iter(lists.values())).shape[1] for kind, lists in modes.items()}
        ends = np.cumsum(list(sizes.values()))
        self.slices = {n: slice(e - sizes[n], e) for n, e in zip(sizes, ends, strict=True)}
        self.x = np.zeros(ends[-1])
        # Each of the channels' lists, each value's log gain and its offset are linear in x.
        self._lists = {name: np.zeros((count, len(self.x))) for ls in modes.values() for name in ls}
        for kind, lists in modes.items():
            for name, basis in lists.items():
                self._lists[name][:, self.slices[kind]] = basis
        self._logs, self._offsets = np.zeros((2, len(protocol), len(self.x)))
        for name, basis in self._lists.items():
            (self._logs if name in GAINS else self._offsets)[:] += influences[name] @ basis
        self._natural = typical_width(setup.electrodes) / guess.background
        self._least = np.full(len(self.x), -np.inf)
        ideal = (CONTACT_BOUNDS[0] + IDEAL_CONTACT) * self._natural
        self._least[self.slices["contacts"]] = np.log(ideal / self._softened(self.x))
        ohms = np.sqrt(np.mean(data.frames[0, data.used] ** 2)) / np.abs(protocol.drives).max()
        units = {"positions": base.motion.pitch, "outline": setup.domain.scale, "gains": 1.0}
        self._units = {kind: units.get(kind, ohms) for kind in [*geometry, *modes]}
        self.floor = _UNABSORBED * base.quality.error / math.sqrt(data.count)
        self.variances: Variances = {}
        self._predictions: dict[bytes, _Prediction] = {}
        self._jacobians: dict[bytes, Floats] = {}

    def settle(self) -> bool:
        """Step and choose the hyperparameters in turn. Returns whether that came to an end."""
        settings = Settings(max_iterations=1, damping=1e-7, precision=_SETTLED / self.data.count)
        is_near = False
        for _ in range(_ROUNDS):
            log.info("Calibrating the rig")
            if not is_near:
                self._choose_variances()
            outcome = levenberg_marquardt(self, self.x, settings)
            if outcome.best is outcome.trials[0]:
                return outcome.status == "converged"
            first, last = (
                np.linalg.norm(t.residual[: self.data.count])
                for t in (outcome.trials[0], outcome.best)
            )
            self.x, is_near = outcome.best.x, is_near or bool(last > (1 - _NEAR) * first)
            if self.deformations.renewed_near(*self._shape(self.x)):
                self._predictions, self._jacobians = {}, {}
        return False

    def part(self, name: str, x: Floats | None = None) -> Floats:
        return (self.x if x is None else x)[self.slices.get(name, slice(0))]

    def at(self, x: Floats) -> _Prediction:
        if (key := x.tobytes()) not in self._predictions:
            model = self.deformations.model(*self._shape(x))
            body = Phantom(self._guess.background * math.exp(x[0]))
            z = self._softened(x) - IDEAL_CONTACT * self._natural
            z = np.maximum(z, np.minimum(CONTACT_BOUNDS[0] * self._natural, self._guess.z))
            ideal = model.simulate(body, contact_impedance=z)
            channels = np.exp(self._logs @ x), self._offsets @ x
            self._predictions = {key: _Prediction(model, body, z, ideal, *channels)}
        return self._predictions[key]

    def predicted(self, x: Floats) -> Floats:
        *_, ideal, gains, offset = self.at(x)
        return offset + gains * ideal

    def misfit(self, x: Floats) -> Floats:
        return self.data.weighted(self.predicted(x) - self.data.frames[0])

    def residual(self, x: Floats) -> Floats:
        return np.append(self.misfit(x), self.noise * self._prior_root() @ x)

    def linearise(self, x: Floats, residual: Floats) -> Stepper[Floats]:
        eye, reach = np.eye(len(x)), np.full(len(x), np.inf)
        reach[: self.slices["contacts"].stop] = _REACH
        for name in self._geometry:
            reach[self.slices[name]] = _SLIDE * self._units["positions"]
        fall, bounded = (self._least - x).clip(-reach, 0), np.isfinite(reach)
        A, b = np.vstack([eye[bounded], -eye[bounded]]), np.r_[fall[bounded], -reach[bounded]]
        solve = DampedStep(self._information(x), residual, A, b)

        def step(damping: float) -> tuple[Floats, float]:
            s, predicted = solve(damping)
            return x + s, predicted

        return step

    @property
    def noise(self) -> float:
        """The deviation of one weighted value, with all that the rig leaves counted in."""
        return math.sqrt(self.variances["noise"])

    def channels(self) -> Iterator[tuple[str, Floats, Floats]]:
        """The name of each list of `Channels` that was fitted, its values and their errors."""
        for name, basis in self._lists.items():
            values, std = basis @ self.x, np.linalg.norm(basis @ self.covariance_root, axis=1)
            yield (
                (name, np.exp(values), np.exp(values) * std)
                if name in GAINS
                else (name, values, std)
            )

    @cached_property
    def covariance_root(self) -> Floats:
        """Of the unknowns, once settled. Along what the data cannot see, it is the prior's.

        The positions' variance is judged from L − 3 visible motions, so its mean exceeds its mode.
        """
        prior, freedom = self._prior_root(), max(len(self._guess.z) - 3, 4)
        self.part("positions", prior)[:] *= math.sqrt((freedom - 2) / (freedom + 1))
        information = np.vstack([self._jacobian(self.x) / self.noise, prior])
        upper = linalg.qr(information, mode="r")[0][: len(self.x)]
        return linalg.solve_triangular(upper, np.eye(len(upper)))

    def std(self, name: str) -> Floats:
        """Of σ in S/m, of z in Ω·m², and of the other unknowns as they are."""
        factor = {"background": self.at(self.x).body.background, "contacts": self._softened(self.x)}
        return np.linalg.norm(self.part(name, self.covariance_root), axis=1) * factor.get(name, 1.0)

    def _shape(self, x: Floats) -> tuple[Floats, Floats]:
        return self.part("positions", x), self.part("outline", x)

    def _softened(self, x: Floats) -> Floats:
        return (self._guess.z + IDEAL_CONTACT * self._natural) * np.exp(self.part("contacts", x))

    def _jacobian(self, x: Floats) -> Floats:
        """Of the misfit."""
        if (key := x.tobytes()) not in self._jacobians:
            model, body, z, ideal, gains, _ = self.at(x)

            def by(wrt: str) -> Floats:
                return model.jacobian(body, contact_impedance=z, wrt=wrt)

            columns = [
                body.background * by("conductivity"),
                self._softened(x) * by("contact_impedance"),
            ]
            columns += [by({"positions": "electrode_positions"}.get(n, n)) for n in self._geometry]
            J, body_part = (gains * ideal)[:, None] * self._logs + self._offsets, np.hstack(columns)
            J[:, : body_part.shape[1]] = gains[:, None] * body_part
            self._jacobians = {key: self.data.weighted(J)}
        return self._jacobians[key]

    def _information(self, x: Floats) -> Floats:
        return np.vstack([self._jacobian(x), self.noise * self._prior_root()])

    @cached_property
    def _known_root(self) -> Floats:
        """Of the precision of σ, which is all but free, and of the contacts."""
        return linalg.block_diag(1.0, contact_precision_root(len(self._guess.z)))

    def _prior_root(self) -> Floats:
        sizes = [len(self.part(kind)) for kind in self._units]
        deviations = [unit * math.sqrt(self.variances[kind]) for kind, unit in self._units.items()]
        return linalg.block_diag(self._known_root, np.diag(1 / np.repeat(deviations, sizes)))

    def _choose_variances(self) -> None:
        """For the problem as linearised at x.

        A contact that would have to be negative is held at its bound, or it would seem to explain
        what only the channels can.
        """
        J = self._jacobian(self.x)
        sample = J @ self.x - self.misfit(self.x)
        self.variances = self._variances_of(J, sample)
        free = linalg.lstsq(self._information(self.x), np.pad(sample, (0, len(self.x))))[0]
        if (is_held := free < self._least).any():
            self.variances = self._variances_of(
                J * ~is_held, sample - J[:, is_held] @ self._least[is_held]
            )

    def _variances_of(self, J: Floats, sample: Floats) -> Variances:
        """Of a `sample` that is J x plus noise. Across the span of J all is noise."""
        known = len(self._known_root)
        Q = linalg.orth(J / (np.linalg.norm(J, axis=0) + 1e-300), rcond=1e-6)
        within, freedom, J = Q.T @ sample, len(Q) - Q.shape[1], Q.T @ J
        least = max(self.floor, math.sqrt(self.data.stated.variance if self.data.stated else 0))
        across = max(np.linalg.norm(sample - Q @ within) / math.sqrt(max(freedom, 1)), least)
        components: Errors = {
            "noise": Component(np.eye(len(J)), Hyperprior(across, max(freedom, 1), least=least)),
            "known": Component.of(J[:, :known] @ linalg.inv(self._known_root), _AS_STATED),
        }
        for kind, unit in self._units.items():
            hyperprior = _HYPERPRIORS.get(kind, _OF_RESISTANCES)
            components[kind] = Component.of(unit * J[:, self.slices[kind]], hyperprior)
        return maximise_marginal_likelihood(components, within[None], {}, 30)


def _channel_modes(count: int) -> dict[str, dict[str, Floats]]:
    """For each kind of unknown, how it enters lists of `Channels`: (L, unknowns), gains in logs.

    Reciprocity shows only the difference of the two gains, so they are of one kind. A lead resists
    either way, and an instrument's are built alike: an electrode never seen as a sink profits.
    """
    each, shared = np.eye(count), np.ones((count, 1))
    offsets, source, sink = RESISTANCES
    return {
        "gains": dict(zip(GAINS, np.vsplit(np.eye(2 * count), 2), strict=True)),
        "offsets": {offsets: each},
        "leads": {source: each, sink: each},
        "all leads": {source: shared, sink: shared},
        "asymmetries": {source: each / 2, sink: -each / 2},
        "all asymmetries": {source: shared / 2, sink: -shared / 2},
    }
