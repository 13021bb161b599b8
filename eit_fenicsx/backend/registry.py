"""Backends are entry points, loaded on demand, so that none is imported before it is used."""

import functools
from importlib.metadata import EntryPoints, distributions, entry_points
from importlib.util import find_spec

from eit_fenicsx.backend.interface import Backend
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import choice

_OURS, _GROUP = "eit-fenicsx", "eit_fenicsx.backends"
_REMEDIES = {
    "fenicsx": 'Install it with `pip install ".[fenicsx]"` in the project\'s folder (Linux '
    "x86-64) or with `conda env create`, or use the backend 'jax'."
}


@functools.cache
def _registered() -> EntryPoints:
    return entry_points(group=_GROUP)


def backend_names() -> list[str]:
    return sorted(_registered().names)


def default_backend() -> str:
    """Name the default backend: FEniCSx where DOLFINx is installed, else JAX."""
    return "fenicsx" if find_spec("dolfinx") else "jax"


def load_backend(name: str) -> tuple[str, type[Backend]]:
    """Import a backend, and return its name in lower case and its class."""
    # Ours are found without a search through every installed package.
    known = next((d.entry_points.select(group=_GROUP) for d in distributions(name=_OURS)), None)
    if not (known and isinstance(name, str) and name in known.names):
        known = _registered()
    if not known:
        raise InputError("No backend is registered. Run `pip install .` in the project's folder.")
    name = choice("backend", name, sorted(known.names))
    try:
        return name, known[name].load()
    except ImportError as error:
        remedy = _REMEDIES.get(name, "Reinstall it.")
        raise InputError(f"The backend '{name}' cannot be loaded: {error}. {remedy}") from error
