"""A `Field`'s function and its derivatives, compiled by JAX. Only this module imports JAX.

Points go through the programs in batches of one size, so each program is compiled once for all
meshes and parameter values. Derivatives by a complex parameter are taken along its real part.
"""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.errors import InputError

# The points in a batch: enough to hide the cost of a call, and few enough for the CPU's cache.
BATCH = 4096
_ROUNDING = 1e-12
_CHECKS_INDICES = "jax_check_static_indices"

type Layout = tuple[tuple[str, tuple[int, ...], bool], ...]  # name, shape, whether complex


class FieldPrograms:
    """The programs of one function for parameters of one layout, at points of one dimension.

    The methods take all parameters as one vector p, and NumPy points (n, dim). For a field of
    tensors, two more axes follow the points' axis in each result.
    """

    def __init__(self, function: Callable[..., Any], layout: Layout, dim: int) -> None:
        self._function, self._layout, self._dim = function, layout, dim
        self._count = sum(math.prod(shape) for _, shape, _ in layout)
        self._values, self._tangent = jax.jit(self._call), jax.jit(self._directional)
        self._is_known_pointwise = False
        with in_float64(), _explaining_errors(dim), _checking_indices():
            self._output = jax.eval_shape(self._sigma, *self._examples)
        self.is_complex = self._output.dtype.kind == "c"

    def trace(self, p: Array, points: Array) -> Array:
        """Evaluate σ on JAX arrays, as part of the caller's own program."""
        return self._sigma(p.real, p.imag, points)

    def evaluate(self, p: Numbers, points: Floats) -> Numbers:
        """Evaluate σ at the points, (n,)."""
        sigma = self._in_batches(self._values, p, points)
        if not self._is_known_pointwise and len(points) > 1:
            self._check_pointwise(p, points, sigma)
        return sigma

    def differentiate(self, p: Numbers, points: Floats, k: int) -> Numbers:
        """Compute ∂σ/∂p_k at the points, (n,)."""
        direction = np.eye(1, self._count, k)[0], np.zeros(self._dim)
        return _check_finite(self._in_batches(self._tangent, p, points, *direction))

    def gradient(self, p: Numbers, points: Floats) -> Numbers:
        """Compute ∂σ/∂x at the points, (n, dim)."""
        along = functools.partial(self._in_batches, self._tangent, p, points, np.zeros(self._count))
        return _check_finite(np.stack([along(axis) for axis in np.eye(self._dim)], axis=-1))

    def jacobian(self, p: Numbers, points: Floats) -> Numbers:
        """Compute ∂σ/∂p at the points, (n, parameters)."""
        return _check_finite(self._in_batches(self._jacobian, p, points))

    def _sigma(self, real: Array, imag: Array, x: Array) -> Array:
        """Evaluate σ for derivatives, in which only the symmetric part of a tensor counts."""
        sigma = self._call(real, imag, x)
        return sigma if sigma.ndim == 1 else (sigma + sigma.mT) / 2

    def _call(self, real: Array, imag: Array, x: Array) -> Array:
        values, start = {}, 0
        for name, shape, is_complex in self._layout:
            own = slice(start, start := start + math.prod(shape))
            values[name] = (real[own] + 1j * imag[own] if is_complex else real[own]).reshape(shape)
        sigma = self._function(values, x)
        _check_output(sigma, *x.shape)
        return jnp.asarray(sigma, complex if jnp.iscomplexobj(sigma) else float)

    def _directional(self, real: Array, imag: Array, x: Array, dp: Array, dx: Array) -> Array:
        tangents = dp, jnp.broadcast_to(dx, x.shape)
        return jax.jvp(lambda real, x: self._sigma(real, imag, x), (real, x), tangents)[1]

    @cached_property
    def _jacobian(self) -> Callable[..., Array]:
        """The cheaper of forward mode by each parameter and reverse mode at each point.

        Reverse mode wins for a neural network. It loses where the points share much of the work,
        as when the parameters fill a grid that is then interpolated.
        """

        def parts(real: Array, imag: Array, point: Array) -> tuple[Array, Array]:
            sigma = self._sigma(real, imag, point[None])[0]
            return sigma.real, sigma.imag

        def at_point(real: Array, imag: Array, point: Array) -> Array:
            of_real = jax.jacrev(lambda real: parts(real, imag, point)[0])(real)
            if not self.is_complex:
                return of_real
            return of_real + 1j * jax.jacrev(lambda real: parts(real, imag, point)[1])(real)

        def cost(program: Any) -> float:
            try:
                return program.lower(*self._examples).cost_analysis()["flops"]
            except Exception:  # a loop has no reverse mode, and a device may give no estimate
                return math.inf

        forward, reverse = jax.jacfwd(self._sigma), jax.vmap(at_point, (None, None, 0))
        with in_float64():
            return min(jax.jit(forward), jax.jit(reverse), key=cost)

    @property
    def _examples(self) -> list[Any]:
        shapes = (self._count,), (self._count,), (BATCH, self._dim)
        return [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]

    def _in_batches(
        self, program: Callable[..., Array], p: Numbers, points: Floats, *rest: Floats
    ) -> Numbers:
        if not len(points):
            return self._in_batches(program, p, np.zeros((1, self._dim)), *rest)[:0]
        batches = np.pad(points, ((0, -len(points) % BATCH), (0, 0)), "edge")
        with in_float64(), _explaining_errors(self._dim):
            results = [
                program(p.real, p.imag, x, *rest) for x in batches.reshape(-1, BATCH, self._dim)
            ]
            return np.concatenate([np.asarray(result) for result in results])[: len(points)]

    def _check_pointwise(self, p: Numbers, points: Floats, sigma: Numbers) -> None:
        """Refuse a function whose value at a point changes with the other points in the batch."""
        size = abs(sigma[np.isfinite(sigma)]).max(initial=0)
        for k in (0, len(points) // 2, -1):
            alone = self._in_batches(self._values, p, points[[k]])[0]
            if not np.allclose(alone, sigma[k], rtol=1e-6, atol=_ROUNDING * size, equal_nan=True):
                raise InputError(
                    "The field's value at a point depends on the other points in x, so it would "
                    "change with the mesh. Use each row of x by itself, and replace x.max(), "
                    "x.mean() and the like by numbers."
                )
        # A field that is uniform at these values may still depend on the others at other values.
        self._is_known_pointwise = bool((sigma != sigma[0]).any())


programs_for = functools.lru_cache(maxsize=32)(FieldPrograms)


def _check_output(sigma: Any, points: int, dim: int) -> None:
    if not isinstance(sigma, Array | np.ndarray | np.number | float | int | complex):
        raise InputError(
            "The field's function must return an array of σ at the n points, but returned "
            f"{'nothing' if sigma is None else f'a {type(sigma).__name__}'}."
        )
    shape = np.shape(sigma)
    if shape not in ((points,), (points, dim, dim)):
        found = str(shape).replace(str(points), "n")
        remedy = {
            (): "For a uniform body, return jnp.full(len(x), value).",
            (points, 1): "Return its [:, 0].",
        }.get(shape, "The coordinates of the points are x[:, 0], x[:, 1] and, in 3D, x[:, 2].")
        raise InputError(
            "The field's function must return σ at each of the n points, with shape (n,) or "
            f"(n, {dim}, {dim}), but returned shape {found}. {remedy}"
        )


def _check_finite(derivative: Numbers) -> Numbers:
    if not np.isfinite(derivative).all():
        raise InputError(
            "The field's derivative is not finite at some points. Look for an overflow in jnp.exp "
            "(jax.nn.sigmoid has none), a root or norm of zero, or a NaN behind jnp.where."
        )
    return derivative


@contextmanager
def in_float64() -> Iterator[None]:
    """Compute in float64 on actual values, whatever the caller has set or is tracing."""
    with jax.enable_x64(True), jax.core.eval_context():
        yield


@contextmanager
def _checking_indices() -> Iterator[None]:
    """Make x[:, 2] of 2D points an error. JAX would otherwise give x[:, 1] without a word."""
    if getattr(jax.config, _CHECKS_INDICES, True):  # it is on already, or JAX is too old for it
        yield
        return
    jax.config.update(_CHECKS_INDICES, True)
    try:
        yield
    finally:
        jax.config.update(_CHECKS_INDICES, False)


@contextmanager
def _explaining_errors(dim: int) -> Iterator[None]:
    """Turn whatever the user's function raises into one line. The cause stays attached."""
    try:
        yield
    except InputError:
        raise
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"JAX cannot trace the field's function ({type(error).__name__}). Use jax.numpy in "
            "place of numpy and math, and jnp.where in place of an `if` or a mask on p or x."
        ) from error
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(
            f"The field's function raised {type(error).__name__}: {cause:.200}. It is called as "
            f"function(p, x), with a dict p of the parameters and points x of shape (n, {dim})."
        ) from error
