"""Multigrid on large meshes, and what a second rank brings. Run it on an idle machine.

    python benchmarks/timing/large_solves.py {growth,multigrid,ranks,tetrahedra}

Each solve is of all patterns, at P1, in processes of its own.
"""

import json
import subprocess
import sys
import time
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


def solve(cells: str, dim: str, preconditioner: str = "gamg") -> None:
    """The first solve, which sets up, and the second. One rank counts CPU time."""
    mesh, comm = mesh_of(int(cells), int(dim)), mpi().COMM_WORLD
    clock, seconds = time.process_time if comm.size == 1 else time.perf_counter, []
    how: Any = {"order": 1, "preconditioner": preconditioner}
    small, model = (
        eit.Model(SETUPS[mesh.dim], "fenicsx", mesh=m, **how)
        for m in (mesh_of(5000, mesh.dim), mesh)
    )
    for each, x in ((small, 0.3), (model, 0.3), (model, 0.4)):  # the small one loads the code
        began = clock()
        shape = eit.Circle(0.3, x, 0.2, 1.4) if mesh.dim == 2 else eit.Sphere(0.3, x, 0.2, 0.7, 1.4)
        each.simulate(eit.Phantom(0.7, [shape]))
        seconds.append(round(clock() - began, 3))
    backend: Any = discretisation(model).solver
    figures = {"cells": len(mesh.cells), "first": seconds[1], "second": seconds[2]}
    figures["iterations"] = next(iter(backend._solutions.matrices.values())).solver.iterations
    figures["megabytes"] = round(comm.allreduce(peak_megabytes()))
    if comm.rank == 0:
        print(json.dumps(figures))


def launch(ranks: int, *arguments: object) -> str:
    command = ["mpirun", "-n", str(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def ratios(quick: bool = False) -> dict[str, float]:
    """The time for ten times the tetrahedra, up to a million or a fifth of that.

    By default the smaller mesh is factorised, which is faster there than multigrid.
    """
    cells = 200_000 if quick else 1_000_000

    def figures(count: int, preconditioner: str) -> dict[str, float]:
        mesh_of(count, 3)  # into the cache, so that Gmsh's memory is not counted
        print(line := launch(1, __file__, "solve", count, 3, preconditioner), file=sys.stderr)
        return json.loads(line)

    large = figures(cells, "gamg")
    pairs = {"gamg": (figures(cells // 10, "gamg"), large)}
    pairs["auto"] = figures(cells // 10, "auto"), figures(cells, "auto") if quick else large
    return {
        f"{b['cells'] / a['cells']:.1f} times the tetrahedra, {name}: {turn} solve": b[turn]
        / a[turn]
        for name, (a, b) in pairs.items()
        for turn in ("first", "second")
    }


def growth() -> None:
    for name, ratio in ratios().items():
        print(f"{name}: {ratio:.1f}")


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


if __name__ == "__main__":
    tasks: dict[str, Any] = {
        task.__name__: task for task in (solve, multigrid, ranks, tetrahedra, growth)
    }
    tasks[sys.argv[1]](*sys.argv[2:])
