"""Where the programs run, and under which JAX settings. None of them outlasts a call."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.parallel import rank_on_node

type Device = Any  # a jax.Device, which type checkers do not take as a type

_REMEDIES = {
    "gpu": 'With an NVIDIA GPU, run `pip install ".[cuda]"` in the project\'s folder. Otherwise '
    "use the device 'cpu'.",
    "cpu": "Reinstall jax and jaxlib.",
}
# A plugin that fails, such as CUDA's with an old driver, stops JAX from using the CPU too.
_PLUGIN_FAILURE = re.compile("Unable to initialize backend|failed to initialize")


def find_device(kind: str) -> Device:
    """Return this process's "cpu" or "gpu" device. The ranks on a node take its GPUs in turn."""
    try:
        devices = jax.local_devices(backend=kind)
    except (RuntimeError, AssertionError) as error:  # JAX asserts that some platform has started
        remedy = _REMEDIES[kind]
        if platforms := jax.config.jax_platforms:
            limit = f"JAX_PLATFORMS limits it to '{platforms}': unset that."
            remedy = limit if kind == "cpu" else f"{limit} {remedy}"
        elif _PLUGIN_FAILURE.search(str(error)):
            cause = " ".join(str(error).partition(" (you may need")[0].split()).rstrip(".")
            raise InputError(
                f"A plugin of JAX failed to start: {cause}. Repair the plugin or its driver, or "
                "set JAX_PLATFORMS=cpu and use the device 'cpu'."
            ) from error
        raise InputError(f"JAX finds no {kind.upper()} here. {remedy}") from error
    return devices[rank_on_node() % len(devices) if kind == "gpu" else 0]


@contextmanager
def reporting_failures() -> Iterator[None]:
    """Turn a failure of XLA or of the device, most often a lack of memory, into a `SolverError`."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise SolverError(
            f"JAX failed: {cause}. If memory ran out, use a coarser mesh or fewer processes on "
            "the device. Otherwise check JAX's installation, or use the backend 'fenicsx'."
        ) from error


@contextmanager
def array_rules() -> Iterator[None]:
    """Use float64 and NumPy's broadcasting, whatever the importing program has chosen."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield
