"""Whether the memory holds an image's Jacobian, and what takes its place if not."""

import math
from typing import Any, NamedTuple

from eit_fenicsx.inverse.readings import count_independent
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.parallel import mpi, world
from eit_fenicsx.storage import memory

# A stored Jacobian may take this share of the memory. Its copies and the model take the rest.
_SHARE = 0.5
# Without one, an image keeps between so many real readings: all of 32 electrodes, and all of 64.
_FEWEST, _MOST = 512, 2048
# It holds about so many square matrices of the readings at once.
_SQUARES = 50
# It has so many coarse cells for each reading, and may have so many values.
_GROUPS, _VALUES = 4, 4


class LargeImage(NamedTuple):
    """The sizes of an image that stores no Jacobian."""

    groups: int  # of cells, on which it is approximated
    combinations: int | None  # the most that stand for the values; None if all are kept


def plan_image(model: Model, values: int, parts: int) -> LargeImage | None:
    """Plan an image of so many values with so many real `parts`. None if its Jacobian fits."""
    limit, neighbours = _find_memory(model)
    if _estimate_stored(model, values) <= _SHARE * limit / neighbours:
        return None
    most = int(min(max(math.sqrt(limit / 16 / _SQUARES), _FEWEST), _MOST))
    readings = count_independent(model, values)
    is_whole = readings <= most and values <= _VALUES * most
    readings = readings if is_whole else most
    memory.check_memory(
        8 * _SQUARES * (parts * readings) ** 2 + 8 * values * readings,
        _describe(model, values),
        "Use fewer values, or a machine with more memory.",
    )
    # Coarse cells widen the error bars, and with few readings more of them cost little memory.
    return LargeImage(_GROUPS * max(readings, 2 * _FEWEST), None if is_whole else most)


def check_stored_image(model: Model, values: int, method: str) -> None:
    """Refuse a `method` that needs the whole Jacobian, if the memory cannot hold that."""
    memory.check_memory(
        _estimate_stored(model, values),
        f"{method} stores a Jacobian. {_describe(model, values)} then",
        "Use a coarser mesh or fewer values, or make a plain image, which needs none.",
    )


def find_ranks(model: Model) -> Any:
    """Find the communicator of the ranks that share a model's solves. None if it is alone."""
    comm = (discretisation(model).options.comm or world()) if model.backend == "fenicsx" else None
    return comm if comm and comm.size > 1 else None


def _estimate_stored(model: Model, values: int) -> int:
    """Estimate the least bytes of an image with a stored Jacobian."""
    most = count_independent(model, values)
    return 8 * (4 * values**2 + 40 * most**2 + 2 * most * len(model.mesh.cells))


def _describe(model: Model, values: int) -> str:
    return f"An image of {len(model.mesh.cells):,} cells from {values:,} values"


def _find_memory(model: Model) -> tuple[float, int]:
    """Find the limit in bytes, and how many ranks share it. All ranks of a model must agree."""
    if (comm := find_ranks(model)) is None:
        return memory.find_memory_limit(), 1
    nodes = comm.allgather(mpi().Get_processor_name())
    return min(comm.allgather(memory.find_memory_limit())), max(map(nodes.count, nodes))
