"""The user's prior, bounds, region and noise, through the public interface alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import expit

import eit_fenicsx as eit
from cases import INPUTS, relative, run_eit
from eit_fenicsx.inverse.priors.learnt import moments_on

ROD = eit.Phantom(1.0, [eit.Circle(0.25, 0.4, 0.2, 2.0)])


class Neighbours(eit.Prior):
    """The squared differences between nearby cells, at an arbitrary scale."""

    def __init__(self, scale=1.0):
        self.scale = scale

    def regulariser(self, mesh, x):
        near = KDTree(mesh.centroids).query(mesh.centroids, 4)[1]
        cells = sparse.eye_array(len(x), format="csr")
        return self.scale * sparse.vstack([cells - cells[near[:, k]] for k in (1, 2, 3)])

    def penalty(self, mesh, x):
        return np.sum((self.regulariser(mesh, x) @ x) ** 2)


def member(rng):
    """A body with a resistive layer and a conductive disk, whose soft edges move a little."""
    level, x, y = rng.normal([0.35, 0, -0.4], 0.02)
    layer, disk = rng.normal([-0.7, 0.7], 0.2)

    def sigma(points):
        depths = points[:, 1] - level, 0.25 - np.hypot(points[:, 0] - x, points[:, 1] - y)
        return np.exp([layer, disk] @ expit(np.array(depths) / 0.02))

    return sigma


@pytest.fixture(scope="module")
def rod(source):
    return source.simulate(ROD, noise=1e-3, seed=0)


def peak(image):
    return image.mesh.centroids[np.argmax(image.change)]


@pytest.mark.parametrize("options", [{}, {"linear": True}])
@pytest.mark.parametrize("has_reference", [False, True])
def test_a_prior_from_samples_halves_the_error(model, source, empty, options, has_reference):
    rng, points = np.random.default_rng(0), model.mesh.centroids
    prior = eit.GaussianPrior.from_samples([member(rng)(points) for _ in range(300)])
    body = member(rng)
    data = source.simulate(body(source.mesh.centroids), noise=1e-3, seed=0)
    options = options | {"reference": empty if has_reference else None}
    plain, learnt = (eit.image(model, data, prior=p, **options) for p in ("smoothness", prior))
    errors = [relative(image.conductivity, body(points)) for image in (plain, learnt)]
    assert learnt.status == "converged"
    assert errors[1] < errors[0] / 2
    assert (
        0.4
        < np.sqrt(np.mean((learnt.conductivity - body(points)) ** 2) / np.mean(learnt.std**2))
        < 2
    )


def test_a_learnt_prior_does_not_paint_over_what_it_never_saw(model, rod, empty):
    points, rng = model.mesh.centroids, np.random.default_rng(0)
    samples = np.exp(rng.normal(0, 0.2, (50, 1)) * points[:, 0])
    image = eit.image(model, rod, reference=empty, prior=eit.GaussianPrior.from_samples(samples))
    assert image.status == "converged"
    assert peak(image) == pytest.approx([0.4, 0.2], abs=0.1)


def test_a_kernel_has_its_covariance_and_finds_a_rod(model, rod, empty):
    def kernel(a, b):
        return 0.1 * np.exp(-cdist(a, b, "sqeuclidean") / 0.3**2)

    prior, points = eit.GaussianPrior.from_kernel(kernel), model.mesh.centroids
    root = moments_on(prior, model.mesh)[1]
    assert np.abs(root[:50] @ root.T - kernel(points[:50], points)).max() < 1e-4
    image = eit.image(model, rod, reference=empty, prior=prior)
    assert (image.status, image.options["prior"]) == ("converged", "GaussianPrior")
    assert peak(image) == pytest.approx([0.4, 0.2], abs=0.1)


def test_a_prior_of_ones_own_works_at_any_scale_and_is_saved(model, rod, empty, tmp_path):
    image, scaled = (
        eit.image(model, rod, reference=empty, prior=Neighbours(scale)) for scale in (1, 1e3)
    )
    assert image.status == "converged"
    assert peak(image) == pytest.approx([0.4, 0.2], abs=0.1)
    assert relative(scaled.change, image.change) < 1e-3
    assert scaled.weight == pytest.approx(image.weight / 1e6, rel=1e-2)
    image.save(tmp_path / "own.mat")
    loaded = eit.Image.load(tmp_path / "own.mat")
    assert loaded.options["prior"] == "Neighbours"
    assert np.array_equal([loaded.conductivity, loaded.std], [image.conductivity, image.std])


@pytest.mark.parametrize("prior", ["smoothness", "tv"])
def test_bounds_hold_and_bring_the_image_nearer(model, rod, empty, prior):
    truth = ROD.conductivity(model.mesh.centroids)
    free, bounded = (
        eit.image(model, rod, reference=empty, prior=prior, bounds=b) for b in (None, (0.95, 2.05))
    )
    assert bounded.status == "converged"
    assert 0.95 <= bounded.conductivity.min() < bounded.conductivity.max() <= 2.05
    assert relative(bounded.conductivity, truth) < relative(free.conductivity, truth) * 1.05


@pytest.mark.parametrize("options", [{}, {"linear": True}])
def test_nothing_changes_outside_a_mask(model, rod, empty, options):
    mask = np.linalg.norm(model.mesh.centroids - [0.4, 0.2], axis=1) < 0.35
    free, held = (eit.image(model, rod, reference=empty, within=m, **options) for m in (None, mask))
    truth = ROD.conductivity(model.mesh.centroids)
    assert held.status == "converged"
    assert not held.change[~mask].any() and not held.std[~mask].any()
    assert relative(held.conductivity, truth) < relative(free.conductivity, truth)


def test_a_region_is_named_less_what_covers_it(model):
    pipe = eit.Region("Pipe", 2.0, eit.Circle(0.5, 0.1, 0.0, 1.0))
    core = eit.Region("core", 0.5, eit.Circle(0.15, 0.0, 0.0, 1.0))
    setup = replace(model.setup, regions=[pipe, core], background=1.0)
    own = eit.Model(setup, mesh=eit.Mesh.generate(setup, "paper", 0.08), order=1)
    frames = [own.simulate(eit.Phantom(1.0, s)) for s in ([eit.Circle(0.1, 0.35, 0.1, 1.0)], [])]
    image = eit.image(own, frames[0], reference=frames[1], within="pipe")
    x, y = own.mesh.centroids.T
    changed = np.abs(image.change) > 1e-12
    assert np.array_equal(changed, (np.hypot(x - 0.1, y) < 0.5) & (np.hypot(x, y) > 0.15))


def common_mode(size):
    """Each drive's values share an error that is thirty times their own."""
    return size**2 * (np.kron(np.eye(16), np.ones((13, 13))) + np.eye(208) / 30**2)


