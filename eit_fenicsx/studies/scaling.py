"""The paper's experiment on time and memory against mesh size.

Run as a module, this file measures one size. A process of its own keeps its peak memory its own.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.errors import SolverError
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model.model import Model
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.studies import paper
from eit_fenicsx.studies.checkpoint import Columns
from eit_fenicsx.studies.study import Findings, StudyPlan

_MESHES = 10
_CELLS_AT_UNIT_SIZE = 7.3  # of equilateral triangles in the unit disk


class Scaling:
    """The study that times `plan.cases` Jacobians, on each of ten meshes with each backend."""

    default_cases = 100

    def __init__(self, plan: StudyPlan) -> None:
        self.plan, self.count = plan, _MESHES * len(plan.backends)
        numbers = ("cells", "first_call_seconds", "seconds_per_jacobian", "peak_megabytes")
        self.fields: Columns = [("backend", "<U16"), *((name, "<f8") for name in numbers)]

    def compute(self, case: int) -> dict[str, Any]:
        plan, (step, which) = self.plan, divmod(case, len(self.plan.backends))
        cells = np.geomspace(min(1000, plan.max_cells / 2), plan.max_cells, _MESHES)[step]
        size, backend = float(np.sqrt(_CELLS_AT_UNIT_SIZE / cells)), plan.backends[which]
        Mesh.generate(
            Setup.load("paper"), plan.quality, size
        )  # so that Gmsh's memory is not counted
        task = [backend, plan.device_of(backend), plan.quality, size, plan.cases, plan.seed]
        # The child is no rank of the job that this process may belong to.
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_"))}
        command = [sys.executable, "-m", __name__, json.dumps(task)]
        child = subprocess.run(command, env=environment, capture_output=True, text=True)
        if child.returncode:
            cause = child.stderr.strip().rpartition("\n")[2] or f"exit {child.returncode}"
            raise SolverError(
                f"{backend} failed at {cells:.0f} cells ({cause}). Lower `max_cells=`."
            )
        return {"backend": backend, **json.loads(child.stdout.splitlines()[-1])}

    def findings(self, table: np.ndarray) -> Findings:
        from eit_fenicsx.plots.study import scaling_figure

        header = ["backend", "cells", "first call (s)", "Jacobian (ms)", "peak memory (MB)"]
        rows = [
            [name, f"{cells:.0f}", f"{first:.1f}", f"{1e3 * each:.1f}", f"{memory:.0f}"]
            for name, cells, first, each, memory in np.sort(
                table[[f[0] for f in self.fields]]
            ).tolist()
        ]
        cells, limit = paper.MEMORY_LIMIT
        rows.append(["paper, AD on a GPU", f"{cells}", "-", "-", f"over {limit / 1e6:.0f}"])
        caption = "The time of a solve and its Jacobian, and the peak memory of the host process."
        return Findings(caption, header, rows, scaling_figure(table, paper.MEMORY_LIMIT))


def _measure(backend: str, device: str, quality: str, size: float, repeats: int, seed: int) -> None:
    setup = Setup.load("paper")
    mesh = Mesh.generate(setup, quality, size)
    model = Model(setup, backend, quality=quality, mesh=mesh, device=device)
    times = [time.perf_counter()]
    for case in range(repeats + 1):
        model.jacobian(paper.anomaly(seed, case, is_general=True))
        times.append(time.perf_counter())
    first, *rest = np.diff(times)
    figures = {"cells": len(mesh.cells), "first_call_seconds": first}
    figures |= {"seconds_per_jacobian": np.mean(rest), "peak_megabytes": peak_megabytes()}
    print(json.dumps(figures))


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    # Linux's `ru_maxrss` would include what the parent held when it started this process.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return float("nan")


if __name__ == "__main__":
    _measure(*json.loads(sys.argv[1]))
