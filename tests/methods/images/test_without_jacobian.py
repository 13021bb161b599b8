"""Images in too little memory for a Jacobian, against the same ones from a stored Jacobian."""

import functools
import pickle

import numpy as np
import pytest
from scipy import sparse

import eit_fenicsx as eit
from cases import relative
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.inverse.approximation_errors import CRUDE, FLOOR, image_errors
from eit_fenicsx.inverse.large import image_size
from eit_fenicsx.inverse.large.coarse_cells import CoarseCells
from eit_fenicsx.inverse.noise.stated import read_noise
from eit_fenicsx.mesh.mesh import neighbours
from eit_fenicsx.methods.images.changes import Changes
from eit_fenicsx.storage import memory

slow = pytest.mark.slow
MARKS = {"fenicsx": [pytest.mark.fenicsx], "jax": [slow]}


@functools.cache
def tank(count=16, backend=None):
    electrodes = eit.Electrodes(count, np.pi / count, 1e-2)
    setup = eit.Setup(eit.Disk(1.0), electrodes, eit.Protocol.standard(count, current=1e-6))
    return eit.Model(setup, backend, mesh=eit.Mesh.generate(setup, "paper", 0.06), order=1)


def measure(model, x=0.3, sigma=2.0, seed=1):
    """A frame with a round object, and its reference."""
    centre = [x, 0.4, 0.6][: model.mesh.dim]
    is_inside = np.linalg.norm(model.mesh.centroids - centre, axis=1) < 0.25
    bodies = np.where(is_inside, sigma, 1), np.ones(len(is_inside), type(sigma))
    return [model.simulate(s, noise=1e-4, seed=k) for s, k in zip(bodies, (seed, 0), strict=True)]


@pytest.fixture
def both(monkeypatch):
    """Makes an image as usual, and then in 1 MB. So few readings also leave few coarse cells."""

    def both(model, data, readings=128, **options):
        stored = eit.image(model, data, **options)
        with monkeypatch.context() as patch:
            patch.setattr(memory, "find_memory_limit", lambda: 1e6)
            patch.setattr(image_size, "_FEWEST", readings)
            image = eit.image(model, data, **options)
        assert (stored.options["jacobian"], image.options["jacobian"]) == ("stored", "products")
        assert "products" in image.warnings[-1] and image.status == stored.status
        return image, stored

    return both


def assert_alike(image, stored, bars=0.2):
    root, is_shown = np.sqrt(image.mesh.areas), np.isfinite(stored.change)
    assert np.array_equal(np.isfinite(image.change), is_shown)
    assert relative(*((root * i.change)[is_shown] for i in (image, stored))) < 0.02
    assert image.weight == pytest.approx(stored.weight, rel=0.1)
    assert image.relative_residual == pytest.approx(stored.relative_residual, rel=0.1, abs=FLOOR)
    is_free = is_shown & (abs(stored.std) > 0)
    low, middle, high = np.quantile(
        abs(image.std[is_free] / stored.std[is_free]), [0.05, 0.5, 0.95]
    )
    assert abs(middle - 1) < bars and low > 0.5 and high < 2


@pytest.mark.parametrize("backend", [pytest.param(b, marks=m) for b, m in MARKS.items()])
def test_a_linear_image_is_that_of_the_stored_jacobian(both, backend):
    frame, empty = measure(model := tank(16, backend))
    image, stored = both(model, frame, reference=empty, linear=True)
    assert image.status == "converged"
    assert_alike(image, stored)


def test_a_frame_that_equals_its_reference_shows_nothing(both):
    _, empty = measure(model := tank())
    image, _ = both(model, empty, reference=empty)
    assert abs(image.change).max() < 1e-9


class Differences(eit.Prior):
    def __init__(self, power=1):
        self.power = power

    def regulariser(self, mesh, x):
        (a, b), cells = neighbours(mesh), sparse.eye_array(len(x), format="csr")
        jumps = cells[a] - cells[b]
        return sparse.vstack([jumps if self.power == 1 else jumps.T @ jumps, 0.1 * cells])


KERNEL = eit.GaussianPrior.from_kernel(
    lambda a, b: 0.05 * np.exp(-np.sum((a[:, None] - b) ** 2, axis=2) / 0.5)
)


@slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reference": None},
        {"reference": None, "linear": True},
        {"prior": "noser"},
        {"prior": "tv"},
        {"prior": Differences()},
        {"prior": KERNEL, "linear": True},
        {"weight": 30.0, "noise": 1e-4},
        {"bounds": (0.9, 1.6)},
        {"within": "upper"},
        {"admittivity": True},
    ],
    ids=lambda options: "-".join(
        f"{k}={v if isinstance(v, str) else ''}" for k, v in options.items()
    ),
)
def test_each_kind_of_image_is_that_of_the_stored_jacobian(both, options):
    model = tank()
    frame, empty = measure(model, sigma=2 + 0.5j if "admittivity" in options else 2.0)
    options = options | ({"within": model.mesh.centroids[:, 1] > 0} if "within" in options else {})
    assert_alike(*both(model, frame, **{"reference": empty} | options))


