"""A look at a file's values, before anything is made of them. This runs in a worker."""

import functools
from pathlib import Path
from typing import Any

import eit_fenicsx as eit

_MOST_POINTS = 20_000  # of a curve


@functools.lru_cache(maxsize=1)
def _read_values(path: Path, variable: str | None) -> Any:
    import numpy as np

    return np.ma.masked_invalid(np.atleast_2d(eit.read(path, variable=variable).values))


def describe_frame(path: Path, variable: str | None, frame: int) -> dict[str, Any]:
    """List the values of a frame, counted from 1."""
    values = _read_values(path, variable)
    return {"values": values[min(max(frame, 1), len(values)) - 1].filled(float("nan"))}


def describe_levels(path: Path, variable: str | None) -> dict[str, Any]:
    """List the mean size of the values in each frame, or in every `step`-th of very many."""
    values = _read_values(path, variable)
    step = -(-len(values) // _MOST_POINTS)
    return {"step": step, "levels": abs(values[::step]).mean(axis=1).filled(float("nan"))}
