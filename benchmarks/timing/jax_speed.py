"""Speed, compile time and memory of the JAX backend. Exits with 1 if a target is missed.

    python benchmarks/timing/jax_speed.py

Each part runs in a process of its own, on one CPU core and with an empty cache. Needs Linux.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

import eit_fenicsx as eit
from jax_backend import voltage_function

REPEATS = 100
LARGE = 150_000  # cells


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    limit: float = np.inf


def phantom(k: int) -> eit.Phantom:
    """A different one for each k, so that no call finds its solution kept."""
    return eit.Phantom(0.7, [eit.Circle(0.3 + 1e-4 * k, 0.4, 0.2, 1.4)])


def jacfwd(model: eit.Model) -> Callable[[eit.Phantom], Any]:
    compiled = jax.jit(jax.jacfwd(voltage_function(model, phantom(0))))
    return lambda at: np.asarray(compiled(at.parameters))


def seconds(call: Callable[[eit.Phantom], Any], k: int) -> float:
    at, start = phantom(k), time.perf_counter()
    call(at)
    return time.perf_counter() - start


def speed() -> list[Figure]:
    setup = eit.Setup.load("paper")
    ours, theirs = (eit.Model(setup, backend, quality="paper") for backend in ("jax", "fenicsx"))
    calls: dict[str, Callable[[eit.Phantom], Any]] = {
        "FEniCSx forward": theirs.simulate,
        "JAX forward": ours.simulate,
        "Model.jacobian": ours.jacobian,
        "jit(jacfwd)": jacfwd(ours),
    }
    # Taking turns, the calls all meet the same load from the rest of the machine.
    counter = iter(range(len(calls) * (1 + REPEATS)))
    times = [[seconds(call, next(counter)) for call in calls.values()] for _ in range(1 + REPEATS)]
    first = dict(zip(calls, times[0], strict=True))
    t = dict(zip(calls, np.median(times[1:], axis=0), strict=True))
    forward, both = t["JAX forward"], first["JAX forward"] + first["Model.jacobian"]
    return [
        *(Figure(f"{name}, {len(ours.mesh.cells):,} cells", 1e3 * t[name], "ms") for name in t),
        Figure("JAX forward / FEniCSx forward", forward / t["FEniCSx forward"], "×", 2.5),
        Figure("Model.jacobian / JAX forward", t["Model.jacobian"] / forward, "×", 4),
        Figure("jit(jacfwd) / JAX forward", t["jit(jacfwd)"] / forward, "×", 4),
        Figure("First forward and Model.jacobian", both, "s", 10),
        Figure("First jit(jacfwd)", first["jit(jacfwd)"], "s", 10),
    ]


def memory(name: str) -> list[Figure]:
    setup = eit.Setup.load("paper")
    mesh = eit.Mesh.generate(setup, "paper", size=0.0069)
    if len(mesh.cells) < LARGE:
        raise RuntimeError(f"The mesh has only {len(mesh.cells)} cells. Lower its size.")
    model = eit.Model(setup, "jax", quality="paper", mesh=mesh)
    call = model.jacobian if name == "Model.jacobian" else jacfwd(model)
    if not np.isfinite(call(phantom(0))).all():
        raise RuntimeError("The Jacobian is not finite.")
    again = seconds(call, 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    label = f"{name}, {len(mesh.cells):,} cells"
    return [Figure(label, again, "s"), Figure(f"{label}, peak memory", peak, "GB", 2.5)]


def apart(part: Callable[..., list[Figure]], *arguments: str) -> list[Figure]:
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawn) as pool:
        os.environ["EIT_CACHE_DIR"] = folder
        return pool.submit(part, *arguments).result()


def main() -> int:
    # The parts inherit all this. XLA has no setting for its thread count but the affinity.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", JAX_ENABLE_X64="1")
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    figures = apart(speed) + apart(memory, "Model.jacobian") + apart(memory, "jit(jacfwd)")
    for name, value, unit, limit in figures:
        verdict = f"{'within' if value <= limit else 'MISSES'} {limit:g}" if limit < np.inf else ""
        print(f"{name:<48}{value:7.2f} {unit:<4}{verdict}".rstrip())
    return int(any(figure.value > figure.limit for figure in figures))


if __name__ == "__main__":
    sys.exit(main())
