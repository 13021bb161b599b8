"""The complete electrode model. The matrix and every derivative come from this one statement."""

import ufl
from ufl import grad, inner


def electrode_model(
    space: ufl.MixedFunctionSpace,
    sigma: ufl.Coefficient,
    z: ufl.Coefficient,
    depth: ufl.Constant,
    dx: ufl.Measure,
    ds: ufl.Measure,
) -> ufl.Form:
    """The bilinear form a in: find (u, U) with a((u, U), (w, W)) = Σ I_k W_k for all (w, W).

    u is the potential, U holds the L electrode voltages as real-valued unknowns, I the currents.
    The strong form is ∇·σ∇u = 0 in the body, u + z_k σ ∂u/∂n = U_k under electrode k,
    ∫ σ ∂u/∂n = I_k over it, and σ ∂u/∂n = 0 in the gaps.
    """
    (u, U), (w, W) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    L = len(U)

    body = sigma * inner(grad(u), grad(w)) * depth * dx
    contacts = sum((u - U[k]) * (w - W[k]) / z[k] * depth * ds(k + 1) for k in range(L))
    # The currents sum to zero, so none takes this path from the last electrode to ground. It sets
    # U_L = 0 and makes the matrix positive definite.
    ground = U[L - 1] * W[L - 1] / z[L - 1] * depth * ds(L)

    return body + contacts + ground
