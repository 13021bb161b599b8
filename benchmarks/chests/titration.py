"""The steps, curves and best PEEP of simulated trials, against their truth.

Give the first and the last seed of the subjects, and perhaps a folder that keeps them. The two
trials in `../shared/reference`, which another code has made, are added where that folder exists.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.anatomy.peep_trial import FRAME_RATE, PEEP, record_trial, simulate_subject

REFERENCE = Path(__file__).parents[3] / "shared" / "reference" / "peep_trials.npz"


def compute_truth(tidal: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return Costa's curves and their crossing, from the true tidal change (steps, triangles)."""
    loss, best = tidal.max(axis=0) - tidal, PEEP[tidal.argmax(axis=0)]
    collapse, over = (
        (loss * side).sum(axis=1) / tidal.max(axis=0).sum()
        for side in (PEEP[:, None] < best, PEEP[:, None] > best)
    )
    return collapse, over, float(np.interp(0, collapse - over, PEEP))


def list_trials(models: dict, seeds: range, folder: Path | None) -> Iterator[tuple]:
    """Yield each trial's name, model, subject and truth."""
    for seed in seeds:
        model, path = models[("adult", "pig")[seed // 2 % 2]], folder and folder / f"s{seed}.npz"
        subject = dict(np.load(path)) if path and path.exists() else simulate_subject(model, seed)
        if path:
            np.savez(path, **subject)
        yield seed, model, subject, compute_truth(subject["tidal"])
    trials = np.load(REFERENCE) if REFERENCE.exists() else {"body": []}
    for k, body in enumerate(trials["body"]):
        subject = {"frames": trials["frames"][k], "pulse": trials["responses"][k, 4]}
        truth = tuple(trials[name][k] for name in ("collapse", "overdistension", "crossing"))
        yield body, models[body], subject | {"driving_pressure": trials["driving_pressure"]}, truth


def main(first: str = "100", last: str = "123", folder: str = "") -> None:
    models = {name: eit.Model(eit.Setup.load(name)) for name in ("adult", "pig")}
    seeds, rows, higher = range(int(first), int(last) + 1), [], []
    for k, (name, model, subject, truth) in enumerate(
        list_trials(models, seeds, Path(folder) if folder else None)
    ):
        frames, pressure = record_trial(subject, seeds.start + k)
        if name in seeds and name % 2:
            higher.append(compute_truth(subject["air"])[2] - truth[2])
        for given in ({"pressure": pressure}, {"peep": PEEP}):
            try:
                found = eit.titrate(model, frames, frame_rate=FRAME_RATE, **given)
            except eit.InputError as error:
                print(name, *given, error)
                continue
            if (
                len(found.peep) != len(PEEP)
                or np.abs(found.peep - PEEP).max() > 0.3
                or not found.best_peep
            ):
                print(name, *given, found, found.peep, f"truth {truth[2]:.1f}")
                continue
            curves = np.sqrt(
                np.mean((np.array([found.collapse, found.overdistension]) - truth[:2]) ** 2)
            )
            rows.append(np.array([found.best_peep - truth[2], found.best_peep_std, curves]))
            print(name, *given, f"truth {truth[2]:.1f}", np.round(rows[-1], 3), flush=True)
    errors, stds, curves = np.transpose(rows)
    sizes = np.abs(errors)
    print(f"{len(rows)} of {2 * k + 2} runs gave all steps and a best PEEP.")
    print(f"Error: mean {errors.mean():+.2f}, mean size {sizes.mean():.2f}, most {sizes.max():.2f}")
    print(f"90% interval: covers {np.mean(sizes < 1.645 * stds):.0%}, with ± {stds.mean():.2f}")
    print(f"Curves' root mean square error: mean {curves.mean():.3f}, most {curves.max():.3f}")
    print(f"Where resistivity follows the air, the air's crossing is {np.round(higher, 1)} higher.")


if __name__ == "__main__":
    main(*sys.argv[1:])
