"""Complex fits against what was simulated on another mesh."""

import json
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import run_eit
from eit_fenicsx.files.text.delimited import write_csv
from eit_fenicsx.problem.acquisition.patterns import touching

RIG = eit.Setup(
    eit.Disk(1.0),
    eit.Electrodes(8, 0.35, 0.02 - 0.03j),
    eit.Protocol.standard(8, current=1e-3, include_driven=True),
)
HERTZ = np.array([1e3, 3e4, 1e6])


@pytest.fixture(scope="module")
def model():
    return eit.Model(RIG)


@pytest.fixture(scope="module")
def source():
    return eit.Model(RIG, quality="fine")


@pytest.mark.slow
def test_a_circle_that_differs_in_permittivity_alone(model, source, tmp_path):
    truth = eit.Phantom(1 + 0.2j, [eit.Circle(0.3, 0.4, 0.2, 1 + 0.9j)])
    data = source.simulate(truth, contact_impedance=0.03 - 0.05j, noise=1e-4, seed=0)
    eit.invert(model, data, admittivity=True).save(tmp_path / "fit.json")
    fit = eit.Fit.load(tmp_path / "fit.json")
    error = fit.phantom.parameters - truth.parameters
    assert fit.status == "converged"
    assert np.abs(error[:3]).max() < 0.01
    assert (np.abs(error.real) <= 4 * fit.std.real).all() and (
        np.abs(error.imag) <= 4 * fit.std.imag
    ).all()
    assert fit.contact_impedance == pytest.approx(np.full(8, 0.03 - 0.05j), rel=0.02)


def test_each_channels_phase_is_calibrated_with_its_gain(model, source):
    rng, truth = (
        np.random.default_rng(0),
        eit.Phantom(1 + 0.2j, [eit.Circle(0.3, 0.4, 0.2, 1 + 0.9j)]),
    )
    gains = np.exp(rng.normal(0, 0.1, 64) + 1j * rng.normal(0.3, 0.1, 64))
    gains[touching(RIG.protocol, ("driven",))] = np.nan  # there a gain could pass for a contact
    data, empty = (gains * source.simulate(p) for p in (truth, replace(truth, shapes=[])))
    fit = eit.invert(model, data, reference=empty, fixed={"background": 1 + 0.2j}, admittivity=True)
    assert fit.status == "converged"
    (r, x, y, sigma, background), mu = fit.phantom.parameters, 0.7j / (2 + 1.1j)
    assert (r, x, y) == pytest.approx((0.3, 0.4, 0.2), abs=0.015)
    assert r**2 * (sigma - background) / (sigma + background) == pytest.approx(0.09 * mu, rel=0.03)


def test_an_insulator_in_a_capacitive_background_stays_passive(model):
    truth = eit.Phantom(1 + 1.5j, [eit.Circle(0.25, -0.3, 0.4, 1e-4)])
    fit = eit.invert(model, model.simulate(truth, noise=1e-3, seed=0), admittivity=True)
    assert fit.status == "converged"
    assert fit.phantom.parameters == pytest.approx(truth.parameters, abs=0.15)
    assert fit.phantom.parameters[:3] == pytest.approx(truth.parameters[:3], abs=0.01)


@pytest.mark.slow
def test_a_sweep_gives_each_objects_spectrum(source, tmp_path):
    tissue = eit.admittivity(0.3, 100, HERTZ, dispersions=[(4e5, 3e-6, 0.1)])
    saline = eit.admittivity(1.0, 80, HERTZ)
    phantoms = [
        eit.Phantom(b, [eit.Circle(0.3, 0.4, 0.2, s)]) for s, b in zip(tissue, saline, strict=True)
    ]
    frames = np.array([source.simulate(p, noise=1e-4, seed=k) for k, p in enumerate(phantoms)])
    write_csv(tmp_path / "sweep.csv", RIG.protocol, frames, HERTZ)
    (tmp_path / "rig.toml").write_text(
        "[domain]\nradius = 1\n[electrodes]\ncount = 8\nwidth = 0.35\ncontact_impedance = 0.02\n"
        '[protocol]\ndrive = "adjacent"\nmeasure = "adjacent"\ncurrent = 1e-3\n'
        "include_driven = true"
    )
    result = run_eit(
        "invert",
        "sweep.csv",
        "--setup",
        "rig.toml",
        "--admittivity",
        "--json",
        "-o",
        "out",
        cwd=tmp_path,
    )
    assert result.returncode == 0, result.stderr
    fit, printed = eit.Fit.load(tmp_path / "out/fit.json"), json.loads(result.stdout)
    error = fit.spectra - np.column_stack([tissue, saline])
    assert (fit.frequencies.tolist(), printed["version"]) == (HERTZ.tolist(), 2)
    assert fit.phantom.parameters[:3] == pytest.approx([0.3, 0.4, 0.2], abs=0.005)
    assert np.abs(error).max() < 0.02
    assert (np.abs(error.real) < 4 * fit.spectra_std.real).all() and (
        np.abs(error.imag) < 4 * fit.spectra_std.imag
    ).all()


def test_without_the_option_the_real_part_is_fitted(model):
    data = model.simulate(eit.Phantom(1.0, [eit.Circle(0.3, 0.4, 0.2, 2.0)]))
    ours, real = (
        eit.invert(eit.Model(RIG, quality="paper"), v, circles=0) for v in (data, data.real)
    )
    assert ours.phantom == real.phantom and not np.iscomplexobj(ours.predicted)
    with pytest.raises(eit.InputError, match="admittivity=True"):
        eit.invert(model, data, fixed={"sigma": 1 + 1j})


@pytest.mark.slow
def test_a_sweep_allows_for_the_meshs_error_round_metal(source, tmp_path):
    phantoms = [eit.Phantom(1 + 0.01j * k, [eit.Circle(0.3, 0.4, 0.2, 300)]) for k in (1, 2)]
    frames = np.array([source.simulate(p, noise=1e-5, seed=0) for p in phantoms])
    write_csv(tmp_path / "sweep.csv", RIG.protocol, frames, HERTZ[:2])
    options = {"admittivity": True, "start": phantoms[0], "fixed": {"sigma": 300}}
    one, sweep = (
        eit.invert(source, d, **options) for d in (frames[0], eit.read(tmp_path / "sweep.csv"))
    )
    assert sweep.std[:3].real == pytest.approx(one.std[:3].real, rel=0.1)
