"""An array whose arithmetic pyadjoint records."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pyadjoint import AdjFloat, OverloadedType, annotate_tape

from eit_fenicsx.adjoint.block import Operation, plain, record
from eit_fenicsx.adjoint.operations import PARTIALS, Elementwise, Product, Select
from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import real_array


def apply(operation: Operation, *arguments: Any) -> Any:
    """Apply an operation on the tape. The result is an `Array`, or an `AdjFloat` if one number."""
    inputs = [a if isinstance(a, OverloadedType) else _wrap_for_tape(a) for a in arguments]
    output = _wrap_for_tape(operation.value([plain(value) for value in inputs]))
    record(operation, inputs, output)
    return output


def _wrap_for_tape(value: Any) -> Any:
    return Array(value) if np.ndim(value) else AdjFloat(value)


def _make_operators(operation: Operation) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Make the methods for `a op b` and for its reflection, `b op a`."""
    return lambda a, b: apply(operation, a, b), lambda a, b: apply(operation, b, a)


class Array(OverloadedType):
    """Read-only numbers that can be a pyadjoint `Control`. `values` holds them, and is not taped.

    Arithmetic, `@`, indexing, `sum`, `mean`, `norm` and NumPy's common elementwise functions are
    taped. Other NumPy functions raise an error while the tape runs. `np.asarray` and
    `np.multiply(an_AdjFloat, an_Array)` leave the tape, so write the latter with `*`. The bounds of
    an optimisation are two numbers, or `[[lower], [upper]]` with an `Array` for each control.
    """

    def __init__(self, values: ArrayLike) -> None:
        super().__init__()
        self.values = np.atleast_1d(real_array("An Array", values))

    __add__, __radd__ = _make_operators(Elementwise(np.add))
    __sub__, __rsub__ = _make_operators(Elementwise(np.subtract))
    __mul__, __rmul__ = _make_operators(Elementwise(np.multiply))
    __truediv__, __rtruediv__ = _make_operators(Elementwise(np.divide))
    __pow__, __rpow__ = _make_operators(Elementwise(np.power))
    __matmul__, __rmatmul__ = _make_operators(Product())

    def __neg__(self) -> Any:
        return apply(Elementwise(np.negative), self)

    def __abs__(self) -> Any:
        return apply(Elementwise(np.absolute), self)

    def __getitem__(self, index: Any) -> Any:
        return apply(Select(index), self)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"Array({self.values})"

    def sum(self) -> AdjFloat:
        """Add up all values, on the tape."""
        flat = self[np.ones(self.values.shape, dtype=bool)]
        return flat @ np.ones(len(flat))

    def mean(self) -> AdjFloat:
        """Take the mean of all values, on the tape."""
        return self.sum() / self.values.size

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options and (function in PARTIALS or function is np.matmul):
            return apply(Product() if function is np.matmul else Elementwise(function), *inputs)
        return _call_off_tape(getattr(function, method), function.__name__, inputs, options)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if not options and len(inputs) == 1 + (function is np.dot) and function in _REDUCTIONS:
            return _REDUCTIONS[function](*inputs)
        return _call_off_tape(function, function.__name__, inputs, options)

    # What pyadjoint asks of a type.

    def _ad_create_checkpoint(self) -> Floats:
        return self.values

    def _ad_restore_at_checkpoint(self, checkpoint: Floats) -> Self:
        return type(self)(checkpoint)

    def _ad_init_zero(self, dual: bool = False) -> Self:
        return type(self)(np.zeros_like(self.values))

    def _ad_convert_riesz(self, value: ArrayLike, riesz_map: Any = None) -> Self:
        if riesz_map not in (None, "l2"):
            raise InputError(f"An Array has only the Riesz map 'l2', not {riesz_map!r}.")
        return type(self)(value)

    def _ad_copy(self) -> Self:
        return type(self)(self.values)

    def _ad_mul(self, other: float) -> Self:
        return type(self)(self.values * float(other))

    def _ad_add(self, other: ArrayLike) -> Self:
        return type(self)(self.values + plain(other))

    def _ad_imul(self, other: float) -> None:
        self.values = self._ad_mul(other).values

    def _ad_iadd(self, other: ArrayLike) -> None:
        self.values = self._ad_add(other).values

    def _ad_dot(self, other: ArrayLike) -> float:
        return float(np.vdot(self.values, plain(other)))

    def _ad_dim(self) -> int:
        return self.values.size

    @staticmethod
    def _ad_to_list(value: ArrayLike) -> list[float]:
        return plain(value).ravel().tolist()

    @staticmethod
    def _ad_assign_numpy(like: ArrayLike, source: Floats, offset: int) -> tuple["Array", int]:
        end = offset + plain(like).size
        return Array(source[offset:end].reshape(plain(like).shape)), end


_REDUCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: Array.sum,
    np.mean: Array.mean,
    np.dot: lambda a, b: apply(Product(), a, b),
    np.linalg.norm: lambda a: (a * a).sum() ** 0.5,
}


def _call_off_tape(function: Callable[..., Any], name: str, inputs: Any, options: Any) -> Any:
    """Call a NumPy function that cannot be taped, unless a tape is running.

    There the result would look constant, and the gradient be silently wrong.
    """
    if annotate_tape():
        raise InputError(
            f"This call of numpy.{name} cannot be taped. Write it with arithmetic, @, indexing and "
            "sum, or apply it to the array's `values` if no derivative is needed."
        )
    return function(*_unwrap(inputs), **{k: _unwrap(v) for k, v in options.items()})


def _unwrap(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_unwrap(item) for item in value)
    return value.values if isinstance(value, Array) else value
