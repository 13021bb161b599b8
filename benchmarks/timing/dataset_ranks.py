"""The whole command `eit dataset` on two ranks against one. Run it on an idle machine.

    python benchmarks/timing/dataset_ranks.py [SECONDS [RUNS [OPTION ...]]]

In each of five runs, one rank works for a minute and two then write the same cases. That takes
about nine minutes. Any options go to the command. It exits with 1 if the median gain is below 1.8.
"""

import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

TARGET = 1.8
# The machine's speed swings, so runs are planned this much longer than they must be.
MARGIN = 1.06


def time_command(ranks: int, cases: int, options: Sequence[str]) -> float:
    """Time the command from its launch to its exit, in seconds on the clock."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "eit_fenicsx", "dataset"]
        command += ["--cases", str(cases), "-o", str(Path(folder, "set.h5")), *options]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - began


def main(seconds: float, runs: int, options: Sequence[str]) -> int:
    time_command(1, 32, options)  # fills the caches
    start, cases = time_command(1, 1, options), 128
    while (took := time_command(1, cases, options)) < start + seconds / 20:
        cases *= 3
    gains = []
    for run in range(1, runs + 1):
        cases = max(1, math.ceil(cases * (MARGIN * seconds - start) / (took - start)))
        took, two = (time_command(ranks, cases, options) for ranks in (1, 2))
        gains.append(took / two)
        times = f"{cases:,} cases in {took:.1f} s on one rank, {two:.1f} s on two"
        print(f"Run {run}: {times}: {gains[-1]:.2f}", flush=True)
    median = statistics.median(gains)
    print(f"A rank starts in {start:.1f} s. Median gain {median:.2f}; the target is {TARGET}.")
    return int(median < TARGET)


if __name__ == "__main__":
    given = sys.argv[1:]
    sys.exit(main(float(given[0]) if given else 60, int(given[1]) if given[1:] else 5, given[2:]))
