"""Find the level and the slope of a sediment layer, with error bars. No derivative is written."""

import jax
from jax import Array

import eit_fenicsx as eit


def layers(p: dict[str, Array], x: Array) -> Array:
    """σ in S/m at the points x, (n, 2) in m."""
    step = jax.nn.sigmoid((x[:, 1] - p["level"] - p["slope"] * x[:, 0]) / 0.005)
    return p["lower"] + (p["upper"] - p["lower"]) * step


setup = eit.Setup.load("kit4")
truth = eit.Field(layers, {"level": 0.03, "slope": 0.3, "upper": 0.1, "lower": 0.4})
# The data come from a finer model, whose contacts are not those of the setup.
data = eit.Model(setup, quality="fine").simulate(truth, contact_impedance=2e-3, noise=1e-3, seed=0)

start = {"level": 0.0, "slope": 0.0, "upper": 0.2, "lower": 0.3}
field = eit.Field(layers, start, bounds={"upper": (0.01, 5), "lower": (0.01, 5)})
fit = eit.invert(eit.Model(setup), data, start=field)

found = fit.phantom.values
print(f"{fit.status}: level {found['level']:.3f}, slope {found['slope']:.2f}")
for name, (low, high) in zip(field.names, fit.interval(0.9), strict=True):
    print(f"{name} is {truth.values[name]}, and its 90% interval {low:.4f} to {high:.4f}")
eit.plot(fit, "field_sloping_layer.png", truth=truth)
