"""A simulated rig for the tests of live data, and `eit live` as a running process."""

import functools
import json
import os
import queue
import subprocess
import sys
import threading

import numpy as np

import eit_fenicsx as eit

SETUP = """
[domain]
shape = "disk"
radius = 0.1
depth = 0.05
[electrodes]
count = 16
width = 0.01
contact_impedance = 0.001
[protocol]
drive = "adjacent"
measure = "adjacent"
current = 0.001
"""
PLACES = [(0.04, 0.02), (-0.03, 0.045), (0.0, -0.05)]  # of the rod, in m


@functools.cache
def make_model(count=16, drive="adjacent", measure="adjacent"):
    electrodes = eit.Electrodes(count, 0.16 / count, 0.001)
    protocol = eit.Protocol.standard(count, drive, measure, 0.001)
    return eit.Model(eit.Setup(eit.Disk(0.1, depth=0.05), electrodes, protocol), quality="paper")


def simulate_circles(model, *circles):
    """The frame of 0.2 S/m with circles (r, x, y, sigma), which may touch the wall."""
    sigma = np.full(len(model.mesh.cells), 0.2)
    for r, x, y, value in circles:
        sigma[np.hypot(*(model.mesh.centroids - [x, y]).T) < r] = value
    return model.simulate(sigma)


@functools.cache
def simulate_tank():
    """The empty tank, and the rod at each of its places."""
    model = make_model()
    rods = [simulate_circles(model, (0.018, x, y, 0.01)) for x, y in PLACES]
    return np.array([simulate_circles(model), *rods])


def make_frames(count, empty=10, noise=1e-3, seed=0):
    """So many `empty` frames, then the rod at its places in turn."""
    clean = simulate_tank()[[0] * empty + [1 + k % len(PLACES) for k in range(count - empty)]]
    return clean + np.random.default_rng(seed).normal(0, noise * clean[0].std(), clean.shape)


def saturate(frame, drive=4):
    frame = frame.copy()
    frame[13 * drive : 13 * (drive + 1)] = 5.0
    return frame


def write_line(frame, start="", separator=",", form="{:.7g}"):
    return (start + separator.join(map(form.format, frame)) + "\r\n").encode()


class Live:
    """`eit live` in a folder that has the rig's setup. Iterate over it for its lines of JSON."""

    def __init__(self, folder, source, *arguments, **options):
        (folder / "rig.toml").write_text(SETUP)
        command = [sys.executable, "-m", "eit_fenicsx", "live", source, "--setup", "rig.toml"]
        command += ["--quality", "paper", "--json", *arguments]
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.process = subprocess.Popen(command, cwd=folder, **(streams | options))
        self._lines = queue.Queue()
        threading.Thread(target=self._collect, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def _collect(self):
        for line in self.process.stdout:
            self._lines.put(json.loads(line))
        self._lines.put(None)

    def take(self, count):
        lines = []
        while len(lines) < count:
            lines.append(self._lines.get(timeout=200))
            assert lines[-1] is not None, self.process.stderr.read()
        return lines

    def end(self, number=None):
        """Send any signal, and return the exit code, the lines not yet taken and the errors."""
        if number:
            self.process.send_signal(number)
        code = self.process.wait(200)
        return code, list(iter(self._lines.get, None)), self.process.stderr.read().decode()


def write_all(descriptor, content):
    while content:
        content = content[os.write(descriptor, content) :]
