"""The command `demo`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

import eit_fenicsx as eit
from eit_fenicsx.cli.commands.invert import Folder, check_folder, finish
from eit_fenicsx.cli.commands.lungs import check_outputs, deliver
from eit_fenicsx.cli.options import model as options

_LUNG_FILES = "report.html", "lungs.png", "breaths.csv", "tidal.npy"
_FRAME_RATE = 20.0


def demo(
    output: Folder = Path("eit-demo"),
    noise: options.Noise = 5e-4,
    seed: options.Seed = 0,
    backend: options.Backend = None,
    quality: options.Quality = "default",
    device: options.Device = "cpu",
    as_json: options.Json = False,
    lungs: Annotated[
        bool, Option("--lungs", help="Report on a chest whose left lung is poorly ventilated.")
    ] = False,
) -> None:
    """Simulate a circle with noise on one mesh, and find it again on another."""
    assert output is not None
    meshing = options.MeshOptions(quality, device=device)
    if lungs:
        check_outputs(paths := [output / name for name in _LUNG_FILES])
        deliver(
            _simulate_ventilation(meshing.build(eit.Setup.load("adult"), backend), noise, seed),
            paths,
            as_json,
        )
        return
    check_folder(output)
    model = meshing.build(eit.Setup.load("paper"), backend)
    truth = eit.Phantom(0.7, [eit.Circle(r=0.3, x=0.4, y=0.35, sigma=2.1)])
    finer = eit.Mesh.generate(model.setup, quality, size=0.035)
    source = eit.Model(model.setup, model.backend, quality=quality, mesh=finer, device=device)
    fit = eit.invert(model, source.simulate(truth, noise=noise, seed=seed), noise=noise)
    finish(replace(fit, options={**fit.options, "seed": seed}), output, as_json, truth)


def _simulate_ventilation(model: "eit.Model", noise: float, seed: int) -> "eit.Ventilation":
    """Simulate and analyse a random adult, whose left lung gets little air at the back."""
    import numpy as np

    from eit_fenicsx.anatomy.recording import simulate_recording

    recording = simulate_recording(
        model,
        "adult",
        frame_rate=_FRAME_RATE,
        ventilation=lambda points: np.where((points[:, 0] > 0) & (points[:, 1] < 0), 0.1, 1.0),
        noise=noise,
        seed=seed,
    )
    return eit.ventilation(model, recording.frames, frame_rate=_FRAME_RATE)
