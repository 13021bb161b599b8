"""Frames a second in batches, beside loops, pyEIT and a bound. Exits with 1 if a target is missed.

    python benchmarks/timing/batches.py [PART ...]

The parts are fenicsx, jax and torch. The first needs the extra `bench`, and the last PyTorch.
All figures are of CPU time on one core, for a new σ in each cell of each frame.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import eit_fenicsx as eit
from eit_fenicsx.model.model import discretisation

SETUP = eit.Setup.load("paper")
FRAMES, ROUNDS = 64, 7

type Call = Callable[[], object]


class Figure(NamedTuple):
    name: str
    value: float
    least: float = 0.0
    most: float = np.inf


def time_in_turns(calls: Mapping[str, Call], rounds: int = ROUNDS) -> dict[str, np.ndarray]:
    """Time each call in each round after the first. Taking turns, all meet the same machine."""
    seconds = np.empty((1 + rounds, len(calls)))
    for row in seconds:
        for k, call in enumerate(calls.values()):
            began = time.process_time()
            call()
            row[k] = time.process_time() - began
    return dict(zip(calls, seconds[1:].T, strict=True))


def draw_frames(model: eit.Model, count: int = FRAMES) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.5, 1.5, (count, len(model.mesh.cells)))


def compare_with_loop(name: str, loop: Call, batch: Call, count: int, least: float) -> list[Figure]:
    t = time_in_turns({"loop": loop, "batch": batch})
    return [
        *(Figure(f"{name}: frames a second, {way}", count / np.median(t[way])) for way in t),
        Figure(f"{name}: batch over loop", np.median(t["loop"] / t["batch"]), least),
    ]


def compare_simulate(model: eit.Model, count: int = FRAMES, least: float = 0.0) -> list[Figure]:
    sigma = draw_frames(model, count)
    name = f"{model.backend} simulate, {sigma.shape[1]:,} cells, P{model.order}"
    return compare_with_loop(
        name, lambda: list(map(model.simulate, sigma)), lambda: model.simulate(sigma), count, least
    )


def measure_fenicsx() -> Iterator[Figure]:
    model = eit.Model(SETUP, "fenicsx", quality="paper")
    yield from compare_simulate(model, least=1.5)
    yield from compare_with_peers(model)
    yield from compare_simulate(eit.Model(SETUP, "fenicsx", order=1), least=1.5)
    yield from compare_simulate(eit.Model(SETUP, "fenicsx"), FRAMES // 4)


def compare_with_peers(model: eit.Model) -> Iterator[Figure]:
    """Set a batch beside pyEIT, and beside its operations at the rate of a dense matrix product."""
    from against_pyeit import make_peer

    sigma, peer, square = draw_frames(model), make_peer(model.mesh), np.ones((1000, 1000))
    calls: dict[str, Call] = {
        "batch": lambda: model.simulate(sigma),
        "pyEIT": lambda: [peer.solve_eit(row) for row in sigma[:2]],
        "product": lambda: square @ square,
    }
    t = time_in_turns(calls, 5)
    ours, theirs = FRAMES / t["batch"], 2 / t["pyEIT"]
    yield Figure("pyEIT on that mesh: frames a second", np.median(theirs))
    yield Figure("The batch over pyEIT", np.median(ours / theirs))

    model.simulate(sigma[0])
    backend: Any = discretisation(model).solver
    factor = backend._solutions.matrices[False].solver._ksp.pc.getFactorMatrix()
    # MUMPS counts the elimination. Each solve multiplies and adds each entry of the factor twice.
    solves = 4 * factor.getMumpsInfog(29) * (SETUP.electrodes.count - 1)
    operations, rate = factor.getMumpsRinfog(3), 2 * len(square) ** 3 / t["product"]
    yield Figure("Million operations of the factorisation", operations / 1e6)
    yield Figure("Million operations of the solves, which a batch spares", solves / 1e6)
    yield Figure("Billion operations a second of a dense product", np.median(rate) / 1e9)
    for name, count in {"with": operations + solves, "without": operations}.items():
        yield Figure(f"Bound {name} the solves: frames a second", np.median(rate) / count)
        yield Figure("The batch's share of it, in percent", 100 * np.median(ours / rate) * count)


def measure_jax() -> Iterator[Figure]:
    import jax

    from jax_backend import voltage_function

    model = eit.Model(SETUP, "jax", quality="paper")
    yield from compare_simulate(model)
    voltages, sigma = voltage_function(model), draw_frames(model)

    def compare(name: str, function: Callable[..., Any], least: float) -> list[Figure]:
        one, many = jax.jit(function), jax.jit(jax.vmap(function))
        rows, whole = jax.device_put((list(sigma), sigma))
        return compare_with_loop(
            name,
            lambda: jax.block_until_ready([one(row) for row in rows]),
            lambda: many(whole).block_until_ready(),
            len(sigma),
            least,
        )

    with jax.enable_x64(True):
        yield from compare("jit(vmap(voltages))", voltages, 0.9)
        yield from compare("jit(vmap(grad))", jax.grad(lambda s: (voltages(s) ** 2).sum()), 0.0)


def measure_torch() -> Iterator[Figure]:
    if not find_spec("torch"):
        print("PyTorch is not installed, so its part was not run.")
        return
    for quality, count in (("paper", FRAMES), ("default", FRAMES // 4)):
        yield from compare_gradient(eit.Model(SETUP, quality=quality), count)


def compare_gradient(model: eit.Model, count: int) -> Iterator[Figure]:
    import torch

    from eit_fenicsx.torch import voltage_function

    voltages = voltage_function(model)
    sigma, losses = torch.tensor(draw_frames(model, count), requires_grad=True), []
    calls: dict[str, Call] = {
        "alone": lambda: voltages(sigma.detach()),
        "forward": lambda: losses.append(voltages(sigma).square().sum()),
        "backward": lambda: losses.pop().backward(),
    }
    alone, forward, backward = time_in_turns(calls).values()
    name, both = f"PyTorch, {sigma.shape[1]:,} cells, P{model.order}", forward + backward
    yield Figure(f"{name}: frames a second with gradients", count / np.median(both))
    yield Figure(f"{name}: both passes over the forward one", np.median(both / forward), most=1.5)
    yield Figure(
        f"{name}: what a gradient adds, over no_grad", np.median(both / alone) - 1, most=1.5
    )
    yield Figure(f"{name}: both passes over no_grad", np.median(both / alone))


def main(names: list[str]) -> int:
    parts = {"fenicsx": measure_fenicsx, "jax": measure_jax, "torch": measure_torch}
    if unknown := set(names) - set(parts):
        sys.exit(f"There is no part {unknown.pop()}. Choose from {', '.join(parts)}.")
    # XLA has no setting for its thread count but the affinity.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    missed = False
    for part in names or parts:
        for name, value, least, most in parts[part]():
            is_met = least <= value <= most
            target = f"at least {least:g}" if least else f"at most {most:g}" * (most < np.inf)
            print(f"{name:<66}{value:9.2f}  {target}{'' if is_met else ' MISSED'}", flush=True)
            missed |= not is_met
    return int(missed)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main(sys.argv[1:]))
