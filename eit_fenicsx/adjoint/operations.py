"""The arithmetic that a functional of the voltages is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats

# For each function, its partial derivative by each argument.
PARTIALS: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda a, b: 1.0, lambda a, b: 1.0),
    np.subtract: (lambda a, b: 1.0, lambda a, b: -1.0),
    np.multiply: (lambda a, b: b, lambda a, b: a),
    np.divide: (lambda a, b: 1 / b, lambda a, b: -a / b**2),
    np.power: (lambda a, b: b * a ** (b - 1), lambda a, b: a**b * np.log(a)),
    np.maximum: (lambda a, b: a >= b, lambda a, b: a < b),
    np.minimum: (lambda a, b: a <= b, lambda a, b: a > b),
    np.negative: (lambda a: -1.0,),
    np.absolute: (np.sign,),
    np.square: (lambda a: 2 * a,),
    np.sqrt: (lambda a: 0.5 / np.sqrt(a),),
    np.exp: (np.exp,),
    np.log: (np.reciprocal,),
    np.log1p: (lambda a: 1 / (1 + a),),
    np.sin: (np.cos,),
    np.cos: (lambda a: -np.sin(a),),
    np.tanh: (lambda a: 1 - np.tanh(a) ** 2,),
}


@dataclass(frozen=True)
class Elementwise:
    function: np.ufunc

    def value(self, x: Sequence[Floats]) -> Floats:
        return self.function(*x)

    def tangent(self, x: Sequence[Floats], k: int, direction: Floats) -> Floats:
        shape = np.broadcast_shapes(*(a.shape for a in x))
        return np.broadcast_to(PARTIALS[self.function][k](*x) * direction, shape)

    def adjoint(self, x: Sequence[Floats], k: int, weights: Floats) -> Floats:
        terms = PARTIALS[self.function][k](*x) * weights
        return _scatter_add(terms, np.broadcast_to(_number_entries(x[k]), terms.shape), x[k])


@dataclass(frozen=True)
class Select:
    index: Any

    def value(self, x: Sequence[Floats]) -> Floats:
        return x[0][self.index]

    def tangent(self, x: Sequence[Floats], k: int, direction: Floats) -> Floats:
        return direction[self.index]

    def adjoint(self, x: Sequence[Floats], k: int, weights: Floats) -> Floats:
        return _scatter_add(weights, _number_entries(x[0])[self.index], x[0])


class Product:
    """a @ b, of vectors and matrices."""

    def value(self, x: Sequence[Floats]) -> Floats:
        return x[0] @ x[1]

    def tangent(self, x: Sequence[Floats], k: int, direction: Floats) -> Floats:
        return x[0] @ direction if k else direction @ x[1]

    def adjoint(self, x: Sequence[Floats], k: int, weights: Floats) -> Floats:
        a, b = x[0].reshape(-1, len(x[1])), x[1].reshape(len(x[1]), -1)
        w = weights.reshape(len(a), -1)
        return (a.T @ w if k else w @ b.T).reshape(x[k].shape)


def _number_entries(array: Floats) -> Any:
    return np.arange(array.size).reshape(array.shape)


def _scatter_add(terms: Floats, positions: Any, like: Floats) -> Floats:
    """Add each term into the entry of `like` that it came from."""
    return np.bincount(np.ravel(positions), np.ravel(terms), like.size).reshape(like.shape) + 0.0
