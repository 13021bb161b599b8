"""The complete electrode model in JAX alone. `voltage_function` is the public interface."""

from jax_backend.function import voltage_function

__all__ = ["voltage_function"]
