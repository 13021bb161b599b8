"""The three trades of accuracy against time."""

from dataclasses import dataclass, replace

from eit_fenicsx.problem.checks import choice


@dataclass(frozen=True)
class Quality:
    """The settings by which a setup is discretised."""

    name: str
    order: int  # of the elements, and of the curved cells
    size: float  # of interior cells, relative to the domain's scale
    end_size: float | None  # of cells at electrode ends, relative to the width; None is uniform
    growth: float  # of the cell size with distance from those ends
    fitted: bool  # whether cell edges follow the shapes
    error: float  # typical relative error of the voltages


QUALITIES = {
    quality.name: quality
    for quality in (
        Quality("paper", 1, size=0.037, end_size=None, growth=0.0, fitted=False, error=7e-2),
        Quality("default", 2, size=0.06, end_size=2e-3, growth=0.8, fitted=False, error=1e-3),
        Quality("fine", 3, size=0.1, end_size=1e-4, growth=0.6, fitted=True, error=2e-5),
    )
}


_IN_3D = {
    "paper": replace(QUALITIES["paper"], size=0.08, error=0.15),
    "default": replace(QUALITIES["default"], size=0.15, end_size=0.12, growth=0.75, error=4e-2),
    "fine": replace(QUALITIES["fine"], order=2, size=0.12, end_size=0.045, growth=0.7, error=2e-2),
}


# A long body has the error of its few modes in any case, and pays for each cell in every mode.
_LONG = {
    "paper": QUALITIES["paper"],
    "default": replace(QUALITIES["default"], end_size=0.025, error=2e-3),
    "fine": replace(QUALITIES["fine"], end_size=0.01, error=1e-3),
}


def quality_named(name: str, dim: int = 2, *, is_long: bool = False) -> Quality:
    qualities = _LONG if is_long else QUALITIES if dim == 2 else _IN_3D
    return qualities[choice("quality", name, QUALITIES)]
