"""Batches under `vmap`: one frame after another on the CPU, and all at once on a GPU.

One frame's factor fits the CPU's cache and those of a batch do not, so there the batched program
takes three times as long as a loop. The choice is made as the program is lowered for its device.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import lax
from jax.custom_batching import custom_vmap


def loop_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give a function of arrays a `vmap` that is a loop on the CPU. It cannot be differentiated."""
    looped = custom_vmap(function)

    @partial(jax.jit, static_argnums=(0, 1))
    def map_over(tree: Any, is_batched: tuple[bool, ...], leaves: list[Any]) -> Any:
        def call(f: Callable[..., Any], rows: list[Any]) -> Any:
            own = iter(rows)
            given = (next(own) if b else leaf for b, leaf in zip(is_batched, leaves, strict=True))
            return f(*jax.tree.unflatten(tree, given))

        return lax.platform_dependent(
            [leaf for b, leaf in zip(is_batched, leaves, strict=True) if b],
            cpu=partial(lax.map, partial(call, looped)),  # a further vmap becomes a loop too
            default=jax.vmap(partial(call, function)),
        )

    @looped.def_vmap
    def apply_to_batch(_: int, is_batched: Any, *arguments: Any) -> tuple[Any, Any]:
        leaves, tree = jax.tree.flatten(arguments)
        results = map_over(tree, tuple(jax.tree.leaves(is_batched)), leaves)
        return results, jax.tree.map(lambda _: True, results)

    return looped
