"""The simulated tank: the voltages and the image that a rig would see of some objects."""

from functools import lru_cache
from typing import Any

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.app.views.body import describe_body, pack
from eit_fenicsx.app.views.scene import Scene

# Pixels a side, by dimension.
_PIXELS = {2: 64, 3: 32}
# The imager learns the noise from so many frames of the empty tank, as it would on a live rig.
_EMPTY_FRAMES = 20
_SALINE = 0.2  # S/m, for a setup that states no background


@lru_cache(maxsize=2)
def _build_model(setup: str) -> "eit.Model":
    return eit.Model(eit.Setup.load(setup))


def describe_tank(setup: str) -> dict[str, Any]:
    """Describe a rig's body, and the conductivity that it starts with."""
    model = _build_model(setup)
    return {
        "body": describe_body(model.setup, model.mesh, with_cells=False),
        "background": float(np.real(model.setup.background or _SALINE)),
    }


@lru_cache(maxsize=4)
def _prepare_imager(setup: str, background: float, noise: float) -> "tuple[eit.LiveImager, Any]":
    model, phantom = _build_model(setup), eit.Phantom(background)
    empty, rng = model.simulate(phantom).real, np.random.default_rng(0)
    frames = [model.simulate(phantom, noise=noise, seed=rng).real for _ in range(_EMPTY_FRAMES)]
    return eit.LiveImager(model, frames, reference=empty, pixels=_PIXELS[model.mesh.dim]), empty


def observe_scene(scene: Scene) -> dict[str, Any]:
    """Simulate a scene, and image its change from the empty tank. Voltages are real parts in V."""
    shapes = [eit.Circle(*own) if len(own) == 4 else eit.Sphere(*own) for own in scene.objects]
    phantom = eit.Phantom(scene.background, shapes)
    voltages = _build_model(scene.setup).simulate(phantom, noise=scene.noise, seed=scene.seed).real
    imager, empty = _prepare_imager(scene.setup, scene.background, scene.noise)
    return {
        "pixels": pack(imager(voltages)),
        "voltages": pack(voltages),
        "change": pack(voltages - empty),
    }
