"""Fit the Fourier coefficients of `eit_fenicsx/problem/bodies/anatomies.py` to EIDORS' CT outlines.

    python benchmarks/constants/fit_outlines.py shape_library.mat

It prints the table, and how far each fitted curve lies from its outline.
"""

import sys

import numpy as np
import shapely
from scipy.io import loadmat

from eit_fenicsx.problem.bodies.facets import distance_within

# Each anatomy's entry in the library, its width in m, and its outlines' names there.
# The library has no sizes.
SOURCES = {
    "adult": ("adult_male", 0.34, {"right lung": "right_lung", "left lung": "left_lung"}),
    "neonate": ("neonate", 0.105, {"right lung": "right_lung", "left lung": "left_lung"}),
    "pig": ("pig_23kg", 0.21, {"lungs": "lungs_and_heart", "heart": "heart"}),
}
HARMONICS = {"wall": 5, "right lung": 4, "left lung": 4, "lungs": 5, "heart": 1}


def fitted(points: np.ndarray, harmonics: int) -> np.ndarray:
    """c_k for k = −harmonics, ..., harmonics of x + iy = Σ c_k exp(ikt), counterclockwise."""
    z = np.r_[points, points[:1]] @ [1, 1j]
    z = z if (z[:-1].conj() * z[1:]).imag.sum() > 0 else z[::-1]
    arcs = np.r_[0, np.cumsum(np.abs(np.diff(z)))]
    z = np.interp(np.linspace(0, arcs[-1], 256, endpoint=False), arcs, z)
    orders, dense = np.arange(-harmonics, harmonics + 1), np.linspace(0, 2 * np.pi, 2048)
    t = 2 * np.pi * np.arange(len(z)) / len(z)
    for _ in range(4):  # each point's parameter moves to that of the nearest point of the curve
        c = np.linalg.lstsq(np.exp(1j * np.outer(t, orders)), z)[0]
        t = dense[np.abs(z[:, None] - np.exp(1j * np.outer(dense, orders)) @ c).argmin(axis=1)]
    return c


def main(path: str) -> None:
    library = loadmat(path, simplify_cells=True)
    for name, (entry, width, organs) in SOURCES.items():
        wall = library[entry]["boundary"]
        centre, unit = (wall.min(axis=0) + wall.max(axis=0)) / 2, 1e3 * width / np.ptp(wall[:, 0])
        print(f'"{name}": {{')
        for part, key in ({"wall": "boundary"} | organs).items():
            points, n = (library[entry][key] - centre) * unit, HARMONICS[part]
            c = fitted(points, n).round(1)
            z = np.exp(1j * np.outer(np.linspace(0, 2 * np.pi, 400), np.arange(-n, n + 1))) @ c
            misses = distance_within(shapely.Polygon(np.column_stack([z.real, z.imag])), points)
            print(f"    # {np.sqrt(np.mean(misses**2)):.1f} mm from the outline's points (rms)")
            terms = " ".join(f"{v.real + 0:g}{v.imag + 0:+g}j" for v in c)
            print(f'    "{part}": "{terms}",')
        print("},")


if __name__ == "__main__":
    main(sys.argv[1])
