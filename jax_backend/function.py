"""The forward model as a pure JAX function."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from eit_fenicsx.backend.interface import field_at_points, is_complex
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.problem.interior.field import Field, compile_field
from eit_fenicsx.problem.interior.phantom import Phantom, check_inside
from jax_backend.cache import persistent_cache
from jax_backend.device import array_rules, find_device, reporting_failures
from jax_backend.equations import Vector, solve, transfer
from jax_backend.fields import BodyField, PointField, body_of, build_field, conductivities
from jax_backend.programs import Readout, read
from jax_backend.system import System, build_system
from jax_backend.verification import Solved, verify_once


def voltage_function(model: Model, template: Phantom | Field | None = None) -> Callable[..., Array]:
    """`voltages(p, contact_impedance=None)`, the data (N,) in V, for any JAX transformation.

    p is one σ per cell of `model.mesh` in S/m or, with a `template`, the parameters of a phantom
    or a `Field` like it, in the order of `template.names`. The contact impedance is one value or
    (L,), in Ω·m², and is the setup's by default. The model may be of either backend.
    The data are complex if p, z or a region is. Of a shape's geometry only the real part counts.

    At quality "fine" the mesh follows the template's outlines and stretches with p, so p should
    stay near the template. Traced values cannot raise: a breakdown or a folded cell gives NaN.
    """
    model = _model_for(model, template)
    problem, impedances = discretisation(model).problem, model.setup.electrodes.impedances
    system = build_system(problem)
    arrays = system, Readout.of(problem.protocol), build_field(problem, template, len(system.slots))
    count = len(model.mesh.cells) if template is None else len(template.names)
    with reporting_failures(), array_rules(), jax.core.eval_context():
        arrays = jax.device_put(arrays, find_device(discretisation(model).options.device))
    sample = np.linspace(1, 2, count) if template is None else template.parameters
    if isinstance(template, Field):
        sample, compiled = (
            field_at_points(problem, template),
            compile_field(template, model.mesh.dim),
        )
    has_complex_regions = isinstance(template, Phantom) and is_complex(problem, Phantom(1.0))

    def at_points(p: Array) -> Array:
        points = problem.step_points
        # Under the caller's jit the points are constants, which XLA would spend long on folding.
        x = lax.optimization_barrier(jnp.asarray(points.reshape(-1, model.mesh.dim)))
        return compiled.trace(p.astype(jnp.result_type(p, float)), x).reshape(sample.shape)

    def kind_of(p: Any, z: Any) -> type:
        return complex if has_complex_regions or any(map(jnp.iscomplexobj, (p, z))) else float

    @functools.cache
    def check(kind: type) -> None:
        """Traced values cannot be checked, so one solve of each kind is, outside any trace."""
        p = sample.real
        if kind is complex:  # with phases, or half of the program would multiply zeros
            p = p + 1j * abs(p) * np.linspace(0.2, 0.6, p.size).reshape(p.shape)
        with reporting_failures(), array_rules(), jax.core.eval_context(), persistent_cache():
            z = impedances if kind is complex else abs(impedances)
            given: list[Any] = [*arrays, jnp.asarray(p, kind), jnp.asarray(z, kind)]
            data, *made = _solved(*given)
            verify_once("voltage function", Solved(*given, *made), np.array(data))

    check(kind_of(sample, impedances))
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
        if p.shape != (count,):
            raise InputError(
                f"Expected {count} values ({meaning}), found shape {p.shape}. For a batch, use "
                "jax.vmap."
            )
        if z.shape not in ((), (len(impedances),)):
            raise InputError(
                f"Expected one contact impedance or {len(impedances)}, found shape {z.shape}."
            )
        if isinstance(template, Field):
            p = at_points(p)
        kind = kind_of(p, z)
        p, z = p.astype(kind), z.astype(kind)
        check(kind)
        with array_rules():
            ideal = _solved(*arrays, p, jnp.broadcast_to(z, (len(impedances),)))[0]
            return offset + gains * ideal if model.setup.channels else ideal

    return voltages


def _model_for(model: Model, template: Phantom | Field | None) -> Model:
    """The model whose mesh the template needs."""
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
    return model_of(discretisation(model).serving(template))


@jax.jit
def _solved(
    system: System, readout: Readout, field: BodyField, p: Array, z: Array
) -> tuple[Array, Array, Vector]:
    """The data, then the cell matrices and unknowns to check it by, which a caller's jit drops."""
    # Under the caller's jit these are constants, which XLA would spend long on folding.
    system, field = lax.optimization_barrier((system, field))
    body = body_of(field, p)
    matrices = lax.stop_gradient(body.scaled)
    # Turned, even an active body may solve. So may a cell whose σ is negative at some points only.
    if jnp.iscomplexobj(p) or isinstance(field, PointField):
        matrices = jnp.where((conductivities(field, p).real > 0).all(), matrices, jnp.nan)
    solution = solve(system, matrices, lax.stop_gradient(z))
    data = read(readout, transfer(system, solution, body, z, jnp.eye(len(z) - 1)))
    return data, matrices, solution.unknowns
