"""The transfer resistances of a uniform body. They depend on the mesh alone, so they are kept."""

import hashlib
from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model.model import Model, discretisation, transfer
from eit_fenicsx.parallel import world
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.storage.atomic import replacing
from eit_fenicsx.storage.cache import cache_folder

# Part of each entry's name. Raise it when the same mesh would give other values.
_VERSION = 1

_known: WeakKeyDictionary[Mesh, dict[tuple[float, ...], Floats]] = WeakKeyDictionary()


def unit_transfer(model: Model) -> Floats:
    """`transfer` at 1 S/m. With contacts that are nearly ideal, it is proportional to 1/σ."""
    z, depth = 1e-3 * typical_width(model.setup.electrodes), discretisation(model).problem.depth
    known, key = _known.setdefault(model.mesh, {}), (z, depth, model.order)
    if key not in known:
        # Ranks must all solve or all not, and may have different caches.
        known[key] = _stored(model, key) if world() is None else _solved(model, z)
    return known[key]


def _solved(model: Model, z: float) -> Floats:
    return transfer(model, np.ones(len(model.mesh.cells)), np.full(len(model.mesh.electrodes), z))


def _stored(model: Model, key: tuple[float, ...]) -> Floats:
    mesh, digest = model.mesh, hashlib.sha256(repr((model.backend, key)).encode())
    for array in (mesh.nodes, mesh.cells, *mesh.electrodes):
        digest.update(repr(array.shape).encode() + array.tobytes())
    path = cache_folder("transfers") / f"v{_VERSION}-{digest.hexdigest()[:24]}.npy"
    with suppress(OSError, ValueError, EOFError):
        found = np.load(path, allow_pickle=False)
        if found.shape == 2 * (len(mesh.electrodes) - 1,) and np.allclose(found, found.T):
            return found
    found = _solved(model, key[0])
    with suppress(InputError), replacing(path) as scratch, scratch.open("wb") as stream:
        np.save(stream, found)
    return found
