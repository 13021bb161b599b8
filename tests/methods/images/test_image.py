"""Images of simulated bodies against what was simulated."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, assert_refused, relative, run_eit, small_mesh
from eit_fenicsx.inverse import solve
from eit_fenicsx.methods.images import iteration
from eit_fenicsx.problem.bodies.domain import pixel_centres
from files.samples import passive_rows

CIRCLE = eit.Circle(0.25, 0.4, 0.2, 2.0)
PAIR = eit.Phantom(1.0, [eit.Circle(0.25, 0.4, 0.3, 100.0), eit.Circle(0.3, -0.3, -0.3, 0.01)])


@pytest.fixture(scope="module")
def data(source):
    return source.simulate(eit.Phantom(1.0, [CIRCLE]), noise=1e-4, seed=0)


def inside(points, circle):
    return np.linalg.norm(points - [circle.x, circle.y], axis=-1) < circle.r


def centre(image):
    """Of the upper half of the largest change."""
    size = np.abs(image.change)
    weights = image.mesh.areas * (size > size.max() / 2)
    return np.average(image.mesh.centroids, axis=0, weights=weights)


def assert_shows_the_circle(image, scale=1.0, sigma=1.0):
    within, areas = inside(image.mesh.centroids / scale, CIRCLE), image.mesh.areas
    assert image.status == "converged"
    assert centre(image) / scale == pytest.approx([CIRCLE.x, CIRCLE.y], abs=0.05)
    means = [np.average(image.conductivity[k], weights=areas[k]) / sigma for k in (within, ~within)]
    assert means == [pytest.approx(2.0, rel=0.2), pytest.approx(1.0, rel=0.05)]


@pytest.mark.parametrize("prior", ["smoothness", "noser", "tv"])
def test_a_difference_image(model, data, empty, prior):
    assert_shows_the_circle(eit.image(model, data, reference=empty, prior=prior))


def test_an_absolute_image(model, data):
    image = eit.image(model, data)
    assert_shows_the_circle(image)
    assert not image.is_difference


def test_total_variation_comes_closest_to_a_step(model, data, empty):
    truth = np.where(inside(model.mesh.centroids, CIRCLE), 2.0, 1.0)
    smooth, sharp = (eit.image(model, data, reference=empty, prior=p) for p in ("smoothness", "tv"))
    errors = [model.mesh.areas @ np.abs(image.conductivity - truth) for image in (smooth, sharp)]
    assert errors[1] < 0.7 * errors[0]


@pytest.mark.fenicsx
def test_both_backends_give_one_image(model, data, empty):
    models = (eit.Model(model.setup, b, mesh=model.mesh, order=1) for b in ("fenicsx", "jax"))
    ours, theirs = (eit.image(m, data, reference=empty, max_iterations=2) for m in models)
    assert relative(ours.change, theirs.change) < 1e-4


def test_the_weight_follows_the_noise_and_can_be_set(model, source, data, empty):
    chosen = eit.image(model, data, reference=empty)
    stiff = eit.image(model, data, reference=empty, weight=1e4 * chosen.weight)
    noisy = source.simulate(eit.Phantom(1.0, [CIRCLE]), noise=1e-2, seed=0)
    blurred = eit.image(model, noisy, reference=empty)
    assert stiff.weight == pytest.approx(1e4 * chosen.weight)
    assert max(stiff.change.max(), blurred.change.max()) < 0.7 * chosen.change.max()
    assert centre(blurred) == pytest.approx([CIRCLE.x, CIRCLE.y], abs=0.1)


def test_stated_noise_discounts_a_bad_value(model, data, empty):
    spoilt, deviations = data.copy(), np.full(len(data), 1e-4 * data.std())
    spoilt[17], deviations[17] = 3 * data[17], 10 * data[17]
    assert_shows_the_circle(eit.image(model, spoilt, reference=empty, noise=deviations))


def test_a_small_sample_at_a_small_current(model, data, empty):
    """Lengths times 0.01, σ times 50 and the current times 0.01 make the voltages 1/50."""
    protocol = eit.Protocol.standard(16, current=1e-5)
    setup = eit.Setup(eit.Disk(0.01, 0.01), eit.Electrodes(16, 0.002, 1e-5), protocol)
    mesh = eit.Mesh(0.01 * model.mesh.points, model.mesh.cells, model.mesh.electrodes)
    image = eit.image(eit.Model(setup, mesh=mesh, order=1), data / 50, reference=empty / 50)
    assert_shows_the_circle(image, scale=0.01, sigma=50.0)


def test_gains_of_the_channels_and_missing_values(model, data, empty):
    gains = np.random.default_rng(0).uniform(0.7, 1.5, len(data))
    measured = np.where(np.arange(len(data)) % 11, gains * data, np.nan)
    image = eit.image(model, measured, reference=gains * empty)
    assert_shows_the_circle(image, sigma=image.background)
    assert eit.image(model, measured).status == "poor_fit"


def test_shuffled_data_are_a_poor_fit(model, data, empty):
    shuffled = np.random.default_rng(0).permutation(data)
    assert eit.image(model, shuffled, reference=empty, linear=True).status == "poor_fit"


def test_a_ball_between_two_rings_of_electrodes():
    electrodes = eit.Electrodes(16, 0.25, 0.02, rings=[0.3, 0.7])
    setup = eit.Setup(eit.Cylinder(1.0, 1.0), electrodes, eit.Protocol.standard(16, "skip-2"))
    model = eit.Model(setup, mesh=eit.Mesh.generate(setup, "paper", 0.2), order=1)
    within = np.linalg.norm(model.mesh.centroids - [0.4, 0.2, 0.5], axis=1) < 0.3
    data, empty = (model.simulate(np.where(within, sigma, 1.0)) for sigma in (0.5, 1.0))
    image = eit.image(model, data, reference=empty)
    assert image.status == "converged"
    assert centre(image) == pytest.approx([0.4, 0.2, 0.5], abs=0.07)


def test_no_change_gives_no_image_and_no_object(model, source, empty):
    assert np.abs(eit.image(model, empty, reference=empty).change).max() < 1e-9
    noisy = source.simulate(eit.Phantom(1.02), noise=1e-3, seed=0)
    image = eit.image(model, noisy, reference=empty, segment=True)
    assert (image.status, image.pixels().any()) == ("converged", False)
    assert image.conductivity == pytest.approx(1.02 * image.background, rel=5e-3)


def test_iterations_that_run_out_are_reported(model, source, empty):
    image = eit.image(model, source.simulate(PAIR), reference=empty, max_iterations=1)
    assert (image.status, image.iterations) == ("not_converged", 1)
    assert image.conductivity.min() > 0


def test_metal_and_plastic_are_segmented(model, source, empty):
    data = source.simulate(PAIR, noise=1e-3, seed=0)
    image = eit.image(model, data, reference=empty, segment=True)
    assert image.status == "converged"
    views = [(image.pixels(64), pixel_centres(model.setup.domain, 64))]
    for labels, points in [*views, (image.segments, model.mesh.centroids)]:
        for label, circle in zip((2, 1), PAIR.shapes, strict=True):
            found, true = labels == label, inside(points, circle)
            assert (found & true).sum() > 0.8 * (found | true).sum()


def test_a_body_that_is_no_disk_and_away_from_the_origin(model):
    meshes = (model.mesh, eit.Mesh.generate(model.setup, "paper", 0.04))
    coarse, fine = (
        eit.Model(
            model.setup, mesh=eit.Mesh(m.points * [1, 0.6] + 5, m.cells, m.electrodes), order=1
        )
        for m in meshes
    )
    circle = eit.Circle(0.2, 5.4, 5.1, 0.01)
    data, empty = (fine.simulate(eit.Phantom(1.0, shapes)) for shapes in ([circle], []))
    image = eit.image(coarse, data, reference=empty, segment=True)
    found, true = image.segments == 1, inside(coarse.mesh.centroids, circle)
    assert (found & true).sum() > 0.8 * ((image.segments > 0) | true).sum()


@pytest.fixture(scope="module")
def recording(source):
    places = 0.5 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    phantoms = (eit.Phantom(1.0, [eit.Circle(0.15, *place, 0.5)]) for place in places)
    return places, np.array([source.simulate(p, noise=1e-4, seed=0) for p in phantoms])


def test_a_recording_follows_its_object_past_a_lost_frame(model, empty, recording):
    places, frames = recording
    frames = np.insert(frames, 2, np.nan, axis=0)
    frames[0, 7] = np.nan
    image = eit.image(model, frames, reference=empty)
    assert np.array([centre(image[k]) for k in (0, 1, 3, 4)]) == pytest.approx(places, abs=0.05)
    assert np.isnan(image[2].change).all()
    assert np.array([f.change for f in image]) == pytest.approx(image.change, nan_ok=True)
    assert all(word in " ".join(image.warnings) for word in ("no image", "from the rest"))


def test_a_gap_in_one_frame_leaves_the_other_frames_whole(model, empty, recording):
    places, frames = recording
    gappy = frames.copy()
    gappy[0, (passive_rows() == 5).any(axis=1)] = np.nan  # the electrode next to frame 1's object
    whole, image = (eit.image(model, f, reference=empty, weight=1.0) for f in (frames, gappy))
    without = eit.image(model, frames + 0 * gappy[0], reference=empty, weight=1.0)
    assert relative(image[1].change, whole[1].change) < 0.2 * relative(
        without[1].change, whole[1].change
    )
    assert centre(image[0]) == pytest.approx(places[0], abs=0.05)


def test_widened_errors_are_bounded_and_reported_and_iterations_are_not_capped(
    model, data, empty, monkeypatch
):
    def never_done(self, settings):
        return replace(self, iterations=self.iterations + settings.max_iterations)

    monkeypatch.setattr(iteration, "minimise", never_done)
    monkeypatch.setattr(solve, "minimise", never_done)
    image = eit.image(model, data, reference=empty, max_iterations=500, noise=0)
    assert (image.status, image.iterations) == ("not_converged", 500)
    assert "raised 16-fold" in image.warnings[-1]
    assert not image.options["noise_stated"]


def test_a_recording_without_a_reference_is_relative_to_its_mean(model, recording):
    image = eit.image(model, recording[1])
    assert np.abs(np.log(image.conductivity / image.background).mean(axis=0)).max() < 1e-9
    assert centre(image[1]) == pytest.approx(recording[0][1], abs=0.05)


def test_a_long_recording_is_never_held_as_images(model, empty, recording, tmp_path):
    frames = np.tile(recording[1], (1000, 1))
    tracemalloc.start()
    eit.image(model, frames, reference=empty).save(tmp_path / "all.npy", pixels=16)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 8 * len(frames) * len(model.mesh.cells)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"prior": "smooth"}, "smoothness"),
        ({"weight": 0}, "positive"),
        ({"segment": True, "linear": True}, "not linear"),
        ({"prior": "tv", "linear": True}, "not linear"),
        ({"segment": True, "weight": 1}, "own prior"),
        ({"noise": -1.0}, "noise"),
        ({"max_iterations": -1}, "max_iterations"),
    ],
)
def test_bad_options_are_refused(model, data, empty, options, words):
    with pytest.raises(eit.InputError, match=words):
        eit.image(model, data, reference=empty, **options)


def test_too_few_values_are_refused(model, data, empty):
    with pytest.raises(eit.InputError, match="too few"):
        eit.image(model, np.where(np.arange(len(data)) < 2, data, np.nan), reference=empty)


@pytest.mark.slow
def test_the_command_writes_each_output_and_fails_with_the_fit(data, empty, tmp_path):
    np.savetxt(tmp_path / "data.csv", data)
    np.savetxt(tmp_path / "empty.csv", empty)
    command = ("image", "data.csv", "--reference", "empty.csv", "--quality", "paper")
    result = run_eit(*command, "-o", "a.npy", "-o", "a.mat", "--pixels", 10, "--json", cwd=tmp_path)
    assert (result.returncode, json.loads(result.stdout)["status"]) == (0, "converged")
    pixels = np.load(tmp_path / "a.npy")
    assert np.unravel_index(np.nanargmax(pixels), (10, 10)) in [(3, 6), (3, 7), (4, 6), (4, 7)]
    assert np.array_equal(eit.Image.load(tmp_path / "a.mat").pixels(10), pixels, equal_nan=True)
    result = run_eit(*command, "-o", "a.npy", "--max-iterations", 0, cwd=tmp_path)
    assert (result.returncode, "not_converged" in result.stdout) == (1, True)
    assert_refused(run_eit(*command, "-o", "a.jpg", cwd=tmp_path), "a.jpg", ".png")


def test_a_large_common_change_in_a_body_that_is_far_from_its_model():
    """As in wetted sand: a layered body becomes four times as conductive, and its top more so."""
    model = eit.Model(SMALL, mesh=small_mesh(), order=1)
    y = model.mesh.centroids[:, 1] / 0.2
    dry, z = np.exp(-1.2 * y), SMALL.electrodes.impedances
    wet = model.simulate(dry * 4 * np.exp(0.3 * y), contact_impedance=z / 4)
    image = eit.image(model, wet, reference=model.simulate(dry))
    ratios = image.conductivity / (image.conductivity - image.change)
    assert image.status == "converged"
    assert np.average(np.log(ratios), weights=model.mesh.areas) == pytest.approx(
        np.log(4), abs=0.15
    )
    assert ratios[y > 0.3].mean() > 1.15 * ratios[y < -0.3].mean()