@pytest.mark.slow
def test_a_covariance_takes_out_a_common_mode(model, source, empty):
    clean = source.simulate(ROD)
    covariance = common_mode(0.02 * clean.std())
    data = np.random.default_rng(0).multivariate_normal(clean, covariance, method="cholesky")

    class Rig(eit.NoiseModel):
        def covariance(self, frame):
            return covariance

    truth, deviations = ROD.conductivity(model.mesh.centroids) - 1, np.diag(covariance) ** 0.5
    white, diagonal, full, own = (
        eit.image(model, data, reference=empty, noise=noise)
        for noise in (deviations, np.diag(deviations**2), covariance, Rig())
    )
    assert relative(diagonal.change, white.change) < 1e-9
    assert np.array_equal(own.change, full.change)
    assert relative(full.change, truth) < 0.75 * relative(white.change, truth)
    rough, sharp = (
        eit.invert(source, data, reference=empty, noise=noise, start=ROD)
        for noise in (deviations, covariance)
    )
    assert sharp.status == "converged"
    assert (sharp.std < rough.std / 2).all()
    assert (np.abs(sharp.phantom.parameters - ROD.parameters) < 3 * sharp.std).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": (2, 1)}, "low < high"),
        ({"bounds": 3}, r"\(low, high\)"),
        ({"bounds": (10, 20)}, "far outside the bounds"),
        ({"bounds": (0.5, 2), "linear": True}, "iterated image"),
        ({"within": "lungs"}, "no regions"),
        ({"within": [True, False]}, "for each of the"),
        ({"within": np.arange(5), "segment": True}, "for each of the"),
        ({"noise": np.eye(7)}, r"shape \(208, 208\)"),
        ({"noise": np.tril(np.ones((208, 208)))}, "not symmetric"),
        ({"noise": 2 * np.eye(208) - 1}, "negative eigenvalue"),
        ({"prior": eit.GaussianPrior.from_samples(np.ones((3, 9)))}, "9 cells"),
        ({"prior": eit.GaussianPrior.from_kernel(cdist)}, "no covariance"),
        ({"prior": eit.GaussianPrior.from_kernel(lambda a, b: 1.0)}, "one a pair"),
        ({"prior": Neighbours(np.nan)}, "finite matrix"),
        ({"prior": 5}, "prior"),
    ],
)
def test_bad_input(model, rod, empty, options, cause):
    with pytest.raises(eit.InputError, match=cause):
        eit.image(model, rod, reference=empty, **options)


def test_samples_are_conductivities():
    with pytest.raises(eit.InputError, match=r"sigmas\[1, 0\] is -1"):
        eit.GaussianPrior.from_samples([[1, 1], [-1, 1]])


@pytest.mark.slow
def test_the_command_takes_bounds_and_a_region(tmp_path):
    region = '[[regions]]\nname = "middle"\nconductivity = 0.2\n'
    region += 'shape = "circle"\nr = 0.08\nx = 0\ny = 0\n'
    text = (INPUTS / "adjacent.toml").read_text().replace("version = 1", "version = 2")
    (tmp_path / "rig.toml").write_text(text + region)
    options = "--setup", "rig.toml", "--bounds", "0.01,0.21", "--within", "middle", "-o", "a.mat"
    result = run_eit("image", INPUTS / "plain.csv", *options, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    image = eit.Image.load(tmp_path / "a.mat")
    assert not image.change[np.linalg.norm(image.mesh.centroids, axis=1) > 0.081].any()
    assert 0.01 <= image.conductivity.min() < 0.1 < image.conductivity.max() <= 0.21
