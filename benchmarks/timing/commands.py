"""Whole commands from start to finish, with warm caches, against a pyEIT script.

    python benchmarks/timing/commands.py [CHECKOUT]

Needs the extra `bench`. With another checkout of this project, `info` is compared with its own.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

HERE = Path(__file__).resolve().parent
DATA, REPEATS = HERE.parents[1] / "tests" / "inputs" / "plain.csv", 9
EIT: list[str | Path] = [sys.executable, "-P", "-m", "eit_fenicsx"]


def seconds(command: list[str | Path], folder: str, checkout: Path) -> float:
    """With compiled bytecode, as users have it."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    environment["PYTHONPATH"] = os.pathsep.join([str(checkout), os.environ.get("PYTHONPATH", "")])
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return time.perf_counter() - began


def main(other: str | None = None) -> None:
    commands: dict[str, list[str | Path]] = {
        "pyEIT": [sys.executable, HERE / "pyeit_picture.py", "frame.npy", "empty.npy", "peer.png"],
        "image --linear": [*EIT, "image", DATA, "--linear"],
        "image": [*EIT, "image", DATA],
        "invert": [*EIT, "invert", DATA],
        "info": [*EIT, "info", DATA],
    }
    runs = {name: (command, HERE.parents[1]) for name, command in commands.items()}
    runs |= {"the other info": (commands["info"], Path(other).resolve())} if other else {}
    with TemporaryDirectory() as folder:
        columns = np.loadtxt(DATA, delimiter=",", skiprows=1).T
        for name, column in zip(("frame.npy", "empty.npy"), columns, strict=True):
            np.save(Path(folder) / name, column)
        # In turns, so that a machine's changing speed acts on all alike. The first is not counted.
        rounds = [[seconds(c, folder, own) for c, own in runs.values()] for _ in range(1 + REPEATS)]
    times = dict(zip(runs, np.median(rounds[1:], axis=0), strict=True))
    for name, taken in times.items():
        print(f"{name}: {taken:.2f} s, {taken / times['pyEIT']:.2f} of pyEIT's")
    if other:
        print(f"info: {times['info'] / times['the other info']:.2f} of the other checkout's")


if __name__ == "__main__":
    main(*sys.argv[1:])
