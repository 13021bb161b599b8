from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import PAPER, shared
from eit_fenicsx.methods.fits import reweighting

TRUTH = eit.Phantom(0.7, [eit.Circle(0.3, 0.4, 0.2, 1.4)])
KNOWN = {"sigma": 1.4, "background": 0.7}


@pytest.mark.parametrize(
    ("quality", "kind", "bound"),
    [("default", "fixed", 3e-4), ("default", "general", 0.02), ("fine", "general", 1e-4)],
)
def test_exact_data_without_a_start(models, backend, quality, kind, bound):
    file = np.load(shared("reference/exact_disk.npz"))
    model, fixed = models("paper", backend, quality), KNOWN if kind == "fixed" else None
    fit = eit.invert(model, file[f"{kind}_voltages"][3], fixed=fixed)
    error = fit.phantom.parameters - file[f"{kind}_parameters"][3]
    assert fit.status == "converged"
    assert np.linalg.norm(error) < bound
    assert (np.abs(error) <= 3 * fit.std).all()


@pytest.mark.slow
def test_a_small_faint_circle_does_not_stick_at_the_meshs_scale(models):
    truth = eit.Phantom(0.9, [eit.Circle(0.13, 0.07, 0.02, 1.5)])
    fit = eit.invert(models(), models(quality="fine").simulate(truth))
    r, x, y, sigma, background = fit.phantom.parameters
    assert (x, y, background) == pytest.approx((0.07, 0.02, 0.9), abs=1e-3)
    assert r == pytest.approx(0.13, abs=0.015)
    # What the data fix best is the area times the polarisability.
    strength = r**2 * (sigma - background) / (sigma + background)
    assert strength == pytest.approx(0.13**2 * 0.6 / 2.4, rel=0.01)


def test_missing_values_are_skipped_and_fixed_ones_kept(models):
    data = models().simulate(TRUTH)
    data[::3] = np.nan
    fit = eit.invert(models(), data, fixed={"sigma": 1.4, "X": 0.4})
    assert fit.phantom.parameters == pytest.approx(TRUTH.parameters, abs=1e-6)
    assert (fit.std == 0).tolist() == [False, True, False, True, False]
    assert fit.phantom.shapes[0].x == 0.4


@pytest.mark.slow
def test_every_iterate_is_physical_for_an_insulator_at_the_wall(models):
    truth = eit.Phantom(1.0, [eit.Circle(0.2, 0.0, 0.795, 1e-3)])
    start = eit.Phantom(2.0, [eit.Circle(0.3, 0.3, 0.3, 4.0)])
    fit = eit.invert(models(), models().simulate(truth, noise=0.01, seed=0), start=start)
    assert fit.status == "converged"
    assert fit.phantom.parameters[:3] == pytest.approx([0.2, 0, 0.795], abs=0.02)
    assert fit.history[0].phantom == start
    for step in fit.history:
        r, x, y, sigma, _ = step.phantom.parameters
        assert min(r, sigma, 1 - np.hypot(x, y) - r) > 0


def test_a_start_without_contrast(models):
    start = eit.Phantom(0.7, [eit.Circle(0.1, 0, 0, 0.7)])
    fit = eit.invert(models(), models().simulate(TRUTH), start=start)
    assert fit.phantom.parameters == pytest.approx(TRUTH.parameters, abs=1e-5)


@pytest.mark.parametrize("noise", [0, 1e-2])
def test_an_empty_tank_has_no_anomaly(models, noise):
    fit = eit.invert(
        models(), models(quality="fine").simulate(eit.Phantom(0.7), noise=noise, seed=1)
    )
    assert fit.status == "no_anomaly"
    assert np.isfinite(fit.covariance).all()
    assert fit.std[1:3] == pytest.approx([1, 1])


def test_a_fit_that_is_cut_short_says_so(models):
    assert (
        eit.invert(models(), models().simulate(TRUTH), max_iterations=1).status == "not_converged"
    )


