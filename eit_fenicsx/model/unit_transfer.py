"""The transfer resistances of a uniform body. They depend on the mesh alone, so they are kept."""

import hashlib
from weakref import WeakKeyDictionary

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model.model import Model, discretisation, transfer
from eit_fenicsx.parallel import world
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.storage.cache import load_or_make_arrays

# Part of each entry's name. Raise it when the same mesh would give other values.
_VERSION = 1

_known: WeakKeyDictionary[Mesh, dict[tuple[float, ...], Floats]] = WeakKeyDictionary()


def unit_transfer(model: Model) -> Floats:
    """Return the transfer resistances (L − 1, L − 1) in Ω of the body at 1 S/m.

    The contacts are nearly ideal, so at any other conductivity σ they are these over σ.
    """
    z, depth = 1e-3 * typical_width(model.setup.electrodes), discretisation(model).problem.depth
    known, key = _known.setdefault(model.mesh, {}), (z, depth, model.order)
    if key not in known:
        # Ranks must all solve or all not, and may have different caches.
        known[key] = _load_or_solve(model, key) if world() is None else _solve(model, z)
    return known[key]


def _solve(model: Model, z: float) -> Floats:
    return transfer(model, np.ones(len(model.mesh.cells)), np.full(len(model.mesh.electrodes), z))


def _load_or_solve(model: Model, key: tuple[float, ...]) -> Floats:
    mesh, digest = model.mesh, hashlib.sha256(repr((model.backend, key)).encode())
    for array in (mesh.nodes, mesh.cells, *mesh.electrodes):
        digest.update(repr(array.shape).encode() + array.tobytes())
    name = f"v{_VERSION}-{digest.hexdigest()[:24]}"
    return load_or_make_arrays("transfers", name, lambda: {"R": _solve(model, key[0])})["R"]
