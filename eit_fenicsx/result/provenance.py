"""Which software made a result."""

import functools
import platform
from importlib import metadata

import eit_fenicsx

_PACKAGES = (
    "numpy",
    "scipy",
    "gmsh",
    "jax",
    "fenics-dolfinx",
    "dolfinx-solver-real",
    "fenics-ufl",
    "petsc4py",
    "mpi4py",
    "pyadjoint-ad",
)


def package_versions() -> dict[str, str]:
    """The versions of those packages that are installed. None of them is imported."""
    return dict(_find_installed())


@functools.cache
def _find_installed() -> tuple[tuple[str, str], ...]:
    found = [(name, d.version) for name in _PACKAGES for d in metadata.distributions(name=name)]
    return ("eit-fenicsx", eit_fenicsx.__version__), ("python", platform.python_version()), *found
