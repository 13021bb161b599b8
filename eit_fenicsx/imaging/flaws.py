"""All that makes a real rig's voltages differ from the model's, as random causes."""

from collections.abc import Hashable

import numpy as np
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.rig import Rig
from eit_fenicsx.imaging.variances import Cause, Spread
from eit_fenicsx.problem.protocol import Protocol

# No reading is trusted beyond these shares of the root mean square of the signal and of the frame.
FLOOR, _ROUNDING = 5e-4, 2e-6
# The share that a linear map must leave unfitted, or it would ring to mimic the nonlinearity.
CRUDE = 2e-2
# The depth of the layer in which flaws of the wall and the electrodes act, in units of the scale.
_SKIN = 0.03
# Of each electrode's flaws, as shares, and of their drift from the reference to the frame.
_LASTING, _DRIFT = Spread(3e-3, most=0.05, start=0.01), Spread(3e-5, most=0.01, start=3e-4)


def flaws(rig: Rig, changes: Floats, share: float = FLOOR) -> dict[Hashable, Cause]:
    """For frames that differ from the uniform body's by `changes` (F, r).

    Flaws that a frame shares with its reference distort only the change. Drift acts on the whole.
    """
    readings, model = rig.readings, rig.model
    G, B = readings.estimator, readings.expansion
    power = np.mean((changes @ B.T) ** 2, axis=0)
    floor = float(np.sqrt(share**2 * power.mean() + _ROUNDING**2 * np.mean(rig.empty**2)))
    power = power if rig.has_reference else (B @ rig.empty) ** 2
    skin = rig.depths < 3 * _SKIN
    rough = np.exp(-rig.depths[skin] / _SKIN) * np.sqrt(_SKIN**model.mesh.dim / rig.volumes[skin])
    Jz = rig.contact_jacobian * model.setup.electrodes._typical_width / rig.background
    causes: dict[Hashable, Cause] = {
        "white": Cause(np.linalg.inv(B.T @ B), Spread(floor, 0, least=floor, start=10 * floor)),
        "relative": Cause((G * power) @ G.T, Spread(1e-4, most=0.3, start=3e-3)),
        "contacts": Cause.of(Jz, Spread(1e-4, most=1.0, start=0.01)),
        "all contacts": Cause.of(Jz.sum(axis=1, keepdims=True), Spread(1e-3, most=1.0, start=0.01)),
        "wall": Cause.of(rig.jacobian[:, skin] * rough, Spread(1e-4, most=0.2, start=0.01)),
    }
    if readings.noise is not None:
        causes["noise"] = Cause(readings.noise, Spread(1.0, least=1.0, most=3.0))
    if share >= CRUDE:  # which covers the rest
        return causes
    before, now = (_by_electrode(rig, R) for R in _transfers(rig, changes))
    for name, columns in now.items():
        if rig.has_reference:
            causes[f"{name} drift"] = Cause.of(G @ columns, _DRIFT)
        causes[name] = Cause.of(G @ (columns - rig.has_reference * before[name]), _LASTING)
    return causes


def _transfers(rig: Rig, changes: Floats) -> tuple[Floats, Floats]:
    """The resistances between all electrodes (L, L), in the uniform body and in a typical frame.

    The frame holds only some of them, so a rough linear image supplies the rest.
    """
    count, basis = len(rig.z), rig.blobs[1]
    model = rig.model._with_protocol(Protocol(np.eye(count) - 1 / count, np.eye(count)))
    typical = changes[np.argsort(np.linalg.norm(changes, axis=1))[len(changes) // 2]]
    A = rig.jacobian @ basis
    K = A @ A.T + 1e-4 * np.sum(A**2) / len(A) * np.eye(len(A))
    x = basis @ (A.T @ np.linalg.solve(K, typical))
    step = 1e-2 / max(np.abs(x).max(), 1e-12)
    before, after = (
        model.simulate(rig.uniform * (1 + s * x), contact_impedance=rig.z).reshape(count, count)
        for s in (0.0, step)
    )
    return before, before + (after - before) / step


def _by_electrode(rig: Rig, R: Floats) -> dict[str, Floats]:
    """The used readings' derivatives by each electrode's gains and position."""
    protocol, mesh = rig.readings.protocol, rig.model.mesh
    drive, reading = protocol.pairs[rig.readings.used].T
    d, m = protocol.drives[drive], protocol.measures[reading]
    m = m - m.mean(axis=1, keepdims=True)
    U, W = (protocol.drives @ R)[drive], (protocol.measures @ R)[reading]
    # A displaced electrode sees the potential some way towards a neighbour's.
    centres = np.array([mesh.points[facets].mean(axis=(0, 1)) for facets in mesh.electrodes])
    near = KDTree(centres).query(centres, min(2 * mesh.dim - 1, len(centres)))[1].T[1:]
    shifts = [m * (U[:, k] - U) + d * (W[:, k] - W) for k in near]
    shifts = [(a - b) / 2 for a, b in zip(shifts[::2], shifts[1::2], strict=False)] or shifts
    return {"voltage gain": m * U, "current gain": d * W, "position": np.hstack(shifts)}
