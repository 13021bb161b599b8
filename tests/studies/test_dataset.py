import json
import os
import signal
import subprocess
import sys
import time
from importlib.util import find_spec

import h5py
import numpy as np
import pytest

import eit_fenicsx as eit
from cases import assert_refused, mpirun, relative, run_eit

OPTIONS = ("dataset", "--quality", "paper", "--noise", 0.01, "--pixels", 32, "--max-shapes", 1)


def content(path):
    with h5py.File(path) as file:
        return {name: file[name][...] for name in file}, dict(file.attrs)


@pytest.mark.skipif(not find_spec("mpi4py"), reason="mpi4py is not installed")
@pytest.mark.slow
def test_killed_and_resumed_on_other_ranks_equals_uninterrupted(tmp_path):
    arguments = [*map(str, OPTIONS), "--cases", "150", "-o"]
    assert run_eit(*arguments, "whole.h5", cwd=tmp_path).returncode == 0
    command = [sys.executable, "-m", "eit_fenicsx", *arguments, "cut.h5"]
    with subprocess.Popen(command, cwd=tmp_path) as run:
        parts = tmp_path / "cut.h5.parts"
        while run.poll() is None and sum(p.stat().st_size for p in parts.glob("*.records")) < 1e5:
            time.sleep(0.005)
        os.kill(run.pid, signal.SIGKILL)
    assert not (tmp_path / "cut.h5").exists()
    (records,) = parts.glob("*.records")
    records.write_bytes(records.read_bytes()[:-100])  # as if the kill had come within a write

    assert_refused(run_eit(*arguments, "cut.h5", "--seed", 1, cwd=tmp_path), "another 'seed'")
    resumed = run_eit(*arguments, "cut.h5", cwd=tmp_path, launcher=mpirun(3))
    assert (resumed.returncode, resumed.stderr.count("Resuming")) == (0, 1), resumed.stderr
    np.testing.assert_equal(content(tmp_path / "cut.h5"), content(tmp_path / "whole.h5"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut.h5", "whole.h5"]


@pytest.mark.slow
def test_the_file_describes_itself(tmp_path, models):
    assert run_eit(*OPTIONS, "--cases", 4, "-o", "set.h5", cwd=tmp_path).returncode == 0
    arrays, attributes = content(tmp_path / "set.h5")
    assert (attributes["version"], attributes["cases"]) == (1, 4)
    for k in range(4):
        circle = eit.Circle(*arrays["shapes"][k, 0])
        expected = models(quality="paper").simulate(eit.Phantom(arrays["background"][k], [circle]))
        assert relative(arrays["clean_voltages"][k], expected) < 1e-9
        assert relative(arrays["voltages"][k], expected) == pytest.approx(0.01, rel=0.2)
        row, column = int(16 * (1 - circle.y)), int(16 * (1 + circle.x))
        assert arrays["images"][k, row, column] == np.float32(circle.sigma)
    facts = json.loads(run_eit("info", "set.h5", "--json", cwd=tmp_path).stdout)
    assert facts["arrays"]["images"] == [4, 32, 32]
