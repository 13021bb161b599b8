"""The complete electrode model. The matrix and every derivative come from this one statement."""

import ufl
from ufl import grad, inner

ELECTRODE, GROUND = 1, 2  # the tags of an electrode's facets, and of the last one's again


def electrode_model(
    space: ufl.MixedFunctionSpace,
    sigma: ufl.Coefficient,
    z: ufl.core.expr.Expr,
    depth: ufl.Constant,
    dx: ufl.Measure,
    ds: ufl.Measure,
    k2: ufl.Constant | None = None,
) -> ufl.Form:
    """State the bilinear form a in: find (u, U) with a((u, U), (w, W)) = Σ I_k W_k for all (w, W).

    u is the potential, U_k the voltage of electrode k as a real-valued unknown, I_k its current.
    The strong form is ∇·σ∇u = 0 in the body, u + z_k σ ∂u/∂n = U_k under electrode k,
    ∫ σ ∂u/∂n = I_k over it, and σ ∂u/∂n = 0 in the gaps.

    As an integral over cells is stated for one cell and assembled for all, the contact is stated
    for one electrode, with its own U and z. So the same code serves any number of them.

    σ is a scalar or a symmetric tensor. With a squared wavenumber `k2`, the integral over cells is
    that of one mode of a long body, whose conductivity along z is the mean of that in the plane.
    """
    (u, U), (w, W) = ufl.TrialFunctions(space), ufl.TestFunctions(space)

    is_tensor = bool(sigma.ufl_shape)
    power = inner(sigma * grad(u), grad(w)) if is_tensor else sigma * inner(grad(u), grad(w))
    if k2 is not None:
        power += k2 * (ufl.tr(sigma) / 2 if is_tensor else sigma) * u * w
    body = power * depth * dx
    contact = (u - U) * (w - W) / z * depth * ds(ELECTRODE)
    # The currents sum to zero, so none takes this path from the last electrode to ground. It sets
    # U_L = 0 and makes the matrix positive definite.
    ground = U * W / z * depth * ds(GROUND)

    return body + contact + ground


def face_contact(space: ufl.MixedFunctionSpace, z: ufl.core.expr.Expr, dx: ufl.Measure) -> ufl.Form:
    """State the term of an electrode on a sheet's face, whose contact is over cells, not facets.

    Under it the strong form is depth ∇·σ∇u = (u − U_k) / z_k.
    """
    (u, U), (w, W) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    return (u - U) * (w - W) / z * dx(ELECTRODE) + U * W / z * dx(GROUND)
