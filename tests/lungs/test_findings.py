"""Turned belts, and lungs that breathe oddly: each is named, and none is refused."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import shared
from eit_fenicsx.anatomy.recording import simulate_recording
from eit_fenicsx.lungs.images.belt import measure_rotation, turn_belt


def says(words, result):
    return words in " ".join(result.warnings)


@pytest.fixture(scope="module")
def sides(models):
    """What filling the right lung alone, and the left, adds to the frame of the subject `made`."""
    changes = []
    for sign in (-1, 1):
        one = simulate_recording(
            models("adult"), "adult", ventilation=lambda p, s=sign: s * p[:, 0] > 0, size=0.16
        )
        changes.append(np.linalg.lstsq(np.c_[one.times**0, one.filling], one.frames)[0][1])
    return np.array(changes)


@pytest.mark.parametrize("direction", ["clockwise", "counterclockwise"])
@pytest.mark.parametrize("spacing", ["length", "angle"])
def test_a_rotation_is_towards_the_subjects_left(models, direction, spacing):
    setup = models("adult").setup
    belt = replace(setup.electrodes, direction=direction, spacing=spacing)
    model = eit.Model(replace(setup, electrodes=belt), quality="paper")
    turned = turn_belt(model, 90, "")[0]
    assert (measure_rotation(model.setup), measure_rotation(turned.setup)) == (0, 90)
    first = turned.mesh.points[turned.mesh.electrodes[0]].mean(axis=(0, 1))
    assert first[0] > 0.95 * setup.domain.bounds[1, 0]


def test_a_draeger_belt_straddles_the_sternum(models):
    turned, notes = turn_belt(models("adult"), None, "Dräger")
    assert measure_rotation(turned.setup) == 11.25 and "between electrodes 1 and 16" in notes[0]
    assert turn_belt(models("adult"), 0, "Dräger") == (models("adult"), [])


@pytest.mark.slow
@pytest.mark.parametrize(("electrodes", "degrees"), [(4, 90), (8, 180)])
def test_a_turned_belt_is_named_and_put_right(models, made, lungs, electrodes, degrees):
    model = models("adult")
    drive, pair = model.setup.protocol.pairs.T
    rows = {(d, p): k for k, (d, p) in enumerate(zip(drive, pair, strict=True))}
    # Electrode 1 now lies where electrode 1 + `electrodes` did.
    frames = made.frames[:, [rows[(d + electrodes) % 16, (p + electrodes) % 16] for d, p in rows]]
    assert says(f"`rotation={degrees}`", eit.ventilation(model, frames, frame_rate=20))
    found = eit.ventilation(model, frames, frame_rate=20, rotation=degrees)
    assert (found.rotation, found.warnings, lungs.rotation) == (degrees, (), 0)
    assert found.left_share == pytest.approx(lungs.left_share, abs=0.02)
    assert found.centre_of_ventilation == pytest.approx(lungs.centre_of_ventilation, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "lag", "words"), [(1, np.pi / 2, "out of step"), (-0.4, 0, "left lung moves paradox")]
)
def test_odd_breathing_is_a_finding(models, made, parts, sides, size, lag, words):
    phase = np.pi / 2 * made.times
    filling = np.c_[np.cos(phase), size * np.cos(phase - lag)] / 2
    noise = np.random.default_rng(0).normal(0, 1e-3 * np.median(abs(parts[0])), made.frames.shape)
    found = eit.ventilation(models("adult"), parts[0] + filling @ sides + noise, frame_rate=20)
    assert found.status == "converged" and says(words, found) and not says("turned", found)
    assert found.breaths_per_minute == pytest.approx(15, rel=0.03)


@pytest.mark.slow
def test_greit_is_a_second_opinion(models, made, lungs):
    found = eit.ventilation(models("adult"), made.frames, frame_rate=20, method="greit")
    assert (found.status, found.breaths, found.resting) == ("converged", 6, None)
    assert found.tidal.options["method"] == found.pulse.options["method"] == "greit"
    assert found.left_share == pytest.approx(lungs.left_share, abs=2 * found.std["left_share"])


@pytest.mark.slow
def test_a_refusal_can_be_overridden(models, made, parts):
    frames = made.frames - np.outer(made.filling, parts[1])  # the pulse alone
    found = eit.ventilation(models("adult"), frames, frame_rate=20, force=True)
    assert found.status == "poor_fit" and says("overridden", found) and found.tidal is not None


@pytest.mark.slow
def test_the_resting_image_is_within_its_error_bars(made, lungs):
    image = lungs.resting
    misses = np.abs(np.log(image.conductivity / made.resting)) * image.conductivity / image.std
    assert 0.75 < np.average(misses < 1.645, weights=image.mesh.areas) < 0.99
    c = np.cov(np.log(image.conductivity), np.log(made.resting), aweights=image.mesh.areas)
    assert c[0, 1] / np.sqrt(c[0, 0] * c[1, 1]) > 0.7


def test_bad_choices(models, made):
    for options in ({"rotation": np.nan}, {"rotation": 1e3}, {"method": "resting"}):
        with pytest.raises(eit.InputError, match=next(iter(options))):
            eit.ventilation(models("adult"), made.frames, **options)


@pytest.mark.slow
def test_a_real_ventilated_child(models):
    data = eit.read(shared("data/thorax/CHB_CONV05-ref.get"))
    found = eit.ventilation(models("child"), data, frame_rate=44)
    assert found.status == "converged" and not says("turned", found)
    assert 40 < found.breaths_per_minute < 60 and 135 <= found.heart_rate <= 150
