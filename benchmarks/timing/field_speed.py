"""The CPU time of a `Field`'s voltages and Jacobian over a circle's, each at a new point."""

import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import eit_fenicsx as eit


def smooth_circle(p: dict[str, Any], x: Any) -> Any:
    inside = p["r"] ** 2 - (x[:, 0] - p["x"]) ** 2 - (x[:, 1] - p["y"]) ** 2
    return p["background"] + (p["sigma"] - p["background"]) * jax.nn.sigmoid(inside / 0.02)


def network(p: dict[str, Any], x: Any) -> Any:
    return jnp.exp(jnp.tanh(x @ p["w"] + p["b"]) @ p["out"])


def measure_seconds(model: eit.Model, body: eit.Phantom | eit.Field) -> float:
    """Take the least of several calls, of which the first compiles."""
    times = []
    for _ in range(8):
        body, start = body.with_parameters(1.001 * body.parameters), time.process_time()
        model.jacobian(body)
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    circle, draw = (
        eit.Phantom(0.7, [eit.Circle(0.3, 0.2, 0.1, 1.4)]),
        np.random.default_rng(0).normal,
    )
    fields = [
        eit.Field(smooth_circle, dict(zip(circle.names, circle.parameters, strict=True))),
        eit.Field(
            network, {"w": draw(size=(2, 100)), "b": draw(size=100), "out": draw(size=100) / 10}
        ),
    ]
    for backend in ("fenicsx", "jax"):
        model = eit.Model(eit.Setup.load("paper"), backend)
        usual = measure_seconds(model, circle)
        for field in fields:
            seconds, count = measure_seconds(model, field), len(field.names)
            print(f"{backend}, {count} parameters: {seconds:.3f} s, {seconds / usual:.1f} circles")
