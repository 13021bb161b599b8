"""All that makes a real rig's voltages differ from the model's, as Gaussian errors.

This is the approximation error approach of Kaipio and Somersalo, Statistical and Computational
Inverse Problems (2005), with each error linearised, and its variance left to the data.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Number, Numbers
from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.backend.interface import Conductivity
from eit_fenicsx.data.offsets import reciprocity_error
from eit_fenicsx.inverse.complex_values import second_moments
from eit_fenicsx.inverse.evidence import Hyperprior
from eit_fenicsx.inverse.noise.model import Noise, noise_along, noise_with_covariance
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.model.discretisation import Discretisation, keep_last_variant
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.problem.acquisition.patterns import read_values
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.problem.interior.phantom import Phantom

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
        base = discretisation(model).choose_for(conductivity)
        slopes = base.solver.transfer_derivatives(conductivity, z, base.motion.positions)
        return cls(base.solver.transfer(conductivity, z), base.motion.pitch * slopes)

    @classmethod
    def homogeneous(cls, model: Model, body: Phantom, z: Floats) -> "Response":
        """Find the response of a body without shapes, and keep it for the next caller."""
        return _homogeneous_response(discretisation(model), (body.background, tuple(z.tolist())))


@keep_last_variant
def _homogeneous_response(
    base: Discretisation, state: tuple[Number, tuple[Number, ...]]
) -> Response:
    background, z = state
    return Response.of(model_of(base), empty_body(model_of(base), background), np.array(z))


def empty_body(model: Model, background: Number) -> Conductivity:
    """Describe the body without shapes. On a mesh along shapes, no phantom may lack them."""
    base = discretisation(model)
    is_fitted = isinstance(base.problem.embedding, Fitted)
    return base.background_in_cells(background) if is_fitted else Phantom(background)


def measure_discrepancy(data: Observations, simulated: Floats) -> float:
    """The distance of the reference from the model's frame (N,), as a typical share of a reading.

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
    """The sizes that errors are relative to. A reading near zero errs as its neighbours do."""
    return np.maximum(np.abs(values), _NEAR_ZERO * np.median(np.abs(values)))


def relative_power(state: ReferenceState, covariance: Floats) -> float:
    """The mean square of the readings' relative changes, from their `second_moments`."""
    B, r = state.readings.expansion, len(state.voltages)
    covariance = np.trace(covariance.reshape(state.parts, r, state.parts, r), axis1=0, axis2=2)
    return state.readings.mean_power(covariance, reading_sizes(B @ state.voltages)) + _ROUNDING**2


def _reading_errors(state: ReferenceState, changes: Floats, share: float) -> Noise:
    """The errors of single readings. Those shared with the reference distort only the change."""
    readings, B, noise = state.readings, state.readings.expansion, state.readings.noise
    power = np.mean(np.abs(changes @ B.T) ** 2, axis=0)
    floor = math.sqrt(share**2 * power.mean() + _ROUNDING**2 * readings.mean_square(state.voltages))
    power = power if state.has_reference else np.abs(B @ state.voltages) ** 2
    # Values that the readings leave out still tell how large white errors are.
    _, level, freedom = readings.remainder
    white = Hyperprior(max(level, floor), freedom, least=floor, start=10 * floor)
    errors: dict[str, tuple[Any, Hyperprior]] = {
        "white": (readings.white_covariance(), white),
        "relative": (readings.covariance_of(power), _RELATIVE),
    }
    if (least := min(state.discrepancy - CLOSE, _MISMATCH)) > 0:
        sizes = reading_sizes(B @ state.voltages)
        signal = relative_power(state, second_moments(changes))
        errors["body"] = signal * readings.covariance_of(sizes**2), Hyperprior(least, least=least)
    if noise is not None:
        errors["noise"] = noise, _NOISE
    each = np.eye(state.parts)  # part of a complex reading has its own errors, of the same size
    parts = (noise_with_covariance(n, np.kron(each, C), prior) for n, (C, prior) in errors.items())
    return sum(parts, Noise())


