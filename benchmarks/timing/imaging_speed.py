"""Difference images of a 16-electrode recording against pyEIT's JAC. Needs the extra `bench`."""

import time
import tracemalloc
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pyeit.eit import protocol
from pyeit.eit.jac import JAC
from pyeit.mesh import PyEITMesh
from threadpoolctl import threadpool_limits

import eit_fenicsx as eit

SETUP = replace(eit.Setup.load("paper"), protocol=eit.Protocol.standard(16, current=1e-3))
FRAMES, SIZE = 750, 0.038  # about the 5,210 cells of the paper's inversion mesh


def recording() -> tuple[np.ndarray, np.ndarray]:
    """An insulator that goes round, with noise, and the empty tank."""
    model = eit.Model(SETUP)
    places = 0.5 * np.exp(2j * np.pi * np.arange(25) / 25)
    circles = [eit.Circle(0.12, place.real, place.imag, 0.1) for place in places]
    frames = np.repeat([model.simulate(eit.Phantom(1.0, [c])) for c in circles], FRAMES // 25, 0)
    noise = np.random.default_rng(0).normal(0, 5e-4 * frames.std(), frames.shape)
    return frames + noise, model.simulate(eit.Phantom(1.0))


def ours(mesh: eit.Mesh, frames: np.ndarray, empty: np.ndarray) -> tuple[float, float]:
    """CPU seconds until there is an image, and then for the values of all its frames."""
    began = time.process_time()
    image = eit.image(eit.Model(SETUP, mesh=mesh, order=1), frames, reference=empty)
    ready = time.process_time()
    for frame in image:
        frame.change  # noqa: B018
    return ready - began, time.process_time() - ready


def theirs(mesh: eit.Mesh, frames: np.ndarray, empty: np.ndarray) -> tuple[float, float]:
    """pyEIT has point electrodes, so each stands at one node of ours."""
    nodes = np.array([facets[0, 0] for facets in mesh.electrodes])
    began = time.process_time()
    same = PyEITMesh(mesh.points.copy(), mesh.cells.copy(), el_pos=nodes)
    solver = JAC(same, protocol.create(len(nodes), parser_meas="rotate_meas"))
    solver.setup(p=0.5, lamb=0.01, method="kotre", perm=1.0, jac_normalized=True)
    ready = time.process_time()
    for frame in frames:
        solver.solve(frame, empty, normalize=True)
    return ready - began, time.process_time() - ready


def live(mesh: eit.Mesh, frames: np.ndarray, empty: np.ndarray) -> float:
    """CPU seconds from one frame to 32 × 32 pixels."""
    imager = eit.LiveImager(eit.Model(SETUP, mesh=mesh, order=1), frames[::30], reference=empty)
    began = time.process_time()
    for frame in frames:
        imager(frame)
    return (time.process_time() - began) / len(frames)


def peak_megabytes(mesh: eit.Mesh, frames: np.ndarray, empty: np.ndarray) -> float:
    """Allocated, beyond the recording itself, to image it and to save every frame."""
    model = eit.Model(SETUP, mesh=mesh, order=1)
    tracemalloc.start()
    with TemporaryDirectory() as folder:
        eit.image(model, frames, reference=empty).save(Path(folder) / "frames.npy", pixels=64)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    mesh, (frames, empty) = eit.Mesh.generate(SETUP, "paper", SIZE), recording()
    longer = np.tile(frames, (10, 1))
    ours(mesh, frames, empty)  # loads the compiled forms
    short, long = np.median([[ours(mesh, f, empty) for f in (frames, longer)] for _ in range(3)], 0)
    rate = (len(longer) - len(frames)) / (sum(long) - sum(short))
    print(f"{len(mesh.cells)} cells: set-up {short[0]:.2f} s, {FRAMES} frames {short[1]:.2f} s")
    print(f"Each further frame, from voltages to S/m: {rate:,.0f} a second")
    other = theirs(mesh, frames, empty)
    print(f"pyEIT: set-up {other[0]:.2f} s, {FRAMES} frames {other[1]:.2f} s")
    print(f"Ratio of the totals: {sum(other) / sum(short):.1f}")
    one, peer = 1e3 * live(mesh, longer, empty), 1e3 * other[1] / FRAMES
    print(f"A live frame to 32 × 32 pixels: {one:.3f} ms; pyEIT to cells: {peer:.3f} ms")
    for values in (frames, longer):
        print(f"Peak memory for {len(values)} frames: {peak_megabytes(mesh, values, empty):.1f} MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
