"""GREIT's map against its definition, and the figures of merit against a closed form."""

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.result.images.figures_of_merit import figures_of_merit


def frames(source, *circles):
    return np.array([source.simulate(eit.Phantom(1.0, [circle])) for circle in circles])


@pytest.mark.parametrize("figure", [0.5, 1.5])
def test_the_noise_figure_is_what_noisy_frames_show(model, source, empty, figure):
    (data,), rng = frames(source, eit.Circle(0.1, 0, 0, 1.2)), np.random.default_rng(0)
    noise = 1e-4 * rng.standard_normal((400, len(empty)))
    recording = np.vstack([data, empty * (1 + noise)])
    images = eit.image(model, recording, reference=empty, method="greit", noise_figure=figure)
    (signal, *noisy), areas = images.change, model.mesh.areas / model.mesh.areas.sum()
    of_image = areas @ np.abs(signal) / np.sqrt(areas @ np.var(noisy, axis=0))
    assert np.abs(data / empty - 1).mean() / 1e-4 / of_image == pytest.approx(figure, rel=0.1)


def test_targets_look_alike_at_any_depth(model, source, empty):
    targets = [eit.Circle(0.08, x, 0.1, 1.5) for x in (0.0, 0.3, 0.6)]
    images = eit.image(model, frames(source, *targets), reference=empty, method="greit")
    merits = [image.figures_of_merit(t) for image, t in zip(images, targets, strict=True)]
    assert [m["amplitude_response"] for m in merits] == pytest.approx([1, 1, 1], abs=0.3)
    assert all(abs(m["position_error"]) < 0.06 and m["resolution"] < 0.45 for m in merits)


def test_the_figures_of_merit_of_a_gaussian_spot(source):
    mesh, width = source.mesh, 0.15
    spot = np.exp(-np.sum((mesh.centroids - [0.3, 0]) ** 2, axis=1) / (2 * width**2))
    merit = figures_of_merit(mesh, -spot, 1.0, eit.Circle(0.2, 0.4, 0, 1 / 3))
    assert merit.pop("amplitude_response") == pytest.approx(2 * width**2 / 0.2**2, rel=0.01)
    assert merit.pop("shape_deformation") < 0.04
    expected = {"position_error": 0.1, "resolution": width * np.sqrt(2 * np.log(4)), "ringing": 0}
    assert merit == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "greit", "reference": None}, "reference="),
        ({"method": "greit", "weight": 1}, "noise_figure="),
        ({"method": "greit", "noise_figure": 1e-6}, "ranges from"),
        ({"noise_figure": 1}, "greit"),
    ],
)
def test_bad_options(model, empty, options, words):
    with pytest.raises(eit.InputError, match=words):
        eit.image(model, 1.01 * empty, **{"reference": empty} | options)


def test_the_amplitude_response_converts_to_that_of_adler_et_al(source):
    """Theirs is 1 for an image that is Δσ/σ inside the target, at any contrast."""
    mesh, target = source.mesh, eit.Circle(0.3, 0.2, 0, 4.0)
    inside = np.linalg.norm(mesh.centroids - [0.2, 0], axis=1) < 0.3
    change = 3.0 * inside * np.pi * 0.3**2 / mesh.areas[inside].sum()
    ours = figures_of_merit(mesh, change, 1.0, target)["amplitude_response"]
    assert ours * 2 * 1.0 / (4.0 + 1.0) == pytest.approx(1)
