"""The peak memory of a nonlinear 3D image with 32 electrodes.

python benchmarks/timing/large_image.py [CELLS [ORDER [ITERATIONS]]]
"""

import json
import subprocess
import sys
import time

import numpy as np
from large_solves import SETUPS, mesh_of

import eit_fenicsx as eit
from eit_fenicsx.studies.scaling import peak_megabytes

BALL = eit.Sphere(0.25, 0.4, 0.2, 0.75, 3.0)


def measure(cells: int = 200_000, order: int = 2, iterations: int = 60) -> dict[str, object]:
    """From noisy data of a coarser mesh. The peak is this whole process's, error bars included."""
    other = eit.Model(SETUPS[3], "fenicsx", mesh=mesh_of(cells // 3, 3), order=order)
    frame, empty = (
        other.simulate(eit.Phantom(1.0, shapes), noise=1e-4, seed=len(shapes))
        for shapes in ([BALL], [])
    )
    del other
    model = eit.Model(SETUPS[3], "fenicsx", mesh=mesh_of(cells, 3), order=order)
    began = time.process_time()
    image = eit.image(model, frame, reference=empty, max_iterations=iterations)
    strongest = image.change > image.change.max() / 2
    centre = np.average(model.mesh.centroids, 0, strongest * model.mesh.areas)
    return {
        "cells": len(model.mesh.cells),
        "status": image.status,
        "iterations": image.iterations,
        "error of the centre": round(float(np.linalg.norm(centre - (BALL.x, BALL.y, BALL.z))), 3),
        "median std": round(float(np.median(image.std)), 3),
        "CPU seconds": round(time.process_time() - began),
        "peak GB": round(peak_megabytes() / 1e3, 2),
    }


def ratios(quick: bool = False) -> dict[str, float]:
    """The peak over the 4 GB allowed, in a process of its own. The quick mesh is a tenth, at P1."""
    command = [sys.executable, __file__, *(("20000", "1") if quick else ())]
    figures = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    name = f"A nonlinear image of {figures['cells']:,} tetrahedra: peak memory over 4 GB"
    return {name: figures["peak GB"] / 4}


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
