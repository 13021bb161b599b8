"""Outlines of chests and their organs, as Fourier series x + iy = Σ c_k exp(ikt), in mm.

Each text lists c_k for k = −n, ..., n. `benchmarks/constants/fit_outlines.py` fits them to the CT
outlines of the EIDORS project's shape library (CC BY 3.0), which were segmented from images by
Josef X. Brunner (adult), Fabio Kolmos (neonate) and Marc Bodenstein (pig). The library gives no
sizes: the widths are typical ones. The view is radiological: +y is the front, and +x the subject's
left.
"""

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.bodies.planar import Polygon, wall_of
from eit_fenicsx.problem.checks import choice, positive

FITTED = {
    "adult": {
        "wall": "0.2+0.1j 0.1-3.3j -0.3-2.6j 0+2.8j 1.4-19.9j 0.3-1.1j 2.9+145.7j "
        "-0.1+0.3j -0.5-7.2j 0.1+0.3j 0.2-1.1j",
        "right lung": "1+3.4j 0+3.8j 1.4+3.2j -4.1+11.6j -66.7+5j 32+61.1j 1.6-6.7j 5.1-1.8j "
        "1.3-1.1j",
        "left lung": "-1+2.2j -0.9+3.9j 0.6+6j 11.3+13.1j 82.1-1.6j -21.1+60.9j -2.3-7.8j "
        "-6.5-1.7j -1.5-0.3j",
    },
    "neonate": {
        "wall": "0-0.1j 0-0.2j 0-0.1j 0-0.2j 0-2.1j 0+0.6j 0+49.7j 0+0j 0-0.8j 0-0.1j 0+0j",
        "right lung": "1+0.9j 2-0.2j 0.3-2.4j -5.7-4j -23.9+3.2j 23.7-8j -1.5+3.9j 0.4+3.1j "
        "0.7+0.1j",
        "left lung": "0.1+0.9j -1.4+0.6j -0.9-2.1j 5.7-4.6j 26.3+1.7j -22.4-10j -0.5+2.5j "
        "-1.3+1.8j -0.2-0.7j",
    },
    "pig": {
        "wall": "0.3-3.8j 0.2-1.3j -0.5+0.5j 0.3+4.7j -1.2+3.4j 0.5-5.9j 1.8+102.6j "
        "-0.2+0.3j 0.2+1.7j 0+2.7j 0.3+0.2j",
        "lungs": "-0.5+1j -0.5+1.7j 0.1+2.5j -1.1+3.1j -0.1+1.4j -0.1+17.5j -0.7-63.4j "
        "0+4.9j 0.4+3.5j 0.7+3.4j 0.1+2.4j",
        "heart": "-1.3-4.5j 5+49.4j 25.1+28.6j",
    },
}

# Organs that the library does not outline, as ellipses: model-estimated from its pictures.
ESTIMATED = {
    "adult": {"heart": "3+0j 15+42j 46+0j", "spine": "-3+0j 4-48j 21+0j"},
    "neonate": {"heart": "1+0j 2+21j 18+0j", "spine": "0+0j 2-24j 8+0j"},
    "pig": {"spine": "0+0j 0-38j 16+0j"},
}

# The library has no child. Its wall is half-way between the adult's and the neonate's shapes, with
# a circumference of 0.6 m, and the adult's organs are mapped into it.
BORROWED_ORGANS = {"child": "adult"}
_CHILD = (
    "0.1-0.1j 0-1.3j -0.1-0.9j 0+0.7j 0.5-8.5j 0.1+0.2j 0.9+94.5j 0+0.1j -0.2-3.1j 0+0.0j 0.1-0.4j"
)
_WALLS = {name: curves["wall"] for name, curves in FITTED.items()} | {"child": _CHILD}

ANATOMIES = tuple(_WALLS)
# Corners of a chest's wall. Those of 16 or 32 electrodes fall on them, which keeps meshes small.
_CORNERS = 64
# A slab this share of the circumference deep gives adjacent pairs about the voltages of a chest.
_DEPTH = 0.17


def curve(series: str, points: int) -> Floats:
    """Evaluate the text of a Fourier series as an outline (points, 2), in m."""
    c = np.array([complex(term) for term in series.split()]) / 1e3
    t = np.linspace(0, 2 * np.pi, points, endpoint=False)
    z = np.exp(1j * np.outer(t, np.arange(len(c)) - len(c) // 2)) @ c
    return np.column_stack([z.real, z.imag])


def chest(anatomy: str, circumference: float | None = None) -> Polygon:
    """Build a chest's wall, from the sternum, as a slab of the depth that conducts as it does."""
    wall = wall_of(Polygon(curve(_WALLS[choice("anatomy", anatomy, ANATOMIES)], 256).tolist()))
    places = wall.facing(np.array([np.pi / 2])) + np.arange(_CORNERS) / _CORNERS * wall.perimeter
    size = (
        wall.perimeter
        if circumference is None
        else positive("The circumference", circumference, "m")
    )
    return Polygon((wall.at(places) * size / wall.perimeter).tolist(), depth=_DEPTH * size)