@slow
@pytest.mark.fenicsx
def test_a_nonlinear_image_in_3d_is_that_of_the_stored_jacobian(both):
    electrodes = eit.Electrodes(16, 0.3, 1e-2, rings=[0.4, 0.9])
    setup = eit.Setup(eit.Cylinder(1.0, 1.3), electrodes, eit.Protocol.standard(16))
    model = eit.Model(setup, "fenicsx", mesh=eit.Mesh.generate(setup, "paper", 0.15), order=1)
    frame, empty = measure(model)
    assert_alike(*both(model, frame, reference=empty))


@slow
@pytest.mark.parametrize(
    "options", [{"linear": True}, {}, {"reference": None}, {"admittivity": True, "linear": True}]
)
def test_combinations_of_many_values_give_the_image_of_them_all(both, options):
    frame, empty = measure(model := tank(24), sigma=2 + 0.5j if "admittivity" in options else 2.0)
    frame[[3, 200]] = np.nan
    image, stored = both(model, frame, 200, **{"reference": empty} | options)
    assert "502 values enter as" in image.warnings[-1]
    assert_alike(image, stored)


@slow
@pytest.mark.parametrize(
    ("count", "readings", "frames"), [(16, 128, 6), (16, 128, 120), (24, 200, 6)]
)
def test_a_recording_with_gaps_is_saved_and_drawn(both, tmp_path, count, readings, frames):
    model, places = tank(count), np.linspace(-0.4, 0.4, frames)
    recording, empties = np.swapaxes(
        [measure(model, x, seed=k + 1) for k, x in enumerate(places)], 0, 1
    )
    recording[1, 5:9] = recording[4, 100] = recording[2] = np.nan
    image, stored = both(model, recording, readings, reference=empties[0])
    assert_alike(image, stored)
    image.save(tmp_path / "image.mat")
    for copy in (eit.Image.load(tmp_path / "image.mat"), pickle.loads(pickle.dumps(image))):
        assert copy.options["jacobian"] == "products"
        assert np.allclose(copy.std, image.std, equal_nan=True)
    eit.plot(image[1], tmp_path / "image.png")


@slow
def test_values_that_are_left_out_hold_white_errors_to_their_size(monkeypatch):
    _, empty = measure(model := tank(48))
    table, size = np.random.default_rng(0).standard_normal((48, 48)), 2e-3 * np.std(empty)
    # A reciprocal pair errs alike, as the mean of two independent errors of that size would.
    frame = empty + size / 2 * (table + table.T)[*model.setup.protocol.pairs.T]
    monkeypatch.setattr(memory, "find_memory_limit", lambda: 1e6)
    monkeypatch.setattr(image_size, "_FEWEST", 200)
    changes = Changes.of(prepare(model, frame, empty), None)
    white = image_errors(changes.state, changes.sample, CRUDE).components["white"].hyperprior
    assert white.typical == pytest.approx(size, rel=0.15)
    assert white.freedom > 48 * 45 / 2 - 200


@slow
def test_what_the_combinations_leave_out_still_counts_as_a_poor_fit(both):
    _, empty = measure(model := tank(24))
    table = np.random.default_rng(0).standard_normal((24, 24))
    nonsense = 1e-10 * (table + table.T)[*model.setup.protocol.pairs.T]  # but reciprocal
    image, stored = both(model, empty + nonsense, 100, reference=empty, linear=True)
    assert image.status == "poor_fit"
    assert image.relative_residual == pytest.approx(stored.relative_residual, rel=0.1, abs=FLOOR)


@pytest.mark.parametrize(
    ("options", "name"),
    [({"segment": True}, "Segmentation"), ({"method": "greit"}, "GREIT")],
)
def test_what_needs_a_stored_jacobian_is_refused_by_name(monkeypatch, options, name):
    frame, empty = measure(model := tank(40))
    monkeypatch.setattr(memory, "find_memory_limit", lambda: 2e8)
    with pytest.raises(eit.InputError, match=f"{name} stores a Jacobian.* 1,480 values.*plain"):
        eit.image(model, frame, reference=empty, **options)
    monkeypatch.setattr(memory, "find_memory_limit", lambda: 1e8)
    with pytest.raises(eit.InputError, match="more memory"):
        eit.image(model, frame, reference=empty)


def test_a_covariance_that_cannot_fit_is_refused_before_it_is_made(monkeypatch):
    class Rig(eit.NoiseModel):
        def covariance(self, frame):
            pytest.fail("It was asked for.")

    monkeypatch.setattr(memory, "find_memory_limit", lambda: 1e10)
    with pytest.raises(eit.InputError, match="covariance of the noise in 64,768 values"):
        read_noise(Rig(), np.ones(64768), np.ones(64768, bool))


def test_a_prior_that_coarse_cells_cannot_stand_for_is_refused(monkeypatch):
    frame, empty = measure(model := tank())
    monkeypatch.setattr(memory, "find_memory_limit", lambda: 1e6)
    with pytest.raises(eit.InputError, match="first differences"):
        eit.image(model, frame, reference=empty, prior=Differences(2))


def test_coarse_cells_keep_the_energy_of_a_uniform_gradient():
    mesh = tank().mesh
    coarse, (a, b) = CoarseCells.of(mesh, 200), neighbours(mesh)
    cells = sparse.eye_array(len(mesh.cells), format="csr")
    jumps, x = cells[a] - cells[b], mesh.centroids[:, 0]
    R = coarse.coarsen(jumps.T @ jumps)
    assert 190 <= R.shape[1] <= 200
    assert np.sum((R @ (coarse.average @ x)) ** 2) == pytest.approx(np.sum((jumps @ x) ** 2), 0.1)
