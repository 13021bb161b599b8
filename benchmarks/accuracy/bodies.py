"""Four bodies, each from a short setup and one command, with the time and memory of that.

    python benchmarks/accuracy/bodies.py OUTPUT [DATA]

A bleed in a head and a press on a sheet are simulated at quality "fine", with noise of 2% of their
signal. DATA holds column/ (ResIPy's sand column) and thorax/horse-breathing3D2D.mat (Grychtol et
al., from EIDORS). The setups and pictures go to OUTPUT.
"""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.plots.section import find_strongest

PROTOCOL = '[protocol]\ndrive = "{}"\nmeasure = "{}"\ncurrent = 0.001\n'
HEAD = """regions = [
    { name = "skull", conductivity = 0.0165, shape = "sphere", r = 0.085 },
    { name = "brain", conductivity = 0.33, shape = "sphere", r = 0.08 },
]
domain = { shape = "ball", radius = 0.092 }
[electrodes]
count = 32
rings = [-0.01, 0.02, 0.05, 0.075]
width = 0.01
contact_impedance = 1e-3
""" + PROTOCOL.format("skip-12", "adjacent")
SHEET = """[domain]
shape = "polygon"
points = [[0, 0], [0.2, 0], [0.2, 0.2], [0, 0.2]]
depth = 0.001
[electrodes]
grid = [4, 4]
pitch = 0.055
width = 0.008
contact_impedance = 1e-3
""" + PROTOCOL.format("adjacent", "adjacent")
COLUMN = """[domain]
shape = "mesh"
file = "{0}/mesh.msh"
[electrodes]
positions = "{0}/elec.csv"
width = 0.003
contact_impedance = 0.01
""" + PROTOCOL.format("adjacent", "adjacent")
ODD_IS_LOWER = (1, 3, 4, 6, 8, 10, 12, 13, 15)
HORSE = f"""domain = {{ shape = "ellipse", a = 0.8, b = 1.1, height = 4 }}
[electrodes]
positions = {[90 - 22.5 * (k // 2) for k in range(32)]}
rings = {[2.3 if (k // 2 + 1 in ODD_IS_LOWER) == k % 2 else 1.7 for k in range(32)]}
width = 0.1
contact_impedance = 0.01
""" + PROTOCOL.format("skip-4", "skip-4")


def run_image(name: str, setup: str, *arguments: object) -> eit.Image:
    Path(f"{name}.toml").write_text(setup)
    outputs = "--setup", f"{name}.toml", "-o", f"{name}.png", "-o", f"{name}.mat", "--pixels", 8
    command = [sys.executable, "-m", "eit_fenicsx", "image", *map(str, (*arguments, *outputs))]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    usage, image = os.wait4(process.pid, 0)[2], eit.Image.load(f"{name}.mat")
    print(
        f"{name}: {image.status}, {len(setup.splitlines())} lines, "
        f"{len(image.mesh.cells):,} cells, {usage.ru_utime + usage.ru_stime:.0f} s of CPU, "
        f"{usage.ru_maxrss / 1e6:.1f} GB"
    )
    return image


def find_simulated(name: str, text: str, background: float, shape: eit.Shape) -> None:
    Path(f"{name}.toml").write_text(text)
    model = eit.Model(setup := eit.Setup.load(f"{name}.toml"), quality="fine")
    hidden = replace(shape, sigma=background)  # the tissue round it has that value too
    frames = np.array([model.simulate(eit.Phantom(background, [s])) for s in (shape, hidden)])
    frames += np.random.default_rng(0).normal(0, 0.02 * np.std(frames[0] - frames[1]), frames.shape)
    np.save("data.npy", frames[0])
    np.save("reference.npy", frames[1])
    image = run_image(name, text, "data.npy", "--reference", "reference.npy")
    miss = find_strongest(image.mesh, image.change) - shape.outline.mean(axis=0)
    print(f"  off by {np.linalg.norm(miss) / setup.domain.scale:.3f} of the body's radius")


def image_real(data: Path) -> None:
    sand = data / "column"
    frames = sand / "dataset025.dat", "--reference", sand / "dataset002.dat"
    image = run_image("column", COLUMN.format(sand.as_posix()), *frames)
    logs, z = np.log1p(image.change / image.background), image.mesh.centroids[:, 2]
    for low, high in ((0.34, 0.46), (0.17, 0.29)):
        factor = np.exp(np.average(logs, weights=image.mesh.areas * (low < z) * (z < high)))
        print(f"  from z = {low} to {high} m the conductivity rises {factor:.1f}-fold")
    breath = "--variable", "horse3d", "--frames", 7, "--reference-frames", 1
    image = run_image("horse", HORSE, data / "thorax" / "horse-breathing3D2D.mat", *breath)
    for side in (-1, 1):
        fall = image.change.clip(None, 0) * (side * image.mesh.centroids[:, 0] > 0)
        print("  a lung at", find_strongest(image.mesh, fall).round(2))


if __name__ == "__main__":
    output, *data = (Path(argument).resolve() for argument in sys.argv[1:])
    output.mkdir(exist_ok=True)
    os.chdir(output)
    find_simulated("sheet", SHEET, 1.0, eit.Circle(0.015, 0.125, 0.07, 2.0))
    find_simulated("head", HEAD, 0.33, eit.Sphere(0.015, 0.03, -0.02, 0.04, 0.7))
    for folder in data:
        image_real(folder)
