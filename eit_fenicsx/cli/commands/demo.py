"""The command `demo`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

import eit_fenicsx as eit
from eit_fenicsx.cli.commands.invert import Folder, check_folder, finish
from eit_fenicsx.cli.commands.lungs import check_outputs, deliver_ventilation
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.report import print_json, say
from eit_fenicsx.storage.atomic import check_writable

_LUNG_FILES = "report.html", "lungs.png", "breaths.csv", "tidal.npy"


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
    data: Annotated[
        str | None,
        Option(metavar="NAME", help="Only write simulated data: tank, recording, 3d, chest, peep."),
    ] = None,
) -> None:
    """Simulate a circle with noise on one mesh, and find it again on another."""
    assert output is not None
    if data is not None:
        if lungs or quality != "default" or device != "cpu":
            raise eit.InputError(
                "--data only writes files. Leave out --lungs, --quality, --device."
            )
        paths = _write_example(data, output, options.chosen_backend(backend), noise, seed)
        if as_json:
            print_json({"files": list(map(str, paths))})
        else:
            say(f"Wrote {', '.join(map(str, paths))}.")
        return
    meshing = options.MeshOptions(quality, device=device)
    if lungs:
        check_outputs(paths := [output / name for name in _LUNG_FILES])
        model = meshing.build(eit.Setup.load("adult"), backend)
        deliver_ventilation(_simulate_ventilation(model, noise, seed), paths, as_json)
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
    from eit_fenicsx.anatomy.peep_trial import FRAME_RATE
    from eit_fenicsx.studies.examples import simulate_uneven_chest

    frames = simulate_uneven_chest(model, noise, seed).frames
    return eit.ventilation(model, frames, frame_rate=FRAME_RATE)


def _write_example(name: str, folder: Path, backend: str, noise: float, seed: int) -> list[Path]:
    from eit_fenicsx.problem.checks import choice, not_negative
    from eit_fenicsx.studies.examples import EXAMPLES

    write = EXAMPLES[choice("--data", name, EXAMPLES)]
    check_writable(folder, folder=True)
    return write(folder, backend, not_negative("The noise", noise), seed)
