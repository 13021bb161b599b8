"""All that makes a real rig's voltages differ from the model's, as random causes."""

from collections.abc import Hashable

import numpy as np
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Floats
from eit_fenicsx.imaging.rig import Rig
from eit_fenicsx.imaging.variances import Cause, Spread
from eit_fenicsx.problem.protocol import Protocol

# No reading is trusted beyond this share of the signal's root mean square.
_FLOOR = 5e-4
# The depth of the layer in which flaws of the wall and the electrodes act, in units of the scale.
_SKIN = 0.03


def flaws(rig: Rig, changes: Floats) -> dict[Hashable, Cause]:
    """For frames that differ from the uniform body's by `changes` (F, r).

    Flaws that a frame shares with its reference distort only the change. Drift acts on the whole.
    """
    readings, model = rig.readings, rig.model
    G, power = readings.estimator, np.mean((changes @ readings.expansion.T) ** 2, axis=0)
    # A frame that equals its reference has no signal to be relative to.
    floor = _FLOOR * float(np.sqrt(power.mean() + 1e-12 * np.mean(rig.empty**2)))
    power = power if rig.has_reference else (readings.expansion @ rig.empty) ** 2
    skin = rig.depths < 3 * _SKIN
    rough = np.exp(-rig.depths[skin] / _SKIN) * np.sqrt(_SKIN**model.mesh.dim / rig.volumes[skin])
    Jz = rig.contact_jacobian * model.setup.electrodes.width / rig.background
    causes: dict[Hashable, Cause] = {
        "white": Cause(G @ G.T, Spread(floor, 0, least=floor, start=10 * floor)),
        "relative": Cause((G * power) @ G.T, Spread(1e-4, most=0.3, start=3e-3)),
        "contacts": Cause.of(Jz, Spread(1e-4, most=1.0, start=0.01)),
        "all contacts": Cause.of(Jz.sum(axis=1, keepdims=True), Spread(1e-3, most=1.0, start=0.01)),
        "wall": Cause.of(rig.jacobian[:, skin] * rough, Spread(1e-4, most=0.2, start=0.01)),
    }
    if readings.noise is not None:
        causes["noise"] = Cause(readings.noise, Spread(1.0, least=1.0, most=3.0))
    whole, change = _transfers(rig, changes)
    lasting, drift = Spread(3e-3, most=0.05, start=0.01), Spread(3e-5, most=0.01, start=3e-4)
    for name, columns in _by_electrode(rig, change if rig.has_reference else whole).items():
        causes[name] = Cause.of(G @ columns, lasting)
    for name, columns in _by_electrode(rig, whole).items() if rig.has_reference else ():
        causes[f"{name} drift"] = Cause.of(G @ columns, drift)
    return causes


def _transfers(rig: Rig, changes: Floats) -> tuple[Floats, Floats]:
    """The resistances between all electrodes (L, L), and their change in a typical frame.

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
    return before + (after - before) / step, (after - before) / step


def _by_electrode(rig: Rig, R: Floats) -> dict[str, Floats]:
    """The used readings' derivatives by each electrode's gains, and by its position."""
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
