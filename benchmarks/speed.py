"""Every speed figure of the manual, each beside its peer. Run it on an idle machine.

    python benchmarks/speed.py [PART ...]

Needs the extra `bench`. Some parts take ten minutes or more.
"""

import subprocess
import sys
from pathlib import Path

# What each part compares, and its script with any arguments.
PARTS = {
    "commands": ("Whole commands, against a pyEIT script", "timing/commands.py"),
    "jacobian": ("Voltages and the cell Jacobian, against pyEIT", "timing/against_pyeit.py"),
    "batches": ("Batches and gradients, against loops, pyEIT and a bound", "timing/batches.py"),
    "frames": ("Recordings and live frames, against pyEIT", "timing/imaging_speed.py"),
    "live": ("A live stream, in the terminal and on the page", "timing/live_speed.py"),
    "app": ("The app's start, against that of the command line", "timing/app_start.py"),
    "tank": ("From a move in the simulated tank to its image", "timing/tank_latency.py"),
    "electrodes": ("Many electrodes on an empty cache, against 16", "timing/many_electrodes.py"),
    "growth": ("A million tetrahedra, against a tenth of that", "timing/large_solves.py growth"),
    "dataset": ("Two ranks, against one", "timing/dataset_ranks.py"),
    "complex": ("Complex solves, against real ones", "timing/complex_speed.py"),
    "jax": ("JAX, against FEniCSx", "timing/jax_speed.py"),
    "lungs": ("A chest's report, against its recording's length", "chests/lungs_report.py"),
    "samples": ("Posterior samples, on each backend", "accuracy/uncertainty.py samples"),
    "image": ("The memory of a large 3D image", "timing/large_image.py"),
    "products": ("Images without a stored Jacobian", "timing/without_jacobian.py dense"),
    "segments": ("KTC2023's training targets", "segments/ktc.py {data}/ktc2023"),
    "pail": ("3D fits of a real pail", "accuracy/pail.py {data}/goemf"),
}
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def main(names: list[str]) -> int:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"There is no part {unknown.pop()}. Choose from {', '.join(PARTS)}.")
    failures = 0
    for title, command in (PARTS[name] for name in names or PARTS):
        print(f"\n{title}\n{'-' * len(title)}", flush=True)
        if "{data}" in command and not DATA.is_dir():
            print(f"Not run: it needs the measurements in {DATA}.")
            continue
        script, *arguments = (word.format(data=DATA) for word in command.split())
        path = str(Path(__file__).parent / script)
        failures += subprocess.run([sys.executable, path, *arguments], check=False).returncode != 0
    return failures


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
