"""Segment KTC2023 targets at all seven levels and score them.

With a folder, these are the challenge's training targets (Räsänen et al.,
doi:10.5281/zenodo.10986692). With a number, they are that many simulated ones, each at one
level. `--kind polygons` gives polygons of one class, and `--kind small` adds a small disk of the
other. `--kind pointed` gives mostly stars.
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from ktc_phantoms import KINDS, SETUP, Target, at_level, simulate
from ktc_score import score
from scipy.io import loadmat
from threadpoolctl import threadpool_limits

import eit_fenicsx as eit

LEVELS = range(1, 8)
type Case = tuple[str, int, eit.Setup, Target]


def read_targets(folder: Path, levels: Sequence[int] = LEVELS) -> Iterator[Case]:
    reference = eit.read(folder / "ref.mat")
    assert reference.protocol is not None
    setup = replace(SETUP, protocol=reference.protocol)
    for level in levels:
        for path in sorted(folder.glob("data*.mat")):
            truth = loadmat(path.with_name(path.name.replace("data", "true")))["truth"]
            yield path.stem, level, setup, Target(truth, eit.read(path).values, reference.values)


def simulate_targets(seeds: range, levels: Sequence[int], kind: str) -> Iterator[Case]:
    for seed in seeds:
        yield f"seed {seed}", levels[seed % len(levels)], SETUP, simulate(seed, kind)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", metavar="FOLDER|NUMBER")
    parser.add_argument("--seed", type=int, default=0, help="of the first simulated target")
    parser.add_argument("--levels", type=int, nargs="+", choices=LEVELS, default=LEVELS)
    parser.add_argument("--kind", choices=KINDS, default="mixed", help="of simulated target")
    given = parser.parse_args()
    if given.targets.isdecimal():
        seeds = range(given.seed, given.seed + int(given.targets))
        cases = simulate_targets(seeds, given.levels, given.kind)
    else:
        cases = read_targets(Path(given.targets), given.levels)
    scores: dict[int, list[float]] = {}
    total, invented, missed, unconverged = 0.0, 0, 0, 0
    for name, level, setup, target in cases:
        began, data = time.process_time(), at_level(target.data, setup.protocol, level)
        image = eit.image(eit.Model(setup), data, reference=target.reference, segment=True)
        truth, labels = target.truth, image.pixels()
        scores.setdefault(level, []).append(value := score(truth, labels))
        invented += any(k in labels and k not in truth for k in (1, 2))
        missed += any(k in truth and k not in labels[truth == k] for k in (1, 2))
        unconverged += image.status != "converged"
        total += (seconds := time.process_time() - began)
        print(f"{name}, level {level}: {value:.3f}, {image.status}, {seconds:.1f} s", flush=True)
    for level, values in sorted(scores.items()):
        print(f"Level {level}: mean {np.mean(values):.3f}, least {min(values):.3f}")
    print(f"Mean over the levels: {np.mean([np.mean(values) for values in scores.values()]):.3f}")
    print(f"Images with a class that the target lacks: {invented}")
    print(f"Images that miss all objects of a class: {missed}")
    print(f"Images that are not converged: {unconverged}")
    print(f"CPU time: {total:.0f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
