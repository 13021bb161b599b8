"""One kind of pyadjoint block, for any operation on arrays that knows its own derivatives."""

import typing
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyadjoint import AdjFloat, Block, Tape, annotate_tape, get_working_tape, set_working_tape

from eit_fenicsx.arrays import Floats


class Operation(typing.Protocol):
    """A function of the arrays x. Its derivatives are with respect to x[k]."""

    def value(self, x: Sequence[Floats]) -> Floats: ...

    def tangent(self, x: Sequence[Floats], k: int, direction: Floats) -> Floats:
        """Multiply the Jacobian by `direction`."""

    def adjoint(self, x: Sequence[Floats], k: int, weights: Floats) -> Floats:
        """Multiply `weights` by the Jacobian."""


def record(operation: Operation, inputs: Sequence[Any], output: Any) -> None:
    """Put the operation on the tape, if one is running."""
    if annotate_tape():
        if get_working_tape() is None:
            set_working_tape(Tape())
        block = _Taped(operation)
        for value in inputs:
            block.add_dependency(value)
        get_working_tape().add_block(block)
        block.add_output(output.create_block_variable())


def plain(value: Any) -> Floats:
    """Copy the numbers into an array that the tape does not follow."""
    return np.array(getattr(value, "values", value), dtype=float)


class _Taped(Block):
    def __init__(self, operation: Operation) -> None:
        super().__init__()
        self._operation = operation

    def recompute_component(self, inputs: list[Any], output: Any, k: int, prepared: None) -> Any:
        return _copy_for_tape(self._operation.value([plain(x) for x in inputs]))

    def evaluate_adj_component(
        self, inputs: list[Any], weights: list[Any], variable: Any, k: int, prepared: None = None
    ) -> Any:
        return _copy_for_tape(
            self._operation.adjoint([plain(x) for x in inputs], k, plain(weights[0]))
        )

    def evaluate_tlm_component(
        self, inputs: list[Any], directions: list[Any], output: Any, _: int, prepared: None = None
    ) -> Any:
        x = [plain(value) for value in inputs]
        given = [(k, plain(d)) for k, d in enumerate(directions) if d is not None]
        return _copy_for_tape(sum(self._operation.tangent(x, k, d) for k, d in given))


def _copy_for_tape(value: Any) -> Any:
    """Copy a value for pyadjoint, which adds to what it is given in place."""
    return plain(value) if np.ndim(value) else AdjFloat(value)
