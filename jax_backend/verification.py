"""The results of compiled programs against the discrete equations in plain NumPy.

A compiler can be wrong without a word. So each program's first result in a process is worked out a
second way: the cell matrices again, the solution by its residual, and a Jacobian along one random
direction by the adjoint identity ∂R = −uᵀ(∂A)u. ∂A comes from a complex step (Squire and Trapp,
SIAM Review 40, 1998), which subtracts nothing. A complex σ is a pair of real values, each of which
carries its own step.

A difference above 1e-9 of the terms' size is a `SolverError`. Past a contrast of 1e4 that bound
grows in proportion, up to 1e-3. For a `Field`, tensors and long bodies the voltages are checked,
and the Jacobian by the conductivity is not.
"""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.backend.complex_pair import by_parts, from_pair, to_pair
from eit_fenicsx.backend.embedding import mix_background
from eit_fenicsx.errors import SolverError
from eit_fenicsx.problem.interior.shapes import Value
from jax_backend.fields import BodyField, CellField, FittedField, StepField, conductivities
from jax_backend.programs import Readout

# Relative to the sizes of the terms that were summed. Rounding leaves about 1e-15.
_TOLERANCE = 1e-9
# Of a potential. In a conductor behind a poor contact, it varies by little more than this.
_ROUNDING = 1e-14
# Mixing two conductivities loses a digit for each of their ratio's, so past this contrast the
# tolerance grows with it, but never so far that a gross error would pass.
_CONTRAST, _LOOSEST = 1e4, 1e-3
COMPLEX_STEP = 1e-30
# Cells taken at once, so that the check needs little memory beside the solve's.
_BATCH = 2048

_verified: set[Hashable] = set()


class Solved(NamedTuple):
    """The arguments of a solve, and what the programs made of them."""

    system: Any  # a `System`, or a `LongSystem`
    readout: Readout
    field: BodyField
    p: Value
    z: Value
    matrices: Value
    unknowns: Any  # a `Vector`, or a `LongSolution`


def verify_once(quantity: str, solved: Solved, result: Numbers) -> None:
    """Raise `SolverError` unless `result` is right. `quantity` is a key of `_CHECKS`.

    Arguments of the same sizes run the same programs, and are not checked again.
    """
    leaves, tree = jax.tree.flatten(solved)
    key = (
        quantity,
        tree,
        tuple(leaf.shape for leaf in leaves),
        solved.p.dtype,
        solved.unknowns[1].device,
    )
    if key in _verified:
        return
    solved = jax.device_get(solved)
    if not np.isfinite(solved.unknowns[1]).all():
        return  # a breakdown, which the NaN reports
    sigma = conductivities(solved.field, solved.p)
    tolerance = min(_TOLERANCE * max(1, _contrast(solved, sigma) / _CONTRAST), _LOOSEST)
    if not (error := np.max(list(_CHECKS[quantity](solved, result)))) <= tolerance:
        raise make_compiler_error(quantity, error)
    # A shape with the background's σ multiplies whatever is wrong with its outline by zero.
    has_shapes = isinstance(solved.field, StepField | FittedField)
    if not has_shapes or not np.isclose(sigma[:-1] / sigma[-1], 1, 1e-3).any():
        _verified.add(key)


def verify_batch(voltages: Numbers, checked: Numbers) -> None:
    """Raise `SolverError` unless a batch's frame agrees with the same one solved and checked alone.

    Two programs round differently, and a high contrast magnifies that, so only gross errors count.
    """
    if not (error := _error(voltages - checked, checked)) <= _LOOSEST:
        raise make_compiler_error("voltages of a batch", error)


def make_compiler_error(quantity: str, error: float) -> SolverError:
    """Make the error for a `quantity` that differs from its check by this relative `error`."""
    return SolverError(
        f"JAX {jax.__version__} miscomputed the {quantity}: a check in NumPy differs by "
        f"{error:.1e}. This build of jaxlib probably compiles wrong code. Install another "
        "version of jax and jaxlib, or use the backend 'fenicsx'."
    )


def _contrast(at: Solved, sigma: Numbers) -> float:
    if isinstance(at.field, StepField | FittedField):
        sigma = np.append(
            sigma[:-1], from_pair(mix_background(to_pair(sigma[-1]), at.field.regions))
        )
    return abs(sigma).max() / abs(sigma[sigma != 0]).min()  # padding has none


def _matrix_errors(at: Solved) -> Iterator[float]:
    for cells in _batches(at):
        expected = from_pair(at.field.body(to_pair(at.p), np, cells).scaled)
        yield _error(at.matrices[cells] - expected, expected)


