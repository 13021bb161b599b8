"""Whole commands on an empty cache, so with meshing and compiling, by the number of electrodes.

python benchmarks/timing/many_electrodes.py [simulate | invert] [COUNT ...]
"""

import math
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

SETUP = """
[domain]
radius = 1
[electrodes]
count = {count}
width = {width}
contact_impedance = 1e-3
[protocol]
drive = "adjacent"
measure = "adjacent"
current = 1e-3
"""
BODY = "--background", "0.7", "--circle", "0.3,0.4,0.2,1.4", "--noise", "1e-4"


def seconds(command: str, count: int) -> float:
    """The CPU time, the compiler's included. The electrodes cover half of the wall."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rig.toml").write_text(SETUP.format(count=count, width=math.pi / count))

        def run(cache: str | None, *arguments: str) -> float:
            own = {"EIT_CACHE_DIR": str(Path(folder, cache))} if cache else {}
            words = sys.executable, "-m", "eit_fenicsx", *arguments, "--setup", "rig.toml"
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            subprocess.run(
                words, cwd=folder, env=os.environ | own, check=True, stdout=subprocess.DEVNULL
            )
            return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

        if command == "simulate":
            return run("cache", "simulate", *BODY, "-o", "data.csv")
        run(None, "simulate", *BODY, "-o", "data.csv")
        return run("cache", command, "data.csv")


def ratios(quick: bool = False, command: str = "simulate", *counts: int) -> dict[str, float]:
    """Each count's time over that of 16 electrodes."""
    few = seconds(command, 16)
    return {
        f"eit {command}, empty cache: {count} electrodes over 16": seconds(command, count) / few
        for count in counts or ((128,) if quick else (128, 256))
    }


if __name__ == "__main__":
    command = sys.argv[1] if sys.argv[1:] else "simulate"
    for name, ratio in ratios(False, command, *map(int, sys.argv[2:])).items():
        print(f"{name}: {ratio:.2f}")
