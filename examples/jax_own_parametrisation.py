"""Fit a conductivity of your own design, a Gaussian bump, with an optimiser of your own choice."""

import jax
import jax.numpy as jnp
from jax import Array
from scipy.optimize import minimize

import eit_fenicsx as eit
from jax_backend import voltage_function

jax.config.update("jax_enable_x64", True)

model = eit.Model(eit.Setup.load("paper"), "jax", quality="paper")
voltages = voltage_function(model)  # of one σ per cell


def bump(q: Array) -> Array:
    """σ in S/m from a centre (x, y), a log width and a log contrast."""
    distance_squared = jnp.sum((model.mesh.centroids - q[:2]) ** 2, axis=1)
    return 0.7 * jnp.exp(q[3] * jnp.exp(-distance_squared / jnp.exp(2 * q[2])))


truth = jnp.array([0.4, 0.2, -1.2, 0.8])
start = jnp.array([0.0, 0.0, -1.0, 0.1])
data = model.simulate(bump(truth))
signal = jnp.sum((model.simulate(bump(start)) - data) ** 2)


def misfit(q: Array) -> Array:
    return jnp.sum((voltages(bump(q)) - data) ** 2) / signal


fit = minimize(jax.jit(jax.value_and_grad(misfit)), start, jac=True, method="BFGS", tol=1e-8)
print("true  ", truth)
print("fitted", fit.x.round(4))
print(f"largest error {jnp.abs(fit.x - truth).max():.1e} after {fit.nit} iterations")