@pytest.mark.slow
def test_auto_counts_circles_and_one_is_a_poor_fit_for_two(models):
    truth = eit.Phantom(1, [eit.Circle(0.25, 0.45, 0.2, 3), eit.Circle(0.2, -0.3, -0.45, 0.2)])
    data = models().simulate(truth, noise=1e-3, seed=0)
    assert eit.invert(models(), data).status == "poor_fit"
    fit = eit.invert(models(), data, circles="auto")
    found = [(shape.x, shape.y, shape.r) for shape in fit.phantom.shapes]  # left to right
    assert fit.status == "converged"
    np.testing.assert_allclose(found, [(-0.3, -0.45, 0.2), (0.45, 0.2, 0.25)], atol=0.02)
    nothing = eit.invert(
        models(), models().simulate(eit.Phantom(1), noise=1e-3, seed=0), circles="auto"
    )
    assert (nothing.status, nothing.phantom.shapes) == ("no_anomaly", ())


def test_two_opposite_circles_are_not_taken_for_their_negative():
    model = eit.Model(eit.Setup.load("paper"))
    truth = eit.Phantom(0.7, [eit.Circle(0.2, 0.1, y, 1.4) for y in (0.5, -0.5)])
    fit = eit.invert(model, model.simulate(truth), circles=2)
    assert fit.phantom.parameters == pytest.approx(truth.parameters, abs=1e-3)


def test_a_numbered_fixed_value_finds_its_shape(models):
    truth = eit.Phantom(1, [eit.Circle(0.15, -0.3, -0.45, 0.2), eit.Circle(0.3, 0.4, 0.2, 3)])
    fit = eit.invert(models(), models().simulate(truth), circles=2, fixed={"sigma_1": 0.2})
    assert fit.phantom.parameters == pytest.approx(truth.parameters, abs=1e-4)


def test_found_shapes_have_a_stated_order_and_a_start_keeps_its_own(models):
    upper, lower = eit.Circle(0.2, 0.1, 0.5, 0.3), eit.Circle(0.2, 0.1, -0.5, 3)
    data, start = models().simulate(eit.Phantom(1, [lower, upper])), eit.Phantom(1, [lower, upper])
    found, kept = eit.invert(models(), data, circles=2), eit.invert(models(), data, start=start)
    assert [s.y for s in found.phantom.shapes] == pytest.approx([0.5, -0.5], abs=1e-3)
    assert [s.y for s in kept.phantom.shapes] == pytest.approx([-0.5, 0.5], abs=1e-3)
    assert found.history[-1].phantom.parameters == pytest.approx(found.phantom.parameters, abs=1e-3)


def test_the_mean_of_many_reference_frames_adds_little_noise(models):
    data, empty = (models().simulate(p) for p in (TRUTH, eit.Phantom(0.7)))
    for count in (1, 25):
        reference = np.tile(empty, (count, 1))
        fit = eit.invert(models(), data, reference=reference, start=TRUTH, noise=1e-3)
        assert fit.noise == pytest.approx(1e-3 * np.sqrt(np.mean(data**2) * (1 + 1 / count)))


def test_a_stated_protocol_is_held_to_even_if_it_equals_the_default(models):
    stated = replace(PAPER, protocol=eit.Protocol.standard(16, "trigonometric", "electrodes", 3e-3))
    with pytest.raises(eit.InputError, match="expected 240, found 208"):
        eit.invert(eit.Model(stated), np.ones(208))


@pytest.mark.parametrize("measure", ["adjacent", "electrodes"])
def test_a_saved_result_keeps_the_excluded_electrodes_and_the_polarity(measure, tmp_path):
    protocol = eit.Protocol.standard(16, "adjacent", measure, polarity="reversed", exclude=[5])
    model = eit.Model(replace(PAPER, protocol=protocol), quality="paper")
    data = model.simulate(TRUTH)
    first = eit.invert(model, data, start=TRUTH)
    first.save(tmp_path / "fit.json")
    again = eit.Model(eit.Fit.load(tmp_path / "fit.json").setup, quality="paper")
    assert np.isnan(first.data).any()
    assert np.array_equal(np.isnan(eit.invert(again, data, start=TRUTH).data), np.isnan(first.data))
    with pytest.raises(eit.InputError, match="declared polarity, reversed"):
        eit.invert(again, -data)


@pytest.mark.slow
def test_a_mixture_of_shapes(models):
    star = eit.Fourier(0.3, -0.35, -0.3, 0.2, cos=[0, 0.15, 0], sin=[0.05, 0, 0])
    truth = eit.Phantom(1, [eit.Ellipse(0.35, 0.17, 0.35, 0.4, -50, 3), star])
    fit = eit.invert(models(), models().simulate(truth), shapes=["ellipse", "fourier"])
    assert fit.status == "converged"
    assert fit.phantom.parameters == pytest.approx(truth.parameters, abs=2e-3)


@pytest.mark.slow
def test_error_bars_match_the_scatter_of_repeated_fits(models):
    model = models()
    fits = [
        eit.invert(model, model.simulate(TRUTH, noise=1e-3, seed=seed), start=TRUTH, fixed=KNOWN)
        for seed in range(30)
    ]
    errors = np.array([(f.phantom.parameters - TRUTH.parameters)[:3] for f in fits])
    areas = np.array([f.phantom.shapes[0].area for f in fits])
    assert np.std(errors / [f.std[:3] for f in fits]) == pytest.approx(1, abs=0.25)
    assert np.std(areas) == pytest.approx(fits[0].size_std[0], rel=0.35)


def test_it_says_when_size_and_contrast_cannot_be_separated(models):
    small = eit.Phantom(1, [eit.Circle(0.2, 0.1, 0.0, 2)])
    vague = eit.invert(models(), models().simulate(small, noise=1e-3, seed=0))
    assert "cannot separate size from contrast" in " ".join(vague.warnings)
    assert vague.size_contrast_correlation[0] < -0.95
    assert not eit.invert(models(), models().simulate(TRUTH, noise=1e-4, seed=0)).warnings


def test_a_reference_frame_removes_each_channels_gain():
    model = eit.Model(replace(PAPER, protocol=eit.Protocol.standard(16)))
    gains = np.random.default_rng(0).uniform(0.7, 1.5, 208)
    data, empty = (gains * model.simulate(p) for p in (TRUTH, eit.Phantom(0.7)))
    fit = eit.invert(model, data, reference=empty)
    assert fit.status == "converged"
    assert fit.phantom.parameters[:3] == pytest.approx([0.3, 0.4, 0.2], abs=0.01)
    assert eit.invert(model, data).status == "poor_fit"


def test_the_answer_does_not_depend_on_the_scale_of_the_rig(models):
    tiny = eit.Setup(
        eit.Disk(0.01, depth=0.01),
        eit.Electrodes(16, PAPER.electrodes.width / 100, 5e-8),
        eit.Protocol.standard(16, "trigonometric", "electrodes", 1e-5),
    )
    data = models().simulate(TRUTH, noise=1e-3, seed=0)
    fit, scaled = eit.invert(models(), data), eit.invert(eit.Model(tiny), data / 3)
    assert scaled.phantom.parameters * [100, 100, 100, 1, 1] == pytest.approx(
        fit.phantom.parameters
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: {"data": d[:-1]}, "expected 240, found 239"),
        (lambda d: {"data": d * np.nan}, "zero or missing"),
        (lambda d: {"data": np.r_[d[1:], np.inf]}, "Value 240"),
        (lambda d: {"data": np.r_[d[:4], d[4:] * np.nan]}, "too few for 5"),
        (lambda d: {"reference": d[:5]}, "reference.*found 5"),
        (lambda d: {"fixed": {"sgima": 1}}, "Did you mean 'sigma'"),
        (lambda d: {"fixed": {"sigma": -1}}, "must be positive"),
        (lambda d: {"fixed": {"r": 1.5}}, "outside the domain"),
        (lambda d: {"noise": -0.1}, "must be positive"),
        (lambda d: {"circles": 99}, "from 0 to 8"),
        (lambda d: {"circles": 2, "start": TRUTH}, "other shapes"),
    ],
)
def test_bad_input(models, change, cause):
    data = models().simulate(TRUTH)
    with pytest.raises(eit.InputError, match=cause):
        eit.invert(models(), **{"data": data} | change(data))


@pytest.mark.slow
def test_a_fit_allows_for_each_electrodes_gains(monkeypatch):
    model = eit.Model(replace(PAPER, protocol=eit.Protocol.standard(16, "adjacent", "electrodes")))
    clean, rng = model.simulate(TRUTH).reshape(16, 16), np.random.default_rng(0)
    frames = [(clean * rng.normal(1, 3e-3, 16)).ravel() for _ in range(5)]

    def errors():
        fits = [eit.invert(model, frame, start=TRUTH, fixed=KNOWN) for frame in frames]
        return np.array([(fit.phantom.parameters - TRUTH.parameters, fit.std) for fit in fits])[
            ..., :3
        ]

    error, std = errors().swapaxes(0, 1)
    monkeypatch.setattr(reweighting, "FALSE_ALARM", 0.0)
    assert np.linalg.norm(error) < 0.5 * np.linalg.norm(errors()[:, 0])
    assert (np.abs(error) < 3 * std).all()


@pytest.mark.fenicsx
@pytest.mark.slow
def test_a_moderate_conductor_does_not_end_as_a_small_metal_one():
    protocol = eit.Protocol.standard(32, "skip-4", "skip-4", current=2e-3)
    setup = eit.Setup(eit.Disk(0.12, depth=0.04), eit.Electrodes(32, 0.35 / 32, 2e-3), protocol)
    truth = eit.Phantom(0.3, [eit.Circle(0.025, -0.05, 0.03, 0.9)])
    data = eit.Model(setup, quality="fine").simulate(truth, noise=1e-3, seed=1)
    fit = eit.invert(eit.Model(setup), data)
    assert fit.status == "converged"
    assert (abs(fit.phantom.parameters - truth.parameters) < 3 * fit.std).all()


@pytest.mark.fenicsx
@pytest.mark.slow
def test_a_faint_circle_that_ends_as_metal_keeps_its_doubt():
    setup, truth = eit.Setup.load("paper"), eit.Phantom(0.3, [eit.Circle(0.2, 0.1, -0.3, 0.6)])
    fine = eit.Model(setup, quality="fine")
    data = fine.simulate(truth, noise=1e-2, seed=1)
    fit, sharp = eit.invert(eit.Model(setup), data), eit.invert(fine, data)
    assert fit.phantom.shapes[0].sigma > 3 and 0.5 < fit.std[0] / sharp.std[0] < 2
    assert any("size from contrast" in note for note in fit.warnings)


@pytest.mark.fenicsx
@pytest.mark.slow
@pytest.mark.parametrize(
    "circles",
    [
        [(0.02, -0.021, -0.008, 10.0), (0.023, 0.066, 0.029, 6.0)],  # the mesh errs round metal
        [(0.024, 0.038, 0.064, 0.8), (0.015, 0.084, 0.041, 0.8)],  # one large circle fits nearly
    ],
)
def test_auto_finds_two_conductors_within_their_error_bars(circles):
    protocol = eit.Protocol.standard(16, current=2e-3)
    setup = eit.Setup(eit.Disk(0.12, depth=0.04), eit.Electrodes(16, 0.022, 2e-3), protocol)
    truth = eit.Phantom(0.3, [eit.Circle(*circle) for circle in circles])
    data = eit.Model(setup, quality="fine").simulate(truth, noise=1e-3, seed=10)
    fit = eit.invert(eit.Model(setup), data, circles="auto")
    assert (fit.status, len(fit.phantom.shapes)) == ("converged", 2)
    outlines = [0, 1, 2, 4, 5, 6]
    assert (abs(fit.phantom.parameters - truth.parameters) < 4 * fit.std)[outlines].all()