def _long_voltage_errors(at: Solved, voltages: Numbers) -> Iterator[float]:
    yield from _matrix_errors(at)
    system, (u, amplitudes, R), weights = at.system, at.unknowns, _random(len(at.z) - 1)
    u, amplitudes = u @ weights, amplitudes @ weights
    injected = np.einsum("mfsb,fb->mfs", system.loads, amplitudes[system.electrode])
    for square, values, load in zip(system.squares, u, injected, strict=True):
        matrices = at.matrices[:, 0] + square * at.matrices[:, 1]
        terms, residual = matrices * values[system.slots][:, None], np.zeros_like(values)
        np.add.at(residual, system.slots, terms.sum(axis=2))
        np.add.at(residual, system.facet_slots, -load)
        yield _error(residual, terms)
    means = (at.z / system.areas)[:, None] * amplitudes
    under = np.einsum("mfsb,mfs->fb", system.loads, u[:, system.facet_slots])
    np.add.at(means, system.electrode, under)
    yield _error(means[:, 1:], means)  # an electrode has one voltage
    yield _error(means[:-1, 0] - means[-1, 0] - R @ weights, means)
    yield _read_error(at, voltages, R, R)


def _voltage_errors(at: Solved, voltages: Numbers) -> Iterator[float]:
    yield from _matrix_errors(at)
    weights = _random(len(at.z) - 1)
    nodal, U = (x @ weights for x in at.unknowns)
    residual = _currents(at, at.matrices, nodal, U)
    residual[len(nodal) :] -= weights
    yield _error(residual, _currents(at, abs(at.matrices), abs(nodal), abs(U)))
    yield _read_error(at, voltages, at.unknowns[1], at.unknowns[1])


def _jacobian_errors(at: Solved, jacobian: Numbers) -> Iterator[float]:
    direction, u = _random(len(at.p)), at.system.potential(*at.unknowns)
    if isinstance(at.field, CellField):
        direction *= abs(at.p)  # or the cells of the least σ would drown the rest
    change, size = np.zeros((2, *at.unknowns[1].shape), at.p.dtype)
    stepped = to_pair(at.p) + 1j * COMPLEX_STEP * direction
    for cells in _batches(at):
        matrices = at.field.body(stepped, np, cells).scaled
        tangent = from_pair(by_parts(np.imag, matrices)) / COMPLEX_STEP
        local = u[at.system.slots[cells]]
        varying = local - local[:, :1]  # a constant drives no current
        change -= _power(tangent, varying)
        size += _power(abs(tangent), abs(varying) + _ROUNDING / _TOLERANCE * abs(local))
    yield _read_error(at, jacobian @ direction, change, size)


def _contact_errors(at: Solved, jacobian: Numbers) -> Iterator[float]:
    direction, contacts = _random(len(at.z)) * at.z, at.system.contacts
    tangent = contacts.mass * (direction / at.z**2)[contacts.electrode, None, None]
    change = _power(tangent, at.unknowns[0][contacts.slots])
    yield _read_error(at, jacobian @ direction, change, change)


_CHECKS = {
    "voltages": _voltage_errors,
    "voltage function": _voltage_errors,
    "voltages of a long body": _long_voltage_errors,
    "Jacobian": _jacobian_errors,
    "contact Jacobian": _contact_errors,
}


def _currents(at: Solved, matrices: Numbers, nodal: Numbers, U: Numbers) -> Numbers:
    """Multiply the system's matrix by one vector: the nodes' equations, then the electrodes'."""
    slots, contacts, lift = at.system.slots, at.system.contacts, at.system.lift
    flux = np.einsum("cab,cb->ca", matrices, at.system.potential(nodal, U)[slots])
    at_nodes, at_electrodes = np.zeros(len(nodal), at.z.dtype), np.zeros(len(U), at.z.dtype)
    np.add.at(at_nodes, slots.ravel(), flux.ravel())
    is_real = lift.slots < len(nodal)
    np.add.at(at_electrodes, lift.electrode[is_real], at_nodes[lift.slots[is_real]])
    crossing = np.einsum("fab,fb->fa", contacts.mass, nodal[contacts.slots])
    np.add.at(at_nodes, contacts.slots, crossing / at.z[contacts.electrode, None])
    return np.concatenate([at_nodes, at_electrodes])


def _power(matrices: Value, vectors: Numbers) -> Numbers:
    """Sum vᵀ M v over matrices (k, n, n) and vectors (k, n, drives)."""
    return np.tensordot(vectors, matrices @ vectors, ((0, 1), (0, 1)))


def _read_error(at: Solved, data: Numbers, transfer: Numbers, size: Numbers) -> float:
    """Measure how far `data` are from the readings of `transfer`, relative to its terms' `size`."""
    drives, measures, picked = at.readout
    expected = (drives @ transfer.T @ measures.T).ravel()[picked]
    return _error(data - expected, abs(drives) @ abs(size) @ abs(measures).T)


def _error(difference: Numbers, size: Value) -> float:
    return abs(difference).max() / max(abs(size).max(), np.finfo(float).tiny)


def _batches(at: Solved) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, len(at.matrices), _BATCH))


def _random(count: int) -> Floats:
    return np.random.default_rng(0).uniform(0.5, 1.5, count)
