"""Scores, the coverage of the error bars, and the warning of a turned belt, on simulated patients.

    python benchmarks/chests/sick_subjects.py [SUBJECTS]

The subjects are new draws from the population that the prior is made of, each in its own outline
and belt, with sharp organs and channel gains of 3%. They share the 3D solver with the images.
"""

import sys

import numpy as np
from lungs_scores import against_truth, leak

import eit_fenicsx as eit
from eit_fenicsx.anatomy.recording import simulate_recording
from eit_fenicsx.anatomy.rotation import weigh_turns
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.lungs.images.belt import LOG_ODDS
from eit_fenicsx.lungs.images.indices import indices, standard_errors
from eit_fenicsx.lungs.images.organs import Organs
from eit_fenicsx.methods.images.chest_errors import ChestError
from eit_fenicsx.methods.images.image import DEFAULT, reconstruct
from eit_fenicsx.result.images.raster import Raster

PRESETS = "adult", "pig", "adult", "neonate"


def measure_subject(model: eit.Model, seed: int) -> dict[str, float]:
    """Simulate one subject's breath and pulse, and return its figures by name."""
    made = simulate_recording(model, str(model.setup.anatomy), seconds=8, seed=seed, is_sick=True)
    waves = np.column_stack([made.times**0, made.filling, made.beat])
    rest, breath, beat = np.linalg.lstsq(waves, made.frames)[0]
    image, found = reconstruct(prepare(model, rest + breath, rest), DEFAULT)
    assert isinstance(found.errors, ChestError)
    raster, lungs = Raster.of(model.mesh, model.setup, 32), Organs.of(model.setup).lungs

    def to_air(cells: np.ndarray) -> np.ndarray:
        return np.where(raster.inside, -cells.T[..., raster.cells], np.nan)

    pixels, truth = image.pixels(32), np.nan_to_num(to_air(made.tidal))
    figures = dict(
        zip(("correlation", "side", "centre"), against_truth(pixels, truth), strict=True)
    )
    dead = (to_air(made.lungs) < -0.5) & (truth < 0.05 * truth.max())
    figures["leak"] = leak(pixels, truth > 0.3 * truth.max(), dead) if dead.sum() > 25 else np.nan
    images, truths = map(to_air, found.errors.simulate(4))
    both = indices(np.array([-pixels, to_air(made.tidal)]), lungs)
    for name, std in standard_errors(images, truths, lungs).items():
        figures[f"covered: {name}"] = float(np.ptp(both[name]) <= 1.645 * std)
    at_rest = eit.image(model, rest, method="resting")
    is_covered = (
        np.abs(np.log(at_rest.conductivity / made.resting))
        < 1.645 * at_rest.std / at_rest.conductivity
    )
    figures["covered: cells at rest"] = np.average(is_covered, weights=model.mesh.areas)

    # The same subject, under a setup that is wrong by each number of electrodes.
    parts = np.array(list(weigh_turns(found.errors.body.patient, breath, beat).values()))
    for name, total in {"": parts.sum(axis=1), ", no pulse": parts[:, :2].sum(axis=1)}.items():
        is_named = [total.max() - np.roll(total, 1 - k)[:3].max() > LOG_ODDS for k in range(16)]
        figures[f"named: straight{name}"] = is_named[0]
        figures[f"named: turned by 3 or more{name}"] = np.mean(is_named[3:14])
    return figures


def main(count: int = 100) -> None:
    models, rows = {name: eit.Model(eit.Setup.load(name)) for name in PRESETS}, []
    for k in range(count):
        rows.append(measure_subject(models[PRESETS[k % len(PRESETS)]], 50_000 + k))
        if len(rows) % 20 == 0 or len(rows) == count:
            means = (f"{n:44}{np.nanmean([row[n] for row in rows]):.3f}" for n in rows[0])
            print(f"After {len(rows)} subjects", *means, sep="\n", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
