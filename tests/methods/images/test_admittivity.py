"""Images of admittivity, and of its change with frequency."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import shared

BACKGROUND = 1 + 0.3j
# One object differs in conductivity alone, and the other in permittivity alone.
PAIR = eit.Phantom(
    BACKGROUND, [eit.Circle(0.22, 0.45, 0.1, 1.5 + 0.3j), eit.Circle(0.22, -0.3, -0.35, 1 + 0.8j)]
)


def centre(image, values):
    return np.average(
        image.mesh.centroids, axis=0, weights=image.mesh.areas * (values > values.max() / 2)
    )


@pytest.fixture(scope="module")
def frames(source):
    return source.simulate(PAIR, noise=1e-4, seed=0), source.simulate(eit.Phantom(BACKGROUND))


@pytest.mark.parametrize(
    "options", [{}, {"reference": None}, {"linear": True}, {"method": "greit"}], ids=str
)
@pytest.mark.slow
def test_conductivity_and_permittivity_are_told_apart(model, frames, options, tmp_path):
    rng = np.random.default_rng(0)
    gains = 1 if "reference" in options else np.exp(1j * rng.normal(0, 0.2, 208))
    data, empty = gains * np.array(frames)
    eit.image(model, data, **{"reference": empty} | options, admittivity=True).save(
        tmp_path / "a.mat"
    )
    image = eit.Image.load(tmp_path / "a.mat")
    assert image.status == "converged"
    assert centre(image, image.change.real) == pytest.approx([0.45, 0.1], abs=0.06)
    assert centre(image, image.change.imag) == pytest.approx([-0.3, -0.35], abs=0.06)
    labels = " ".join(axes.get_ylabel() for axes in eit.plot(image).axes)
    assert "conductivity" in labels and "permittivity" in labels


@pytest.mark.parametrize("admittivity", [False, True])
def test_a_frequency_difference_needs_neither_an_empty_tank_nor_the_right_outline(
    model, admittivity
):
    oval = eit.Model(replace(model.setup, domain=eit.Oval(1.05, 0.95)), quality="paper")
    low, high = (
        oval.simulate(
            eit.Phantom(background, [eit.Circle(0.2, 0.4, -0.3, sigma)]), noise=1e-4, seed=k
        )
        for k, (background, sigma) in enumerate([(1 + 0.02j, 0.5 + 0.05j), (1.2 + 0.1j, 1 + 0.3j)])
    )
    image = eit.image(
        model, high, reference=low, frequency_difference=True, admittivity=admittivity
    )
    assert image.status == "converged"
    assert np.linalg.norm(centre(image, np.abs(image.change)) - [0.4, -0.3]) < 0.1
    far = np.linalg.norm(image.mesh.centroids - [0.4, -0.3], axis=1) > 0.6
    assert np.abs(image.change[far]).mean() < 0.04  # where the background changed by 0.2


@pytest.mark.slow
def test_a_chest_keeps_the_phase_of_its_change(models):
    model, rod = models("adult"), eit.Circle(0.03, 0.08, 0.0, 0.3 + 0.15j)
    data, empty = (model.simulate(eit.Phantom(0.3 + 0.03j, shapes)) for shapes in ([rod], []))
    image = eit.image(model, data, reference=empty, admittivity=True)
    assert centre(image, image.change.imag) == pytest.approx([rod.x, rod.y], abs=0.02)
    assert np.abs(image.change.real).max() < 0.4 * image.change.imag.max()


def test_what_cannot_be_done_is_refused(model, frames):
    sweep = eit.Measurement(np.array(frames), frequencies=[1e3, 1e5])
    for data, options, words in [
        (frames[0], {"segment": True, "admittivity": True}, "conductivity alone"),
        (frames[0], {"frequency_difference": True}, "another frequency"),
        (sweep, {"admittivity": True}, "are a sweep"),
    ]:
        with pytest.raises(eit.InputError, match=words):
            eit.image(model, data, **options)


def test_a_real_tanks_conductivity_is_as_without_the_phase(models):
    data = eit.read(shared("data/eidors/iirc_data_2006.mat"), frames="1,30,60", admittivity=True)
    real, whole = (eit.image(models(quality="paper"), data, admittivity=a) for a in (False, True))
    assert np.corrcoef(real.change.ravel(), whole.change.real.ravel())[0, 1] > 0.98
