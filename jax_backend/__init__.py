"""The complete electrode model in JAX alone. `voltage_function` is the public interface.

The unknowns are ordered by nested dissection, and each level of that tree is factorised by dense
Cholesky kernels. A pivot below 1e-13 of its diagonal entry is a breakdown. Derivatives come from
`lax.custom_root` on the residual, with `lax.custom_linear_solve` reusing the factor: in forward
mode for shapes and contacts, and by `jacrev` for one drive under `vmap` for cells. Those by fields
and tensors, and a long body's, are −uᵀ(∂A)u, with no further solve.

At quality "fine" each phantom gets a new mesh. These are padded to common sizes, which changes
results by rounding only, so that a mesh compiles only when it outgrows the earlier ones.

Two faults of conda-forge's jaxlib 0.10.2 are avoided on every version. Its `arctan` of more than a
few values is wrong, so the paper's step uses `arctan2` with a varying second argument. Its batched
LAPACK calls can deadlock, so on the CPU each call factorises one matrix.
"""

from jax_backend.function import voltage_function

__all__ = ["voltage_function"]
