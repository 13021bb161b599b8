"""Write the paper's smoothed circle as a field, and get the answer of the built-in fit."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import eit_fenicsx as eit


def circle(p: dict[str, Array], x: Array) -> Array:
    """σ in S/m at the points x, (n, 2) in m. The paper's step has ε = 0.01 m²."""
    level = p["r"] ** 2 - (x[:, 0] - p["x"]) ** 2 - (x[:, 1] - p["y"]) ** 2
    inside = jnp.arctan(level / 0.01) / jnp.pi + 0.5
    return p["background"] + (p["sigma"] - p["background"]) * inside


model = eit.Model(eit.Setup.load("paper"), quality="paper")
truth = eit.Phantom(0.7, [eit.Circle(0.3, 0.4, 0.2, 1.4)])
data = model.simulate(truth, noise=1e-3, seed=0)

start = {"r": 0.25, "x": 0.0, "y": 0.0, "sigma": 1.0, "background": 0.8}
fit = eit.invert(model, data, start=eit.Field(circle, start, bounds={"r": (0.01, 1)}))
built_in = eit.invert(model, data)

print("field   ", fit.phantom.parameters.round(5))
print("built in", built_in.phantom.parameters.round(5))
print("The two fits agree:", np.allclose(fit.phantom.parameters, built_in.phantom.parameters, 1e-3))
eit.plot(fit, "field_paper_circle.png", truth=truth)
