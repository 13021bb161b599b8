"""Where the programs run, and under which JAX settings. None of them outlasts a call."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from eit_fenicsx.errors import InputError

type Device = Any  # a jax.Device, which type checkers do not take as a type

_REMEDIES = {
    "gpu": 'With an NVIDIA GPU, run `pip install ".[cuda]"` in the project\'s folder. Otherwise '
    "use the device 'cpu'.",
    "cpu": "Add cpu to JAX_PLATFORMS, or unset it.",
}


def find_device(kind: str) -> Device:
    """This process's first "cpu" or "gpu"."""
    try:
        return jax.local_devices(backend=kind)[0]
    except RuntimeError as error:
        raise InputError(f"JAX finds no {kind.upper()} here. {_REMEDIES[kind]}") from error


@contextmanager
def array_rules() -> Iterator[None]:
    """Float64 and NumPy's broadcasting, whatever the importing program has chosen."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield
