"""Error bars against known truths: `python benchmarks/accuracy/uncertainty.py [PART ...]`."""

import cProfile
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import k1

import eit_fenicsx as eit
from eit_fenicsx.anatomy.recording import simulate_recording
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.inverse.priors.matern import Noser
from eit_fenicsx.lungs.images.indices import indices
from eit_fenicsx.lungs.images.organs import Organs
from eit_fenicsx.methods.images import cells
from eit_fenicsx.methods.images.changes import Changes
from eit_fenicsx.result.chest.period import INDICES
from eit_fenicsx.result.images.raster import Raster

RIG = replace(
    eit.Setup.load("paper"),
    electrodes=eit.Electrodes(16, 0.2, 0.02),
    protocol=eit.Protocol.standard(16, current=1e-3),
)
METHODS: dict[str, dict[str, Any]] = {
    "smoothness": {},
    "smoothness, linear": {"linear": True},
    "noser": {"prior": "noser"},
    "noser, linear": {"prior": "noser", "linear": True},
    "tv": {"prior": "tv"},
    "greit": {"method": "greit"},
}
NOISE, CASES = 1e-3, 6
SHARED = Path(__file__).parents[3] / "shared"


def score(errors: np.ndarray, image: eit.Image) -> float:
    """The mean square over the body of errors in units of the image's."""
    return float(np.average((errors / image.std) ** 2, weights=image.mesh.areas))


def row(name: str, squares: list[float]) -> None:
    low, high = np.sqrt([min(squares), max(squares)])
    print(f"{name:32} {np.mean(squares) ** 0.5:.2f} ({low:.2f} to {high:.2f})", flush=True)


def images() -> None:
    """Data of second order, imaged at first order. Fields come from Matérn's own covariance."""
    mesh, rng = eit.Mesh.generate(RIG, "paper", 0.06), np.random.default_rng(0)
    source, model = (eit.Model(RIG, mesh=mesh, order=order) for order in (2, 1))
    points, empty = mesh.centroids, source.simulate(np.ones(len(mesh.cells)))
    distances = cdist(points, points) / 0.2 + 1e-9
    root = np.linalg.cholesky(distances * k1(distances) + 1e-9 * np.eye(len(points)))

    def bump() -> np.ndarray:
        away = np.linalg.norm(points - rng.uniform(-0.45, 0.45, 2), axis=1)
        return rng.choice([-0.7, 0.7]) * np.exp(-((away / rng.uniform(0.15, 0.3)) ** 2) / 2)

    state = Changes.of(prepare(model, empty, empty, False), NOISE).state
    rough = Noser(state).sampler(points[:, 0])
    kinds = {
        "Matérn": (lambda: 0.3 * root @ rng.standard_normal(len(root)), list(METHODS)),
        "bump": (bump, list(METHODS)),
        "NOSER's prior": (lambda: 0.3 * rough(rng, 1)[:, 0], ["noser", "noser, linear"]),
    }
    for kind, (draw, names) in kinds.items():
        truths = [np.exp(draw()) for _ in range(CASES)]
        frames = [source.simulate(sigma, noise=NOISE, seed=rng) for sigma in truths]
        for name in names:
            found = (eit.image(model, frame, reference=empty, **METHODS[name]) for frame in frames)
            pairs = zip(found, truths, strict=True)
            row(f"{kind}: {name}", [score(i.change - (sigma - 1), i) for i, sigma in pairs])


def cost() -> None:
    model = eit.Model(RIG)
    empty = model.simulate(eit.Phantom(1.0))
    data = model.simulate(eit.Phantom(1.0, [eit.Circle(0.3, 0.4, 0.2, 2.0)]), noise=NOISE, seed=0)
    eit.image(model, data, reference=empty, linear=True)
    start = time.process_time()
    with cProfile.Profile(time.process_time) as profile:
        image = eit.image(model, data, reference=empty)
    made = time.process_time()
    count, used = len(image.std), time.process_time()
    (ahead,) = (e.totaltime for e in profile.getstats() if e.code is cells.draw_errors.__code__)
    print(
        f"{count} cells: the image takes {made - start:.2f} s, of which {ahead:.3f} s prepare "
        f"`std`. Its first use takes {used - made:.2f} s."
    )


def chests() -> None:
    model = eit.Model(eit.Setup.load("adult"))
    breaths = [
        simulate_recording(model, "adult", seconds=2, heart_rate=0, seed=k) for k in range(4)
    ]
    for method in ("map", "greit"):
        squares = []
        for breath in breaths:
            k = breath.filling.argmax()
            image = eit.image(model, breath.frames[k], reference=breath.frames[0], method=method)
            truth = image.background * np.expm1(breath.filling[k] * breath.tidal)
            squares.append(score(image.change - truth, image))
        row(f"chest: {method}", squares)


