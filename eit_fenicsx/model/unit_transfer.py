"""The transfer resistances of a uniform body. They depend on no value, so they are kept."""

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

_known: WeakKeyDictionary[Mesh, dict[tuple[object, ...], Floats]] = WeakKeyDictionary()


def unit_transfer(model: Model) -> Floats:
    """Return the transfer resistances (L − 1, L − 1) in Ω of the body at 1 S/m.

    The contacts are nearly ideal, so at any other conductivity σ they are these over σ.
    """
    z, problem = 1e-3 * typical_width(model.setup.electrodes), discretisation(model).problem
    extras = problem.anisotropy, problem.long_body.loads if problem.long_body else None
    digests = (hashlib.sha256(a.tobytes()).hexdigest() for a in extras if a is not None)
    known, key = _known.setdefault(model.mesh, {}), (z, problem.depth, model.order, *digests)
    if key not in known:
        # Ranks must all solve or all not, and may have different caches.
        known[key] = _load_or_solve(model, z, key) if world() is None else _solve(model, z)
    return known[key]


def _solve(model: Model, z: float) -> Floats:
    return transfer(model, np.ones(len(model.mesh.cells)), np.full(len(model.mesh.electrodes), z))


def _load_or_solve(model: Model, z: float, key: tuple[object, ...]) -> Floats:
    mesh, digest = model.mesh, hashlib.sha256(repr((model.backend, key)).encode())
    for array in (mesh.nodes, mesh.cells, *mesh.electrodes):
        digest.update(repr(array.shape).encode() + array.tobytes())
    name = f"v{_VERSION}-{digest.hexdigest()[:24]}"
    return load_or_make_arrays("transfers", name, lambda: {"R": _solve(model, z)})["R"]