def _boundary_errors(state: ReferenceState) -> Noise:
    """The errors from the contact impedances and from faults of the wall."""
    skin, model = state.depths < 3 * _SKIN, state.model
    rough = np.exp(-state.depths[skin] / _SKIN)
    rough *= np.sqrt(_SKIN**model.mesh.dim / state.volumes[skin])
    if state.coarse:  # the deviation of each group's mean
        rough = np.sqrt(state.coarse.average[:, skin] ** 2 @ rough**2)
        skin, rough = rough > 0, rough[rough > 0]
    Jz = state.contact_jacobian * typical_width(model.setup.electrodes) / state.background
    return (
        noise_along("contacts", Jz, _CONTACT)
        + noise_along("all contacts", Jz.sum(axis=1, keepdims=True), _CONTACTS)
        + noise_along("wall", state.stored_jacobian[:, skin] * rough, _WALL)
    )


def electrode_errors(
    protocol: Protocol,
    select: Callable[[Numbers], Numbers],
    now: Response,
    before: Response | None,
    placed: Hyperprior = _PLACED,
) -> Noise:
    """The errors from each electrode's gains and position, and their drift since the reference.

    `now` is the response of the body in the frame, and `before` of any reference. `select` takes
    the protocol's (N, k) rows to the data's.
    """
    noise, shared = Noise(), {} if before is None else _electrode_jacobians(protocol, before)
    for name, columns in _electrode_jacobians(protocol, now).items():
        if shared:  # drift acts on the whole frame
            noise += noise_along(f"{name} drift", select(columns), _DRIFT)
        lasting = placed if name == "position" else _LASTING
        noise += noise_along(name, select(columns - shared.get(name, 0)), lasting)
    return noise


def image_errors(state: ReferenceState, changes: Floats, share: float) -> Noise:
    """All the errors of an image's readings, for frames that differ from the state's by `changes`
    (F, r). No reading is trusted beyond this `share` of the signal."""
    noise = _reading_errors(state, changes, share) + _boundary_errors(state)
    if share < CRUDE:  # which would cover the rest
        readings, (before, now) = state.readings, _responses(state, changes)
        # An image never moves its electrodes. Allowed more, they would pass for a wrong outline.
        noise += electrode_errors(
            readings.protocol,
            lambda rows: readings.estimator @ rows[readings.used],
            now,
            before if state.has_reference else None,
            _LASTING,
        )
    return noise.as_matrices()


def _responses(state: ReferenceState, changes: Floats) -> tuple[Response, Response]:
    """The responses of the state's body and of a typical frame's, which a rough image gives."""
    typical = changes[np.argsort(np.linalg.norm(changes, axis=1))[len(changes) // 2]]
    A = state.stored_jacobian @ state.radial_basis[1]
    K = A @ A.conj().T + 1e-4 * np.sum(np.abs(A) ** 2) / len(A) * np.eye(len(A))
    x = state.radial_basis[1] @ (A.conj().T @ np.linalg.solve(K, typical))
    x = state.coarse.spread @ x if state.coarse else x
    step = 1e-2 / max(np.abs(x).max(), 1e-12)
    before, after = (
        Response.of(state.model, state.conductivity * (1 + s * x), state.z) for s in (0, step)
    )
    return before, Response(*(b + (a - b) / step for a, b in zip(after, before, strict=True)))


def _electrode_jacobians(protocol: Protocol, response: Response) -> dict[str, Floats]:
    """The readings' derivatives (N, k) by each electrode's two gains and by its position."""
    drive, reading = protocol.pairs.T
    d, m = protocol.drives[drive], protocol.measures[reading]
    basis = (np.eye(protocol.electrodes) - 1 / protocol.electrodes)[:, :-1]
    R = basis @ response.transfer @ basis.T
    return {
        "voltage gain": (m - m.mean(axis=1, keepdims=True)) * (protocol.drives @ R)[drive],
        "current gain": d * (protocol.measures @ R)[reading],
        "position": read_values(protocol, response.by_position).T,
    }
