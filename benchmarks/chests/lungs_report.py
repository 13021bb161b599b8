"""CPU time and peak memory of `eit lungs`, and its report's size, for a minute and for an hour.

The recordings are simulated at 50 frames a second, and an electrode comes off halfway.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.anatomy.recording import simulate_recording
from eit_fenicsx.problem.acquisition.patterns import touching

RATE = 50


def write(path: Path, seconds: float) -> None:
    model = eit.Model(eit.Setup.load("adult"))
    frames = simulate_recording(model, "adult", seconds=seconds, frame_rate=RATE).frames
    frames[len(frames) // 2 :, touching(model.setup.protocol, (6,))] *= -3
    np.save(path, frames)
    eit.image(model, frames[1], reference=frames[0])  # which fills the preset's cache


def measure(folder: Path, seconds: int) -> str:
    data, report = folder / "frames.npy", folder / "report.html"
    # A child's peak memory starts from its parent's, so this process must stay small.
    subprocess.run([sys.executable, __file__, data, str(seconds)], check=True)
    command = [sys.executable, "-m", "eit_fenicsx", "lungs", data, "--frame-rate", str(RATE)]
    with subprocess.Popen([*command, "-o", report, "--json"], stdout=subprocess.PIPE) as child:  # type: ignore[list-item]
        assert child.stdout
        answer, usage = json.load(child.stdout), os.wait4(child.pid, 0)[2]
    return (
        f"{seconds} s: {usage.ru_utime + usage.ru_stime:.1f} s of CPU, "
        f"{usage.ru_maxrss * 1024 / 1e9:.2f} GB, report {report.stat().st_size / 1e6:.1f} MB; "
        f"{answer['status']}, {answer['breaths']} breaths, loose {answer['loose_electrodes']}"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        write(Path(sys.argv[1]), float(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            for length in (60, 3600):
                print(measure(Path(scratch), length))
