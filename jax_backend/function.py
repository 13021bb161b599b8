"""The forward model as a pure JAX function."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from eit_fenicsx.backend.interface import Conductivity, Problem, is_complex
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.problem.interior.field import Field, compile_field
from eit_fenicsx.problem.interior.phantom import Phantom, check_inside
from jax_backend.batches import loop_on_cpu
from jax_backend.cache import persistent_cache
from jax_backend.device import array_rules, find_device, reporting_failures
from jax_backend.equations import solve, transfer
from jax_backend.fields import (
    BodyField,
    PointField,
    TensorField,
    argument_for,
    body_of,
    build_field,
    conductivities,
)
from jax_backend.long_equations import LongSystem, build_long_system, solve_long
from jax_backend.programs import Readout, read
from jax_backend.system import System, build_system
from jax_backend.verification import Solved, verify_once


def voltage_function(model: Model, template: Phantom | Field | None = None) -> Callable[..., Array]:
    """Build `voltages(p, contact_impedance=None)`, the data (N,) in V, as a pure JAX function.

    p is one σ per cell of `model.mesh` in S/m or, with a `template`, the parameters of a phantom
    or a `Field` like it, in the order of `template.names`. The contact impedance is one value or
    (L,), in Ω·m², and is the setup's by default. The `model` may be of either backend.
    Without a template, p may also be one tensor per cell, of which the symmetric part counts.
    The data are complex if p, z or a region is. Of a shape's geometry only the real part counts.

    At quality "fine" the mesh follows the template's outlines and stretches with p, so p should
    stay near the template. Traced values cannot raise: a breakdown or a folded cell gives NaN.

    For a batch, use `jax.vmap`. It is a compiled loop on the CPU, and one batched program on a GPU.

    The function works under `jit`, `vmap`, `grad`, `jacfwd`, `jacrev` and `hessian`. It needs
    float64, and raises `InputError` without it: set `jax_enable_x64`, or work inside `with
    jax.enable_x64(True):`. A conductivity or contact impedance that is not passive gives NaN, and
    nothing checks that p keeps a shape inside the domain.

    For a complex p use `jax.jacfwd(voltages, holomorphic=True)`. `jacrev` with `holomorphic=True`
    is wrong in the columns of a shape's geometry, while `grad` of a real loss is right. For the
    whole Jacobian (N, cells) use `model.jacobian`, which shares the adjoint solves between drives.

    One solve is checked in NumPy when the function is made, and another when it is first called
    with the other of real and complex. What you compile on top of it is not checked, and follows
    your own settings for JAX's cache.
    """
    model = _model_for(model, template)
    problem, impedances = discretisation(model).problem, model.setup.electrodes.impedances
    system = build_long_system(problem) if problem.long_body else build_system(problem)
    device = find_device(discretisation(model).options.device)
    with _outside_traces():
        shared = jax.device_put((system, Readout.of(problem.protocol)), device)
    cells, dim = len(model.mesh.cells), model.mesh.dim
    # An example of each kind of p that the function takes, by its shape.
    examples: dict[tuple[int, ...], Conductivity] = {}
    if template is None:
        examples[cells,] = np.linspace(1, 2, cells)
        examples[cells, dim, dim] = np.linspace(1, 2, cells)[:, None, None] * (np.eye(dim) + 0.2)
    else:
        examples[len(template.names),] = template
    usual = next(iter(examples))

    def kind_of(shape: tuple[int, ...], p: Any, z: Any) -> type:
        example = Phantom(1.0) if isinstance(template, Phantom) else examples[shape]
        is_given = any(map(jnp.iscomplexobj, (p, z)))
        return complex if is_given or is_complex(problem, example) else float

    @functools.cache
    def checked_field(shape: tuple[int, ...], kind: type) -> BodyField:
        """Build the field. Traced values cannot be checked, so one solve is, outside any trace."""
        p = argument_for(problem, examples[shape]).real
        if kind is complex:  # with phases, or half of the program would multiply zeros
            p = p + 1j * abs(p) * np.linspace(0.2, 0.6, len(p)).reshape(-1, *[1] * (p.ndim - 1))
        with _outside_traces(), persistent_cache():
            field = jax.device_put(build_field(problem, examples[shape], len(system.slots)), device)
            z = impedances if kind is complex else abs(impedances)
            given: list[Any] = [*shared, field, jnp.asarray(p, kind), jnp.asarray(z, kind)]
            data, *made = _solve_for_data(*given)
            quantity = "voltages of a long body" if problem.long_body else "voltage function"
            verify_once(quantity, Solved(*given, *made), np.array(data))
        return field

    checked_field(usual, kind_of(usual, argument_for(problem, examples[usual]), impedances))
    gains, offset = discretisation(model).distortion
    meaning = "one σ per cell" if template is None else f"{', '.join(template.names):.200}"

    def voltages(p: ArrayLike, contact_impedance: ArrayLike | None = None) -> Array:
        if not jax.config.jax_enable_x64:
            raise InputError(
                'The voltages need float64. Call jax.config.update("jax_enable_x64", True) first, '
                "or work inside `with jax.enable_x64(True):`."
            )
        p = jnp.asarray(p)
        z = jnp.asarray(impedances if contact_impedance is None else contact_impedance)
        if (shape := p.shape) not in examples:
            raise InputError(
                f"Expected {usual[0]} values ({meaning}), found shape {p.shape}. For a batch, use "
                "jax.vmap."
            )
        if z.shape not in ((), (len(impedances),)):
            raise InputError(
                f"Expected one contact impedance or {len(impedances)}, found shape {z.shape}."
            )
        with array_rules():
            if isinstance(template, Field):
                p = _trace_field(problem, template, p)
            elif p.ndim > 1:
                p = (p + p.mT) / 2
            kind = kind_of(shape, p, z)
            # Copied, as under vmap they may still be NumPy's, which a custom derivative refuses.
            p, z = jnp.array(p, kind), jnp.broadcast_to(jnp.array(z, kind), (len(impedances),))
            ideal: Array = _compute_data((*shared, checked_field(shape, kind)), p, z)
            return ideal * gains + offset if model.setup.channels else ideal

    return voltages


@contextmanager
def _outside_traces() -> Iterator[None]:
    with reporting_failures(), array_rules(), jax.core.eval_context():
        yield


def _trace_field(problem: Problem, field: Field, p: Array) -> Array:
    """Evaluate the field with the parameters p at the quadrature points, (cells, Q, ...)."""
    points = problem.step_points
    # Under the caller's jit the points are constants, which XLA would spend long on folding.
    x = lax.optimization_barrier(jnp.asarray(points.reshape(-1, points.shape[2])))
    sigma = compile_field(field, points.shape[2]).trace(p.astype(jnp.result_type(p, float)), x)
    return sigma.reshape(*points.shape[:2], *sigma.shape[1:])


def _model_for(model: Model, template: Phantom | Field | None) -> Model:
    """Check the arguments, and return the model on the mesh that the template needs."""
    if not isinstance(model, Model):
        raise InputError(f"voltage_function needs a Model, not {model!r:.40}. Use Model(setup).")
    if template is None or isinstance(template, Field):
        return model
    if not isinstance(template, Phantom):
        raise InputError(
            f"The template must be a Phantom or a Field, not {template!r:.40}. For one σ per cell, "
            "give none."
        )
    check_inside(template, model.setup.domain)
    return model_of(discretisation(model).choose_for(template))


@jax.jit
def _solve_for_data(
    system: System | LongSystem, readout: Readout, field: BodyField, p: Array, z: Array
) -> tuple[Array, Array, Any]:
    """Give the data, and the matrices and unknowns to check them by, which a caller's jit drops."""
    # Under the caller's jit these are constants, which XLA would spend long on folding.
    system, field = lax.optimization_barrier((system, field))
    body = body_of(field, p)
    matrices = body.scaled
    # Turned, even an active body may solve. So may a cell whose σ is negative at some points only.
    if jnp.iscomplexobj(p) or isinstance(field, PointField | TensorField):
        matrices = jnp.where((conductivities(field, p).real > 0).all(), matrices, jnp.nan)
    if isinstance(system, LongSystem):
        modes = solve_long(system, matrices, z)
        return read(readout, modes.R), matrices, modes
    matrices = lax.stop_gradient(matrices)
    solution = _solve_in_turn(system, matrices, lax.stop_gradient(z))
    data = read(readout, transfer(system, solution, body, z, jnp.eye(len(z) - 1)))
    return data, matrices, solution.unknowns


_solve_in_turn = loop_on_cpu(solve)
_data_in_turn = loop_on_cpu(lambda fixed, p, z: _solve_for_data(*fixed, p, z)[0])


@jax.custom_jvp
def _compute_data(fixed: tuple[Any, ...], p: Array, z: Array) -> Array:
    """Give the data alone. Without derivatives, a batch keeps nothing else of a frame."""
    return _data_in_turn(fixed, p, z)


@functools.partial(_compute_data.defjvp, symbolic_zeros=True)
def _differentiate_data(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """Differentiate the plain program, by those of p and z that vary."""
    (fixed, p, z), changes = primals, dict(zip("pz", tangents[1:], strict=True))
    given = {"p": p, "z": z}
    changes = {name: t for name, t in changes.items() if not isinstance(t, SymbolicZero)}
    varied = {name: given[name] for name in changes}
    return jax.jvp(lambda x: _solve_for_data(*fixed, **given | x)[0], (varied,), (changes,))
