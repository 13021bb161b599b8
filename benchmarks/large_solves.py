"""CG with GAMG on large meshes, and what a second rank brings. Run it on an idle machine.

    python benchmarks/large_solves.py {multigrid,ranks,tetrahedra,dataset}

Each solve is of all patterns, at P1, in processes of its own.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.model.model import discretisation
from eit_fenicsx.parallel import mpi
from eit_fenicsx.studies.scaling import peak_megabytes

SETUPS = {
    2: eit.Setup.load("paper"),
    3: eit.Setup(
        eit.Cylinder(1.0, 1.5),
        eit.Electrodes(32, 0.2, 1e-3, rings=[0.5, 1.0]),
        eit.Protocol.standard(32),
    ),
}


def mesh_of(cells: int, dim: int) -> eit.Mesh:
    """Uniform, with at least about that many cells."""
    return eit.Mesh.generate(SETUPS[dim], "paper", ({2: 7.25, 3: 20.9}[dim] / cells) ** (1 / dim))


def solve(cells: str, dim: str) -> None:
    """The second solve, which has the set-up behind it."""
    mesh = mesh_of(int(cells), int(dim))
    model = eit.Model(SETUPS[mesh.dim], "fenicsx", mesh=mesh, order=1, preconditioner="gamg")
    for x in (0.3, 0.4):
        began = time.perf_counter()
        shape = eit.Circle(0.3, x, 0.2, 1.4) if mesh.dim == 2 else eit.Sphere(0.3, x, 0.2, 0.7, 1.4)
        model.simulate(eit.Phantom(0.7, [shape]))
    backend: Any = discretisation(model).solver
    figures = {"cells": len(mesh.cells), "seconds": round(time.perf_counter() - began, 2)}
    figures["iterations"] = next(iter(backend._solutions.matrices.values())).solver.iterations
    figures["megabytes"] = round(mpi().COMM_WORLD.allreduce(peak_megabytes()))
    if mpi().COMM_WORLD.rank == 0:
        print(json.dumps(figures))


def launch(ranks: int, *arguments: object) -> str:
    command = ["mpirun", "-n", str(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def multigrid() -> None:
    for cells in (50_000, 100_000, 250_000, 500_000, 1_000_000):
        mesh_of(cells, 2)  # into the cache, so that Gmsh's memory is not counted
        print(launch(1, __file__, "solve", cells, 2), flush=True)


def ranks(dim: int = 2) -> None:
    mesh_of(1_000_000, dim)
    for count in (1, 2):
        print(f"{count} rank(s):", launch(count, __file__, "solve", 1_000_000, dim), flush=True)


def tetrahedra() -> None:
    ranks(dim=3)


def dataset(total: str = "3000") -> None:
    """The whole command, with its start-up, after a run that fills the caches."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for count, cases in ((1, "20"), (1, total), (2, total)):
            began, output = time.perf_counter(), Path(folder, "set.h5")
            launch(count, "-m", "eit_fenicsx", "dataset", "--cases", cases, "-o", output)
            seconds.append(time.perf_counter() - began)
    _, one, two = seconds
    print(f"{total} cases: {one:.1f} s on one rank, {two:.1f} s on two, ratio {one / two:.2f}")


if __name__ == "__main__":
    tasks: dict[str, Any] = {
        task.__name__: task for task in (solve, multigrid, ranks, tetrahedra, dataset)
    }
    tasks[sys.argv[1]](*sys.argv[2:])
