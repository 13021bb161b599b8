"""Image two objects with a small neural network, whose weights have a Gaussian prior."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import eit_fenicsx as eit


def network(p: dict[str, Array], x: Array) -> Array:
    """σ in S/m at the points x, (n, 2) in m. The exponential keeps it positive."""
    return jnp.exp(p["level"] + jnp.sin(x @ p["weights"] + p["biases"]) @ p["outputs"])


model = eit.Model(eit.Setup.load("paper"))
truth = eit.Phantom(1.0, [eit.Circle(0.3, 0.35, 0.3, 2.0), eit.Circle(0.3, -0.3, -0.3, 0.5)])
data = model.simulate(truth, noise=3e-3, seed=0)

rng, units = np.random.default_rng(0), 16
start = {
    "weights": rng.normal(0, 3, (2, units)),
    "biases": rng.uniform(0, 6, units),
    "outputs": np.zeros(units),
    "level": np.array(0.0),
}
priors = {"weights": (start["weights"], 1.0), "biases": (start["biases"], 1.0), "outputs": (0, 0.3)}
fit = eit.invert(model, data, start=eit.Field(network, start, priors=priors), noise=3e-3)

points = rng.uniform(-0.7, 0.7, (2000, 2))
match = np.corrcoef(fit.phantom.conductivity(points), truth.conductivity(points))[0, 1]
print(f"{fit.status}, with a correlation of {match:.2f} to the truth")
eit.plot(fit, "field_neural_network.png", truth=truth)
