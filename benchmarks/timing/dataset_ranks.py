"""The whole command `eit dataset` on two ranks against one. Run it on an idle machine."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path


def seconds(ranks: int, cases: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "eit_fenicsx", "dataset"]
        command += ["--cases", str(cases), "-o", str(Path(folder, "set.h5"))]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - began


def ratios(quick: bool = False, cases: int = 1000) -> dict[str, float]:
    """Three runs, or one, after a short one that fills the caches."""
    seconds(1, 20)
    return {
        f"eit dataset, {cases} cases: one rank over two, run {run}": seconds(1, cases)
        / seconds(2, cases)
        for run in range(1, 2 if quick else 4)
    }


if __name__ == "__main__":
    for name, ratio in ratios(False, *map(int, sys.argv[1:])).items():
        print(f"{name}: {ratio:.2f}")
