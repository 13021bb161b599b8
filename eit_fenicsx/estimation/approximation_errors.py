"""All that makes a real rig's voltages differ from the model's, as Gaussian errors.

This is the approximation error approach of Kaipio and Somersalo, Statistical and Computational
Inverse Problems (2005), with each error linearised, and its variance left to the data.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Number
from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.backend.interface import Conductivity
from eit_fenicsx.data.offsets import reciprocity_error
from eit_fenicsx.estimation.hyperparameters import Component, Hyperprior
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.estimation.real_form import second_moments
from eit_fenicsx.estimation.reference_state import ReferenceState
from eit_fenicsx.model.discretisation import Discretisation, keeping_last
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.problem.acquisition.patterns import adapted, read_values
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.problem.interior.phantom import Phantom

type Errors = dict[Hashable, Component]

# No reading is trusted beyond these shares of the root mean square of the signal and of the frame.
FLOOR, _ROUNDING = 5e-4, 2e-6
# The share that a linear map must leave unfitted, or it would ring to mimic the nonlinearity.
CRUDE = 2e-2
# Each hyperprior expects what a good rig has, and allows what a poor one has. These are of each
# reading's gain, and of the noise, which reciprocity can understate but not overstate.
_RELATIVE, _NOISE = Hyperprior(1e-4, most=0.3, start=3e-3), Hyperprior(1.0, least=1.0, most=3.0)
# Of each electrode's gains, as shares, and of their drift and its position's since the reference.
_LASTING, _DRIFT = Hyperprior(3e-3, most=0.05, start=0.01), Hyperprior(3e-5, most=0.01, start=3e-4)
# Of each electrode's position, as a share of the distance between neighbours.
_PLACED = _LASTING._replace(most=0.2)
# Of each contact impedance, and of all together, in units of electrode width / σ.
_CONTACT, _CONTACTS = (Hyperprior(typical, most=1.0, start=0.01) for typical in (1e-4, 1e-3))
# Of log σ in the layer that stands for faults of the wall, and its depth in units of the scale.
_WALL, _SKIN = Hyperprior(1e-4, most=0.2, start=0.01), 0.03
# A tank with its own setup has a discrepancy below the first. Any more makes the sensitivities
# wrong too: each reading's change then errs by the excess, up to the second. Left to the marginal
# likelihood, that error would be imaged, as ringing.
CLOSE, _MISMATCH = 0.05, 0.2
# Readings count as no smaller than this share of the median one.
_NEAR_ZERO = 0.3


class Response(NamedTuple):
    """A body's resistances (L − 1, L − 1), and their shape derivatives (k, L − 1, L − 1)."""

    transfer: Floats
    by_position: Floats  # as each electrode slides by the distance between neighbours

    @classmethod
    def of(cls, model: Model, conductivity: Conductivity, z: Floats) -> "Response":
        base = discretisation(model).serving(conductivity)
        slopes = base.solver.transfer_derivatives(conductivity, z, base.motion.positions)
        return cls(base.solver.transfer(conductivity, z), base.motion.pitch * slopes)

    @classmethod
    def homogeneous(cls, model: Model, body: Phantom, z: Floats) -> "Response":
        """The same for a body without shapes, which is kept for the next to ask."""
        return _homogeneous(discretisation(model), (body.background, tuple(z.tolist())))


@keeping_last
def _homogeneous(base: Discretisation, state: tuple[Number, tuple[Number, ...]]) -> Response:
    background, z = state
    has_shapes = isinstance(base.problem.embedding, Fitted)  # so no phantom may lack them
    body = base.known(background) if has_shapes else Phantom(background)
    return Response.of(model_of(base), body, np.array(z))


def discrepancy(data: Observations, simulated: Floats) -> float:
    """How far the reference is from the model's frame (N,), as a typical share of a reading.

    Only the reciprocal part counts: that is the body's doing, where the rest is the channels'.
    """
    if data.reference is None:
        return 0.0
    error = data.reference - simulated
    if data.is_complex:  # the channels' common phase is no fault of the model's
        error = (
            data.reference * np.sign(np.vdot(data.reference[data.used], simulated[data.used]))
            - simulated
        )
    broken = reciprocity_error(data.protocol, error.real, data.used) or 0.0
    share = np.median(np.abs(error[data.used]) / reading_sizes(simulated[data.used]))
    return float(share * np.sqrt(max(1 - broken**2, 0)))


def reading_sizes(values: Floats) -> Floats:
    """What readings are relative to. One near zero has the errors of its neighbours."""
    return np.maximum(np.abs(values), _NEAR_ZERO * np.median(np.abs(values)))


def relative_power(state: ReferenceState, covariance: Floats) -> float:
    """The mean square of the readings' relative changes, from their `second_moments`."""
    B, r = state.readings.expansion, len(state.voltages)
    covariance = np.trace(covariance.reshape(state.parts, r, state.parts, r), axis1=0, axis2=2)
    return float(
        np.mean(np.sum(B @ covariance * B, axis=1) / reading_sizes(B @ state.voltages) ** 2)
        + _ROUNDING**2
    )


