"""Images that are too large for a stored Jacobian. Each is made in processes of its own.

    python benchmarks/timing/without_jacobian.py {electrodes,tetrahedra,ranks,growth,dense}

`electrodes` is a linear image from 256 electrodes, and `tetrahedra` a nonlinear one of 500,000
cells from 64. `ranks` makes the latter on one rank and on two, and `growth` on a tenth of the cells
too. `dense` compares small images with those from a stored Jacobian. The data are noisy, and come
from another mesh than the image's. Times and peaks count the error bars.
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from large_solves import launch

import eit_fenicsx as eit
from eit_fenicsx.inverse.large import image_size
from eit_fenicsx.parallel import mpi
from eit_fenicsx.studies.scaling import peak_megabytes

CIRCLE, BALL = eit.Circle(0.2, 0.3, 0.4, 2.0), eit.Sphere(0.25, 0.4, 0.2, 0.75, 3.0)


def make_model(electrodes: int, cells: int, **how: Any) -> eit.Model:
    """A disk with its default mesh if `cells` is 0, and else a cylinder of about so many, at P1."""
    protocol = eit.Protocol.standard(electrodes, current=1e-3)
    if not cells:
        ring = eit.Electrodes(electrodes, np.pi / electrodes, 1e-3)
        return eit.Model(eit.Setup(eit.Disk(1.0), ring, protocol), "fenicsx", **how)
    rings = eit.Electrodes(electrodes, 0.15, 1e-3, rings=[0.3, 0.6, 0.9, 1.2])
    setup = eit.Setup(eit.Cylinder(1.0, 1.5), rings, protocol)
    mesh = eit.Mesh.generate(setup, "paper", (20.9 / cells) ** (1 / 3))
    return eit.Model(setup, "fenicsx", mesh=mesh, order=1)


def simulate(electrodes: int, cells: int) -> list[np.ndarray]:
    """A frame and its reference."""
    if cells:
        setup = make_model(electrodes, 5000).setup
        model = eit.Model(setup, "fenicsx", mesh=make_model(electrodes, 40_000).mesh, order=2)
    else:
        setup = make_model(electrodes, 0).setup
        model = eit.Model(setup, "fenicsx", mesh=eit.Mesh.generate(setup, "default", 0.025))
    shapes: Any = [BALL if cells else CIRCLE], []
    return [model.simulate(eit.Phantom(1.0, s), noise=1e-4, seed=len(s)) for s in shapes]


def make_image(electrodes: str, cells: str, folder: str, share: str) -> None:
    """Image the folder's data. A stored Jacobian may take that `share` of the memory."""
    model, comm = make_model(int(electrodes), int(cells)), mpi().COMM_WORLD
    frame, empty = np.load(Path(folder, "data.npy"))
    began = time.perf_counter(), time.process_time()
    with patch.object(image_size, "_SHARE", float(share)):
        image = eit.image(model, frame, reference=empty, linear=not int(cells))
    strongest, std = image.change > image.change.max() / 2, image.std
    centre = np.average(model.mesh.centroids, 0, strongest * model.mesh.areas)
    truth = (BALL.x, BALL.y, BALL.z) if int(cells) else (CIRCLE.x, CIRCLE.y)
    figures = {
        "cells": len(model.mesh.cells),
        "jacobian": image.options["jacobian"],
        "status": image.status,
        "iterations": image.iterations,
        "weight": round(image.weight or 0, 2),
        "error of the centre": round(float(np.linalg.norm(centre - truth)), 4),
        "median std": round(float(np.median(std)), 4),
        "seconds": round(time.perf_counter() - began[0], 1),
        "CPU seconds": round(comm.allreduce(time.process_time() - began[1]), 1),
        "peak GB": round(comm.allreduce(peak_megabytes()) / 1e3, 2),
    }
    if comm.rank == 0:
        np.save(Path(folder, "image.npy"), [image.change, std, model.mesh.areas])
        print(json.dumps(figures))


def measure(
    electrodes: int, cells: int, ranks: int = 1, share: float = image_size._SHARE
) -> tuple[dict[str, Any], np.ndarray]:
    """The figures of an image, and its change, its errors and its cells' sizes."""
    with tempfile.TemporaryDirectory() as folder:
        launch(1, __file__, "simulate", electrodes, cells, folder)
        figures = json.loads(launch(ranks, __file__, "image", electrodes, cells, folder, share))
        print(f"{electrodes} electrodes on {ranks} rank(s): {figures}", file=sys.stderr, flush=True)
        return figures, np.load(Path(folder, "image.npy"))


def distance(found: np.ndarray, expected: np.ndarray) -> float:
    """The relative L2 distance between two images."""
    squares = (found[0] - expected[0]) ** 2, expected[0] ** 2
    return float(np.sqrt(np.divide(*(expected[2] @ s for s in squares))))


def many_electrodes() -> dict[str, float]:
    figures = measure(256, 0)[0]
    return {
        "A linear image from 256 electrodes: peak memory over 4 GB": figures["peak GB"] / 4,
        "A linear image from 256 electrodes: CPU time over 10 min": figures["CPU seconds"] / 600,
    }


def tetrahedra() -> dict[str, float]:
    peak = measure(64, 500_000)[0]["peak GB"]
    return {"A nonlinear image of 500,000 tetrahedra: peak memory over 6 GB": peak / 6}


def two_ranks(cells: int = 500_000) -> dict[str, float]:
    one, two = (measure(64, cells, ranks, share=0)[1] for ranks in (1, 2))
    return {"Two ranks' image from one rank's, relative": distance(two, one)}


def growth() -> dict[str, float]:
    few, many = (measure(64, cells, share=0)[0] for cells in (48_000, 500_000))
    names = "cells", "CPU seconds", "peak GB"
    return {f"Ten times the tetrahedra: {name}": many[name] / few[name] for name in names}


def against_dense(cases: Any = ((32, 0), (64, 0), (32, 30_000))) -> dict[str, float]:
    found: dict[str, float] = {}
    for electrodes, cells in cases:
        (stored, expected), (own, image) = (measure(electrodes, cells, share=s) for s in (1, 0))
        name = f"{electrodes} electrodes, {own['cells']:,} cells, against a stored Jacobian"
        low, middle, high = np.quantile(image[1] / expected[1], [0.05, 0.5, 0.95])
        found |= {
            f"{name}: distance of the image over 2%": distance(image, expected) / 0.02,
            f"{name}: weight": own["weight"] / stored["weight"],
            f"{name}: median error bar": middle,
            f"{name}: error bar at the 5th percentile": low,
            f"{name}: error bar at the 95th percentile": high,
        }
    return found


def ratios(quick: bool = False) -> dict[str, float]:
    if quick:
        return against_dense([(32, 0)])
    return against_dense() | many_electrodes() | growth()


if __name__ == "__main__":
    task, *given = sys.argv[1:]
    if task == "simulate":
        np.save(Path(given[2], "data.npy"), simulate(int(given[0]), int(given[1])))
    elif task == "image":
        make_image(*given)
    else:
        tasks: Any = {"electrodes": many_electrodes, "tetrahedra": tetrahedra, "ranks": two_ranks}
        tasks |= {"growth": growth, "dense": against_dense}
        for name, ratio in tasks[task](*map(int, given)).items():
            print(f"{name}: {ratio:.3g}")
