"""The command `demo`."""

from dataclasses import replace
from pathlib import Path

import eit_fenicsx as eit
from eit_fenicsx.cli import options
from eit_fenicsx.cli.invert import Folder, check_folder, finish


def demo(
    output: Folder = Path("eit-demo"),
    noise: options.Noise = 5e-4,
    seed: options.Seed = 0,
    backend: options.Backend = None,
    quality: options.Quality = "default",
    device: options.Device = "cpu",
    as_json: options.Json = False,
) -> None:
    """Simulate a circle with noise on one mesh, and find it again on another."""
    assert output is not None
    check_folder(output)
    model = options.MeshOptions(quality, device=device).build(eit.Setup.load("paper"), backend)
    truth = eit.Phantom(0.7, [eit.Circle(r=0.3, x=0.4, y=0.35, sigma=2.1)])
    finer = eit.Mesh.generate(model.setup, quality, size=0.035)
    source = eit.Model(model.setup, model.backend, quality=quality, mesh=finer, device=device)
    fit = eit.invert(model, source.simulate(truth, noise=noise, seed=seed), noise=noise)
    finish(replace(fit, options={**fit.options, "seed": seed}), output, as_json, truth)