def _channel_errors(state: ReferenceState, changes: Floats, share: float) -> Errors:
    """Of each reading. Those that a frame shares with its reference distort only the change."""
    G, B, noise = state.readings.estimator, state.readings.expansion, state.readings.noise
    power = np.mean(np.abs(changes @ B.T) ** 2, axis=0)
    floor = float(
        np.sqrt(share**2 * power.mean() + _ROUNDING**2 * np.mean(np.abs(state.voltages) ** 2))
    )
    power = power if state.has_reference else np.abs(B @ state.voltages) ** 2
    white = Hyperprior(floor, 0, least=floor, start=10 * floor)
    errors: Errors = {
        "white": Component(np.linalg.inv(B.T @ B), white),
        "relative": Component((G * power) @ G.T, _RELATIVE),
    }
    if (least := min(state.discrepancy - CLOSE, _MISMATCH)) > 0:
        sizes, signal = (
            reading_sizes(B @ state.voltages),
            relative_power(state, second_moments(changes)),
        )
        errors["body"] = Component(signal * (G * sizes**2) @ G.T, Hyperprior(least, least=least))
    if noise is not None:
        errors["noise"] = Component(noise, _NOISE)
    each: Any = np.eye(state.parts)  # has its own errors, of the same size
    return {name: Component(np.kron(each, C), prior) for name, (C, prior) in errors.items()}


def _boundary_errors(state: ReferenceState) -> Errors:
    """Of the contact impedances and the wall."""
    skin, model = state.depths < 3 * _SKIN, state.model
    rough = np.exp(-state.depths[skin] / _SKIN) * np.sqrt(
        _SKIN**model.mesh.dim / state.volumes[skin]
    )
    Jz = state.contact_jacobian * typical_width(model.setup.electrodes) / state.background
    return {
        "contacts": Component.of(Jz, _CONTACT),
        "all contacts": Component.of(Jz.sum(axis=1, keepdims=True), _CONTACTS),
        "wall": Component.of(state.jacobian[:, skin] * rough, _WALL),
    }


def electrode_errors(
    protocol: Protocol, now: Response, before: Response | None, placed: Hyperprior = _PLACED
) -> dict[Hashable, tuple[Floats, Hyperprior]]:
    """How the protocol's readings follow each electrode's gains and position, as columns (n, k).

    `now` is of the frame, and `before` of any reference.
    """
    errors: dict[Hashable, tuple[Floats, Hyperprior]] = {}
    shared = {} if before is None else _by_electrode(protocol, before)
    for name, columns in _by_electrode(protocol, now).items():
        if shared:  # drift acts on the whole frame
            errors[f"{name} drift"] = columns, _DRIFT
        errors[name] = columns - shared.get(name, 0), placed if name == "position" else _LASTING
    return errors


def image_errors(state: ReferenceState, changes: Floats, share: float) -> Errors:
    """All of them, for frames that differ from the state's by `changes` (F, r)."""
    errors, readings = (
        _channel_errors(state, changes, share) | _boundary_errors(state),
        state.readings,
    )
    if share >= CRUDE:  # which covers the rest
        return errors
    before, now = _responses(state, changes)
    used = adapted(readings.protocol, keep=readings.used)
    # An image never moves its electrodes. Allowed more, they would pass for a wrong outline.
    own = electrode_errors(used, now, before if state.has_reference else None, _LASTING)
    return errors | {
        name: Component.of(readings.estimator @ A, prior) for name, (A, prior) in own.items()
    }


def _responses(state: ReferenceState, changes: Floats) -> tuple[Response, Response]:
    """Of the state, and of a typical frame. That holds only some; a rough image adds the rest."""
    typical = changes[np.argsort(np.linalg.norm(changes, axis=1))[len(changes) // 2]]
    A = state.jacobian @ state.radial_basis[1]
    K = A @ A.conj().T + 1e-4 * np.sum(np.abs(A) ** 2) / len(A) * np.eye(len(A))
    x = state.radial_basis[1] @ (A.conj().T @ np.linalg.solve(K, typical))
    step = 1e-2 / max(np.abs(x).max(), 1e-12)
    before, after = (
        Response.of(state.model, state.conductivity * (1 + s * x), state.z) for s in (0, step)
    )
    return before, Response(*(b + (a - b) / step for a, b in zip(after, before, strict=True)))


def _by_electrode(protocol: Protocol, response: Response) -> dict[str, Floats]:
    """The readings' derivatives by each electrode's gains and position."""
    current, voltage = by_gains(protocol, response.transfer)
    position = read_values(protocol, response.by_position).T
    return {"voltage gain": voltage, "current gain": current, "position": position}


def by_gains(protocol: Protocol, R: Floats) -> tuple[Floats, Floats]:
    """The readings' derivatives (N, L) by each electrode's current gain, and its voltage gain."""
    drive, reading = protocol.pairs.T
    d, m = protocol.drives[drive], protocol.measures[reading]
    m = m - m.mean(axis=1, keepdims=True)
    basis = (np.eye(protocol.electrodes) - 1 / protocol.electrodes)[:, :-1]
    R = basis @ R @ basis.T
    return d * (protocol.measures @ R)[reading], m * (protocol.drives @ R)[drive]