def breaths() -> None:
    """The indices of drawn subjects and, with the file at hand, of another code's."""
    models = {name: eit.Model(eit.Setup.load(name)) for name in ("adult", "neonate", "pig")}
    wave = (1 - np.cos(np.arange(130)[:, None] * np.pi / 20)) / 2

    def report(name: str, cases: list[tuple[str, np.ndarray, np.ndarray]]) -> None:
        errors, stated = [], []
        for body, frames, air in cases:
            found = eit.ventilation(models[body], frames)
            truth = indices(air[None], Organs.of(models[body].setup).lungs)
            errors.append([getattr(found, index) - truth[index][0] for index in INDICES])
            stated.append([found.std[index] for index in INDICES])
        for index, error, std in zip(
            INDICES, np.transpose(errors), np.transpose(stated), strict=True
        ):
            ratio = np.sqrt(np.mean((error / std) ** 2))
            print(f"{name}, {index:24} stated {std.mean():.3f}, errors in those units {ratio:.2f}")

    model, cases = models["adult"], []
    raster = Raster.of(model.mesh, model.setup, 32)
    for seed in range(2 * CASES):
        drawn = simulate_recording(model, "adult", seconds=9, heart_rate=0, seed=seed)
        cases.append(
            ("adult", drawn.frames, np.where(raster.inside, -drawn.tidal[raster.cells], np.nan))
        )
    report("drawn", cases)
    if (path := SHARED / "reference" / "thorax_breaths.npz").exists():
        with np.load(path) as file:
            columns = [file[k] for k in ("body", "expiration", "inspiration", "ventilation")]
        report(
            "other code",
            [(str(b), e + wave * (i - e), v) for b, e, i, v in zip(*columns, strict=True)],
        )


def coverage() -> None:
    """Of 90% intervals on exact voltages: 50 cases with three unknowns, and 20 with five."""
    model, rng = eit.Model(eit.Setup.load("paper")), np.random.default_rng(0)
    with np.load(SHARED / "reference" / "exact_disk.npz") as file:
        cases = [
            (truth, exact, fixed)
            for kind, fixed, n in (
                ("fixed", {"sigma": 1.4, "background": 0.7}, 50),
                ("general", {}, 20),
            )
            for truth, exact in zip(
                file[f"{kind}_parameters"][:n], file[f"{kind}_voltages"], strict=False
            )
        ]
    for noise in (0.003, 0.03):
        inside, statuses = [], Counter[str]()
        for truth, exact, fixed in cases:
            noisy = exact + noise * np.sqrt(np.mean(exact**2)) * rng.standard_normal(len(exact))
            fit = eit.invert(model, noisy, fixed=fixed)
            low, high = fit.interval(0.9).T
            statuses[fit.status] += 1
            if fit.status == "converged":
                inside += list(((low <= truth) & (truth <= high))[: 5 - len(fixed)])
        print(
            f"{noise:.1%} noise: {np.mean(inside):.1%} of {len(inside)}; {dict(statuses)}",
            flush=True,
        )


def segments() -> None:
    """How often pixels are of an object, by the probability that they were given."""
    model, rng = eit.Model(RIG), np.random.default_rng(0)
    empty, grid = model.simulate(eit.Phantom(1.0)), (np.arange(64) + 0.5) / 32 - 1
    pixels, stated, actual, squares = np.stack(np.meshgrid(grid, -grid), axis=-1), [], [], []
    for k in range(CASES):
        (a, b), (x, y) = rng.uniform(0.15, 0.3, 2), rng.uniform(-0.4, 0.4, 2)
        truth = eit.Phantom(1.0, [eit.Ellipse(a, b, x, y, 30.0 * k, (0.1, 10.0)[k % 2])])
        data = model.simulate(truth, noise=3 * NOISE, seed=rng)
        image = eit.image(model, data, reference=empty, segment=True)
        stated.append(1 - image.pixel_probabilities(64)[0])
        actual.append(truth.conductivity(pixels) != 1)
        squares.append(score(image.conductivity - truth.conductivity(model.mesh.centroids), image))
    row("segments", squares)
    edges = [0.01, 0.2, 0.5, 0.8, 0.99]
    for k in range(len(edges) + 1):
        chosen = np.digitize(stated, edges) == k
        said, was = (np.array(values)[chosen].mean() for values in (stated, actual))
        print(f"{chosen.sum():6} pixels: stated {said:.3f}, found {was:.3f}")


def sampled(name: str, model: eit.Model, truth: eit.Phantom, noise: float) -> None:
    data, start = model.simulate(truth, noise=noise, seed=1), time.process_time()
    fit = eit.invert(model, data, samples=700)
    seconds, (low, high) = time.process_time() - start, fit.interval(0.95)[3]
    print(
        f"{name}: {seconds:.0f} s, {fit.effective_sample_size.min():.0f} effective, R-hat "
        f"{fit.r_hat.max():.3f}; sigma {fit.phantom.parameters[3]:.2f} ± {fit.std[3]:.2f}, "
        f"sampled {low:.2f} to {high:.2f}, true {truth.parameters[3]}",
        flush=True,
    )


def samples() -> None:
    """The CPU time includes the fit and any compilation."""
    paper, one = eit.Setup.load("paper"), eit.Phantom(0.7, [eit.Circle(0.3, 0.4, 0.2, 1.4)])
    sampled("one circle, 0.3% noise", eit.Model(paper), one, 0.003)
    sampled("one circle, 3% noise, JAX", eit.Model(paper, "jax"), one, 0.03)


PARTS = {
    part.__name__: part for part in (coverage, images, cost, chests, breaths, segments, samples)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
