"""The CPU time of voltages plus Jacobian in several installations, against the first.

    python benchmarks/timing/environments.py .venv/bin/python "micromamba run -n eit-fenicsx python"

Each command starts a worker with one BLAS thread. They take turns, so that load hits all alike.
"""

import itertools
import os
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np

import eit_fenicsx as eit

CASES = list(itertools.product(("fenicsx", "jax"), ("paper", "default"), ("circle", "cells")))
ROUNDS = 25


def work() -> None:
    """For each case named on standard input, time one call at a new point."""
    models, rng = dict[tuple[str, str], eit.Model](), np.random.default_rng(0)
    for line in sys.stdin:
        backend, quality, kind = line.split()
        if (backend, quality) not in models:
            models[backend, quality] = eit.Model(eit.Setup.load("paper"), backend, quality=quality)
        model = models[backend, quality]
        phantom = eit.Phantom(0.7, [eit.Circle(rng.uniform(0.29, 0.31), 0.4, 0.2, 1.4)])
        sigma = phantom if kind == "circle" else rng.uniform(0.5, 1.5, len(model.mesh.cells))
        began = time.process_time()
        model.simulate(sigma)
        model.jacobian(sigma)
        print(time.process_time() - began, flush=True)


def seconds(worker: subprocess.Popen[str], case: tuple[str, ...]) -> float:
    assert worker.stdin and worker.stdout
    print(*case, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def compare(pythons: list[str]) -> None:
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[name] = "1"
    with ExitStack() as stack:
        workers = []
        for python in pythons:
            command, pipe = [*shlex.split(python), __file__, "--work"], subprocess.PIPE
            worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
            workers.append(stack.enter_context(worker))
        for case in CASES:
            # The first round compiles.
            times = np.array([[seconds(w, case) for w in workers] for _ in range(ROUNDS + 1)])[1:]
            ratios = np.median(times / times[:, :1], axis=0)[1:].round(2)
            print(*case, f"{1e3 * np.median(times[:, 0]):.1f} ms, ratios", *ratios, flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["--work"]:
        work()
    else:
        compare(sys.argv[1:])
