"""Voltages and the full cell Jacobian against pyEIT, on one thread. Needs the extra `bench`."""

import resource
import time
from collections.abc import Callable

import numpy as np
from pyeit.eit import protocol
from pyeit.eit.fem import EITForward
from pyeit.mesh import PyEITMesh
from threadpoolctl import threadpool_limits

import eit_fenicsx as eit

SETUP = eit.Setup.load("paper")
SIZE = 0.038  # about the 5,210 cells of the paper's inversion mesh
rng = np.random.default_rng(0)


def median_seconds(call: Callable[[np.ndarray], object], cells: int, repeats: int) -> float:
    """Of CPU time, with a new σ on each call, after one call that is not timed."""
    seconds = []
    for _ in range(repeats + 1):
        sigma = rng.uniform(0.5, 1.5, cells)
        began = time.process_time()
        call(sigma)
        seconds.append(time.process_time() - began)
    return float(np.median(seconds[1:]))


def ours(mesh: eit.Mesh) -> Callable[[np.ndarray], object]:
    model = eit.Model(SETUP, "fenicsx", mesh=mesh, order=1)
    return lambda sigma: (model.simulate(sigma), model.jacobian(sigma))


def make_peer(mesh: eit.Mesh) -> EITForward:
    """pyEIT has point electrodes, so each stands at one node of ours. It takes 208 readings."""
    nodes = np.array([facets[0, 0] for facets in mesh.electrodes])
    same = PyEITMesh(mesh.points.copy(), mesh.cells.copy(), el_pos=nodes)
    return EITForward(same, protocol.create(len(nodes)))


def resident_megabytes() -> float:
    with open("/proc/self/statm") as pages:  # noqa: PTH123
        return int(pages.read().split()[1]) * resource.getpagesize() / 1e6


def ratios(quick: bool = False) -> dict[str, float]:
    """The median of rounds in which the two take turns, so that both meet the same machine."""
    mesh = eit.Mesh.generate(SETUP, "paper", SIZE)
    cells, fast, slow = len(mesh.cells), ours(mesh), make_peer(mesh).compute_jac
    with threadpool_limits(1):
        rounds = [
            median_seconds(slow, cells, 1) / median_seconds(fast, cells, 100)
            for _ in range(1 if quick else 5)
        ]
    return {f"Voltages and cell Jacobian, {cells} cells: pyEIT over ours": float(np.median(rounds))}


def main() -> None:
    for name, ratio in ratios().items():
        print(f"{name}: {ratio:.0f}")
    small, large = (eit.Mesh.generate(SETUP, "paper", size) for size in (SIZE, SIZE / 10.25**0.5))
    cells, solve = len(small.cells), ours(small)
    fast, before = median_seconds(solve, cells, 100), resident_megabytes()
    median_seconds(solve, cells, 500)
    print(f"{1e3 * fast:.1f} ms. 500 more: from {before:.1f} MB to {resident_megabytes():.1f} MB")
    larger = median_seconds(ours(large), len(large.cells), 20)
    print(f"{len(large.cells) / cells:.1f} times the cells: {larger / fast:.1f} times the time")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
