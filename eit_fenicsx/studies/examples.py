"""Simulated data to try the commands on, as a rig would have saved them.

A tank's data come from a finer mesh than any command uses, and a chest's from a body in 3D.
"""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from eit_fenicsx.anatomy.peep_trial import FRAME_RATE, record_trial, simulate_subject
from eit_fenicsx.anatomy.recording import Recording, simulate_recording
from eit_fenicsx.arrays import Floats
from eit_fenicsx.files.text.delimited import write_csv
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.bodies.cylinder import Cylinder
from eit_fenicsx.problem.bodies.planar import Disk
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import Circle, Sphere
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.setup.toml_writer import write_setup
from eit_fenicsx.storage.atomic import replacing

_DATA, _EMPTY, _RIG = "data.csv", "empty.csv", "rig.toml"
_SALINE = 0.3  # S/m
_TANK = Setup(
    Disk(0.1, depth=0.05),
    Electrodes(16, 0.012, 1e-3, first_angle=90, direction="clockwise"),
    Protocol.standard(16, current=1e-3),
)
_COLUMN = Setup(
    Cylinder(0.1, 0.15),
    Electrodes(16, 0.03, 1e-3, rings=(0.05, 0.1), layout="zigzag"),
    Protocol.standard(16, current=1e-3),
)


def simulate_uneven_chest(model: Model, noise: float, seed: int) -> Recording:
    """Simulate a random adult, whose left lung gets little air at the back."""
    return simulate_recording(
        model,
        "adult",
        frame_rate=FRAME_RATE,
        ventilation=lambda points: np.where((points[:, 0] > 0) & (points[:, 1] < 0), 0.1, 1.0),
        noise=noise,
        seed=seed,
    )


def _write_tank(folder: Path, backend: str, noise: float, seed: int) -> list[Path]:
    rods = [Circle(0.02, -0.04, 0.03, 0.06), Circle(0.015, 0.04, -0.03, 1.2)]
    model = Model(_TANK, backend, quality="fine")
    return _write_with_reference(folder, model, Phantom(_SALINE, rods), noise, seed)


def _write_column(folder: Path, backend: str, noise: float, seed: int) -> list[Path]:
    model = Model(_COLUMN, backend, mesh=Mesh.generate(_COLUMN, size=0.018))
    ball = Sphere(0.03, 0.04, 0.02, 0.09, 0.03)
    return _write_with_reference(folder, model, Phantom(_SALINE, [ball]), noise, seed)


def _write_with_reference(
    folder: Path, model: Model, phantom: Phantom, noise: float, seed: int
) -> list[Path]:
    rng = np.random.default_rng(seed)
    for name, body in ((_DATA, phantom), (_EMPTY, Phantom(_SALINE, []))):
        write_csv(folder / name, model.setup.protocol, model.simulate(body, noise=noise, seed=rng))
    write_setup(folder / _RIG, model.setup)
    return [folder / name for name in (_DATA, _EMPTY, _RIG)]


def _write_moving_rod(folder: Path, backend: str, noise: float, seed: int) -> list[Path]:
    """Write 10 frames of the empty tank, and then 60 in which a rod goes round once."""
    model = Model(_TANK, backend, mesh=Mesh.generate(_TANK, size=0.004))
    rng, places = np.random.default_rng(seed), 0.05 * np.exp(2j * np.pi * np.arange(60) / 60)
    contents = [list[Circle]()] * 10 + [[Circle(0.018, at.real, at.imag, 0.03)] for at in places]
    frames = [model.simulate(Phantom(_SALINE, rods), noise=noise, seed=rng) for rods in contents]
    write_setup(folder / _RIG, _TANK)
    return [_write_recording(folder, np.array(frames), {}), folder / _RIG]


def _write_chest(folder: Path, backend: str, noise: float, seed: int) -> list[Path]:
    recording = simulate_uneven_chest(Model(Setup.load("adult"), backend), noise, seed)
    return [_write_recording(folder, recording.frames, {})]


def _write_trial(folder: Path, backend: str, noise: float, seed: int) -> list[Path]:
    subject = simulate_subject(Model(Setup.load("adult"), backend), seed)
    frames, pressure = record_trial(subject, seed, noise)
    return [_write_recording(folder, frames, {"pressure (cmH2O)": pressure})]


def _write_recording(folder: Path, frames: Floats, signals: Mapping[str, Floats]) -> Path:
    """Write a table with a row for each frame: its time, any signals, and its values in V."""
    names = ["time (s)", *signals, *(f"v{k + 1}" for k in range(frames.shape[1]))]
    table = np.column_stack([np.arange(len(frames)) / FRAME_RATE, *signals.values(), frames])
    with replacing(folder / _DATA) as scratch:
        np.savetxt(scratch, table, "%.7g", ",", header=",".join(names), comments="")
    return folder / _DATA


# Each takes a folder, a backend, the relative noise and a seed, and lists the files that it wrote.
EXAMPLES: dict[str, Callable[[Path, str, float, int], list[Path]]] = {
    "tank": _write_tank,
    "recording": _write_moving_rod,
    "3d": _write_column,
    "chest": _write_chest,
    "peep": _write_trial,
}
